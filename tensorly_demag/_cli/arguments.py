"""The command line's grammar. The manual's reference is generated from it."""

from __future__ import annotations

import argparse
import math
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import states
from ..io._arrays import NODES
from ..io._formats import suffix_of
from ..io._npy import LAYOUTS
from ..io._ovf_write import ENCODINGS
from . import repeats, values
from .inputs import is_folder, records_of
from .values import Folder, is_mesh_file
from .version import show_version

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_OTHER_PICTURES = (".gif", ".tif", ".tiff", ".bmp", ".webp", ".eps", ".ps")
_COMMANDS = {
    "info": "describe each file",
    "energy": "print the demagnetisation energy of each file",
    "field": "write the field H of each file, in its cells or where a probe scans",
    "potential": "write the scalar potential of each file",
    "phase": "write the phase that each file gives to a beam of electrons",
    "factors": "print the demagnetising factors of each file's shape, or of a box",
    "convert": "write each file in another format: convert IN OUT",
    "compress": "store each file as Tucker tensors in an .npz archive",
}
#: What a command that lacks an option sees.
_ABSENT = (
    "Ms periodic tol plot output extension encoding as_magnetisation height lift z points margin "
    "unit along derivative density size flux_density fill fill_scale"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tensorly-demag: error: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        show_version()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tensorly-demag",
        description="Magnetostatic energy, field and potential of simulators' files.",
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and the engine in use, and exit",
    )
    parser.set_defaults(**dict.fromkeys(_ABSENT.split()), force=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        command.register("action", None, repeats.Store)
        command._negative_number_matcher = re.compile(r"-(\.?\d|[xyz]$)")  # --z -5nm, --beam -z
        _add_reading(command, name)
        if name in ("field", "potential"):
            _add_scan(command, name)
        if name == "phase":
            _add_beam(command)
        _add_writing(command, name)
    summary = "find the field of a built-in state, relax a vortex, and switch a hard grain"
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.register("action", None, repeats.Store)
    add = demo.add_argument
    add("--state", choices=states.__all__, default="vortex", help="for the field (default vortex)")
    add("--cells", type=int, default=1024, help="along each edge of the cube (default 1024)")
    add("--tol", type=values.tolerance, default=1e-6, help="of the field (default 1e-6)")
    add("--json", action="store_true", help="print JSON instead of text")
    return parser


def _add_reading(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "files", nargs="*", type=Path, metavar="FILE", help="files, or folders of them"
    )
    add = parser.add_argument_group("reading").add_argument
    if command != "info":
        add(
            "--Ms",
            type=values.saturation,
            help="for unit vectors: 8e5, 800kA/m, 1T, or a scalar file",
        )
        add(
            "--periodic",
            type=values.periodic_axes,
            metavar="AXES",
            help="periodic axes, such as xy, or none",
        )
    if command not in ("info", "convert"):
        add("--tol", type=values.tolerance, help="relative error (default 1e-8)")
    if command in ("energy", "field", "potential", "phase", "factors"):
        add(
            "--fill",
            type=Path,
            metavar="FILE",
            help="the body: a scalar file of fractions, as geom.ovf, or a mesh file",
        )
        add("--fill-scale", type=values.length, metavar="LENGTH", help="a mesh's unit, such as 1mm")
    add(
        "--cell",
        type=values.length,
        nargs=3,
        metavar=("DX", "DY", "DZ"),
        help="the cell's size, in place of the file's; one value means a cube",
    )
    add(
        "--segment",
        type=int,
        metavar="N",
        help="which segment of an OVF file or time of amumax, from 0",
    )
    add("--layout", choices=LAYOUTS, help="a .npy file's axes from the slowest; c is the component")
    add(
        "--shape",
        type=values.count,
        nargs=3,
        metavar=("NX", "NY", "NZ"),
        help="the cells of a flat .npy file",
    )
    add(
        "--nodes",
        type=lambda text: text.replace("centers", "centres"),
        choices=NODES,
        help="what the points of a VTK file or a table stand for",
    )
    add("--array", metavar="NAME", help="which array of a VTK file, a table or amumax's folder")
    add(
        "--as-magnetisation",
        "--as-magnetization",
        action="store_true",
        help="take a file as M, though its title, labels or extension say otherwise",
    )
    if command == "factors":
        add(
            "--size",
            type=values.length,
            nargs=3,
            metavar=("LX", "LY", "LZ"),
            help="a box, in place of a file",
        )


def _add_scan(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("where and what")
    add = group.add_mutually_exclusive_group().add_argument
    add("--lift", type=values.length, help="on a plane this far above the material: 5e-8 or 50nm")
    add("--height", type=values.length, help="on a plane this far above the grid, empty or not")
    add("--z", type=values.coordinate, help="on the plane with this coordinate")
    add("--points", type=Path, metavar="FILE", help="at the points x, y, z of a table or .npy file")
    add = group.add_argument
    add("--margin", type=values.length, help="reach this far beyond the grid along x and y")
    if command == "field":
        add("--unit", type=values.field_unit, help="A/m (default), or mu0 H in T, mT or Oe")
        add(
            "--flux-density",
            action="store_true",
            help="B = mu0 (H + M) in place of H, in T unless --unit",
        )
        add(
            "--along",
            type=float,
            nargs=3,
            metavar=("X", "Y", "Z"),
            help="only the component along this direction, such as a sensor's axis",
        )
        add(
            "--derivative",
            type=values.derivative,
            metavar="AXES",
            help="differentiate along these axes: z, or zz for MFM contrast",
        )


def _add_beam(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where and what").add_argument
    beams = [sign + axis for axis in "zxy" for sign in ("", "-")]
    add("--beam", choices=beams, default="z", help="where the electrons travel (default z)")
    add("--margin", type=values.length, help="reach this far beyond the grid, across the beam")
    add(
        "--amplification",
        type=values.count,
        metavar="N",
        help="draw the contours of cos(N phase); by default N gives about six",
    )


def _add_writing(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("writing").add_argument
    if command == "energy":
        add("--density", action="store_true", help="also write the energy density; -o implies it")
        add("--o", dest="force", action="store_true", help=argparse.SUPPRESS)  # for --overwrite
    if command in ("energy", "potential", "factors"):
        add("--f", dest="force", action="store_true", help=argparse.SUPPRESS)  # for --force
    if command not in ("info", "factors"):
        add(
            "-o",
            "--output",
            type=values.destination,
            help="a file, whose extension sets the format, or a folder/ (default: ./)",
        )
    if command not in ("info", "factors", "compress"):
        add(
            "--extension",
            type=values.extension,
            metavar="EXT",
            help="the format in a folder: ovf, npz, npy, csv, vti or vtr",
        )
        add("--encoding", choices=ENCODINGS, help="of OVF (default binary8; mumax+ needs binary4)")
    add(
        "--plot",
        nargs="?",
        const=True,
        type=values.destination,
        metavar="PICTURE",
        help="also draw the middle plane, to a file or a folder/",
    )
    add("--json", action="store_true", help="print one JSON list, with a record for each file")
    add("--force", "--overwrite", action="store_true", help="replace files that exist")


def parse_arguments(argv: Sequence[str]) -> Namespace:
    parser = build_parser()
    options = parser.parse_args(_with_cubic_cell(argv))
    if options.command != "demo" and (problem := _settle(options)):
        parser.error(problem)
    return options


def _with_cubic_cell(argv: Sequence[str]) -> list[str]:
    """The arguments with a lone value of --cell three times. Files may follow it."""
    words = [
        part
        for word in argv
        for part in (word.split("=", 1) if word.startswith("--cell=") else [word])
    ]
    for index in reversed([n + 1 for n, word in enumerate(words[:-1]) if word == "--cell"]):
        if not any(map(values.is_length, words[index + 1 : index + 2])):
            words[index:index] = [words[index]] * 2
    return words


def _names_a_picture(path: Path) -> bool:
    return suffix_of(path) in _PICTURES + _OTHER_PICTURES and not path.is_dir()


def _several(options: Namespace) -> str:
    """What there are several of, each with a result of its own."""
    if len(options.files) > 1 or any(map(is_folder, options.files)):
        return "files"
    return "times" if len(records_of(options)) > 1 else ""


def _settle(options: Namespace) -> str | None:
    """Sort out what the grammar leaves open, and return what is wrong, if anything."""
    plot, files = options.plot, options.files
    if isinstance(plot, Path | Folder) and not files and not options.size:
        files.append(plot.path if isinstance(plot, Folder) else plot)  # it followed a bare --plot
        options.plot = True
    elif isinstance(plot, Path) and plot.suffix.lower() not in _PICTURES and not plot.is_dir():
        if not plot.exists():
            return f"--plot takes a folder/, or a name that ends in {', '.join(_PICTURES)}"
        files.insert(0, plot)
        options.plot = True
    if (
        options.command == "convert"
        and len(files) == 2
        and not (options.output or options.extension)
    ):
        if files[0].suffix == files[1].suffix and files[1].is_file():
            return f"{files[1]} may be a second input: name the output with -o"
        options.output = files.pop()
    if options.fill_scale is not None and not is_mesh_file(options.fill):
        return "--fill-scale is the unit of a mesh: give a file such as STL with --fill"
    if options.fill and options.size:
        return "give --fill or --size, not both"
    if options.command == "factors" and options.fill and not files:
        files.append(options.fill)
    if bool(files) == bool(options.size):
        return "give files or --size, not both" if files else "give at least one FILE"
    output = options.output
    if isinstance(output, Path) and _names_a_picture(output):
        picture = output if suffix_of(output) in _PICTURES else output.with_suffix(".png")
        return f"the output holds numbers, and {output} names a picture: use --plot {picture}"
    for flag, path in (("--output", options.output), ("--plot", options.plot)):
        if isinstance(path, Path) and not path.is_dir() and (many := _several(options)):
            return f"with several {many}, {flag} must be a folder: end it with a slash; got {path}"
    if options.along and not 0 < math.hypot(*options.along) < math.inf:
        return "--along must be a direction: finite, and not zero"
    if options.derivative and all(
        vars(options)[k] is None for k in ("lift", "height", "z", "points")
    ):
        return "--derivative needs a place outside the magnet: give --lift, --z or --points"
    if options.flux_density and options.derivative:
        return (
            "outside the magnet B is mu0 H: for its derivative, use --unit T without --flux-density"
        )
    if options.points and options.margin:
        return "--margin is for a plane or the cells, not for --points"
    return None
