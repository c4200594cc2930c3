"""The command line's grammar."""

from __future__ import annotations

import argparse
import math
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import states
from .._core.units import metres
from .._core.validation import check_tol
from .._version import __version__

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_COMMANDS = {
    "energy": "print the demagnetisation energy of each file",
    "field": "write the field H of each file",
    "potential": "write the scalar potential of each file",
    "compress": "store each file as Tucker tensors in an .npz archive",
    "info": "describe each file",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tensorly-demag: error: {message} (see {self.prog} --help)\n")


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    parser = _Parser(
        prog="tensorly-demag",
        description="Magnetostatic energy, field and potential of OVF files and .npz archives.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(Ms=None, periodic=None, height=None, plot=None, output=None, force=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        _add_file_options(commands.add_parser(name, help=summary, description=summary), name)
    demo = commands.add_parser(
        "demo", help="run a built-in state, and print energy, ranks and time"
    )
    demo.add_argument("--state", choices=states.__all__, default="vortex")
    demo.add_argument("--cells", type=int, default=1024, help="along each edge of the cube")
    demo.add_argument("--tol", type=_tol, default=1e-6, help="relative error (default 1e-6)")
    demo.add_argument("--json", action="store_true", help="print JSON instead of text")
    options = parser.parse_args(argv)
    if options.command != "demo":
        _settle(options, parser)
    return options


def _add_file_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="OVF files, or .npz archives")
    add("--segment", type=int, metavar="N", help="which segment of each file, from 0")
    add(
        "--cell", type=_length, nargs=3, metavar=("DX", "DY", "DZ"), help="in place of the header's"
    )
    add("--json", action="store_true", help="print one JSON list, with a record for each file")
    add(
        "--plot",
        nargs="?",
        const=True,
        type=Path,
        metavar="PICTURE",
        help="also draw the middle plane",
    )
    add("--force", "--overwrite", action="store_true", help="replace files that exist")
    if command == "info":
        return
    add(
        "--Ms",
        type=_saturation,
        help="for files of unit vectors: A/m, or a scalar OVF file of them",
    )
    add("--tol", type=_tol, help="relative error (default 1e-8)")
    add("--periodic", type=_axes, metavar="AXES", help="periodic axes, such as xy")
    if command != "energy":
        add("-o", "--output", type=Path, help="a file, or a folder (default: the current folder)")
    if command in ("field", "potential"):
        add("--height", type=_length, help="on a plane this far above the top: 5e-8 or 50nm")


def _settle(options: Namespace, parser: _Parser) -> None:
    plot = options.plot
    if isinstance(plot, Path) and plot.suffix.lower() not in _PICTURES and not plot.is_dir():
        if not plot.exists():
            parser.error(f"--plot takes a folder, or a name that ends in {', '.join(_PICTURES)}")
        options.files.insert(0, plot)  # an input that followed a bare --plot
        options.plot = True
    if not options.files:
        parser.error("give at least one FILE")
    for flag, path in (("--output", options.output), ("--plot", options.plot)):
        if isinstance(path, Path) and len(options.files) > 1 and not path.is_dir():
            parser.error(f"with several files, {flag} must be an existing folder; got {path}")


def _length(text: str) -> float:
    found: Any = re.fullmatch(r"(.*?)([^\d.]*)", text, re.DOTALL)
    try:
        length = float(found[1]) * (metres(found[2] or "m") or math.nan)
    except ValueError:
        length = math.nan
    if not 0 <= length < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length such as 5e-8 or 50nm")
    return length


def _tol(text: str) -> float | None:
    try:
        return check_tol(float(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _axes(text: str) -> str:
    axes = text.lower().replace(",", "")
    if not set(axes) <= set("xyz"):
        raise argparse.ArgumentTypeError(f"{text!r} must be letters from xyz")
    return axes


def _saturation(text: str) -> float | Path:
    try:
        value = float(text)
    except ValueError:
        if not Path(text).is_file():
            raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a file") from None
        return Path(text)
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} must be a positive number of A/m")
    return value
