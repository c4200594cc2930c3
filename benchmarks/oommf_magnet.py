"""The arguments of ``Magnet`` as a problem for OOMMF.

Run by itself, this writes the values of OOMMF that ``tests/test_magnet.py`` compares with.
"""

import json
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tensorly_demag as tld
from tests import magnets

from .oommf import boxsi, column
from .turns import once

_HEAD = """# MIF 2.2
SetOptions {vector_field_output_format {binary 8} scalar_output_format %.17g}
proc First {x y z} {return $x}"""


class Found(NamedTuple):
    """OOMMF took so many seconds with its start-up. All else has a row for each applied field."""

    seconds: float
    energies: dict
    mean: np.ndarray
    #: These are each term's field in the last state, if they were asked for.
    fields: dict

    @property
    def energy(self):
        return sum(self.energies.values())


def solve(case, torque=None, fields=None):
    """Descend to a torque in A/m, in the case's field or in each of ``fields``. Or evaluate."""
    grid = tld.Grid(case.grid.shape, case.grid.cell, periodic=case.grid.periodic)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        given = partial(_given, folder, grid)
        terms = dict(_terms(case, grid, given))
        if fields is None:
            terms["zeeman"] = f"Oxs_FixedZeeman:zeeman {{field {given(case.applied, 3)}}}"
        else:
            stages = " ".join(f"{{{_words(H)} {_words(H)} 0}}" for H in fields)
            terms["zeeman"] = f"Oxs_UZeeman:zeeman {{Hrange {{{stages}}}}}"
        stop = f"stopping_mxHxm {torque}" if torque else "stopping_mxHxm 1e30"
        lines = [
            _HEAD,
            *(f"Specify {text}" for text in (*_mesh(case, grid), *terms.values())),
            "Specify Oxs_CGEvolve:cg {}",
            f"Specify Oxs_MinDriver {{mesh :cells evolver :cg Ms {given(case.constants['Ms'])} "
            f"m0 {given(case.m, 3)} {stop} checkpoint_interval -1}}",
            "Destination out mmArchive\nSchedule DataTable out Stage 1",
            *(f"Schedule {t.split()[0]}:Field out Stage 1" for t in terms.values() if not torque),
        ]
        (folder / "problem.mif").write_text("\n".join(lines) + "\n")
        seconds, table = once(partial(boxsi, folder))[1], (folder / "problem.odt").read_text()
        found = {n: tld.io.read(path).values for n in terms for path in folder.glob(f"*-{n}-*.ohf")}
    energies = {name: np.array(column(table, f":{name}:Energy")) for name in terms}
    for first, second, J in case.constants.get("interlayer", ()):  # OOMMF has J (1 - m1 . m2)
        Ms = np.broadcast_to(case.constants["Ms"], grid.shape)
        area = np.count_nonzero(Ms[..., first] * Ms[..., second]) * grid.cell[0] * grid.cell[1]
        energies["interlayer"] -= J * area
    return Found(seconds, energies, np.transpose([column(table, f"::m{a}") for a in "xyz"]), found)


def loosest(case):
    """The minimum's energy, and the loosest torque at which a descent comes within 1e-5 of it."""
    (energy,), torques = solve(case, 10.0).energy, (1e5 / 3**i for i in range(10))
    return energy, next(t for t in torques if abs(solve(case, t).energy[0] / energy - 1) < 1e-5)


def _mesh(case, grid):
    x, y, z = (f"{{0 {edges[-1]}}}" for edges in grid.edges)
    yield f"Oxs_BoxAtlas:box {{xrange {x} yrange {y} zrange {z}}}"
    axes = "".join(axis for axis, periodic in zip("xyz", grid.periodic) if periodic)
    kind, more = ("Periodic", f"periodic {axes}") if axes else ("", "")
    yield f"Oxs_{kind}RectangularMesh:cells {{atlas :box cellsize {{{_words(grid.cell)}}} {more}}}"
    yield "Oxs_LinearScalarField:height {norm 1 vector {0 0 1}}"
    for k in {k for *layers, _ in case.constants.get("interlayer", ()) for k in layers}:
        low, high = grid.edges[2][k : k + 2]
        yield f"Oxs_BoxAtlas:layer{k} {{xrange {x} yrange {y} zrange {{{low} {high}}}}}"


def _terms(case, grid, given):
    own = case.constants
    if np.ndim(own["A"]):
        yield "exchange", f"Oxs_ExchangePtwise:exchange {{A {given(own['A'])}}}"
    else:
        yield "exchange", f"Oxs_UniformExchange:exchange {{A {own['A']}}}"
    if own.get("demag", True):
        yield "demagnetising", "Oxs_Demag:demagnetising {}"
    if "Ku" in own:
        axis = given(_unit(own.get("axis", (0, 0, 1))), 3)
        yield (
            "anisotropy",
            f"Oxs_UniaxialAnisotropy:anisotropy {{K1 {given(own['Ku'])} axis {axis}}}",
        )
    if "Kc" in own:
        axes = "axis1 {} axis2 {}".format(*(given(_unit(each), 3) for each in own["cubic_axes"]))
        yield (
            "cubic_anisotropy",
            f"Oxs_CubicAnisotropy:cubic_anisotropy {{K1 {given(own['Kc'])} {axes}}}",
        )
    for key, name, kind, sign in (
        ("Di", "interfacial_dmi", "Cnv_z", -1),
        ("Db", "bulk_dmi", "T", 1),
    ):
        if key in own:
            D = sign * own[key]
            yield name, f"Oxs_DMI_{kind}:{name} {{default_D {D} atlas :box D {{box box {D}}}}}"
    for first, second, J in own.get("interlayer", ()):
        surfaces = (
            f"surface{n} {{atlas :layer{k} region layer{k} scalarfield :height "
            f"scalarvalue {grid.edges[2][k + (n == 1)]} scalarside {side}}}"
            for n, k, side in ((1, first, "-"), (2, second, "+"))
        )
        yield (
            "interlayer",
            f"Oxs_TwoSurfaceExchange:interlayer {{sigma {J / 2} {' '.join(surfaces)}}}",
        )


def _given(folder, grid, values, count=1):
    """A constant in MIF: itself, or a file of its values."""
    if np.ndim(values) < 3:
        return f"{{{_words(np.atleast_1d(values))}}}"
    path, values = folder / f"given{len(list(folder.iterdir()))}.ovf", np.asarray(values, float)
    if count == 1:  # OOMMF reads only vectors, whose first component it can take
        values = values[..., None] * [1, 0, 0]
    tld.io.write_ovf(path, values, grid)
    path.chmod(0o644)
    field = f"{{Oxs_FileVectorField {{atlas :box file {path.name}}}}}"
    first = f"script First script_args vectors vector_fields {{{field}}}"
    return field if count == 3 else f"{{Oxs_ScriptScalarField {{{first}}}}}"


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _words(values):
    return " ".join(repr(float(value)) for value in values)


def references():
    found = {}
    for periodic in ("", "x"):
        _, energies, _, fields = solve(case := magnets.random_case(periodic))
        found[f"random {periodic}"] = {
            name: [energies[name][0], *magnets.fingerprint(H, case)] for name, H in fields.items()
        }
    for name, make in (magnets.MINIMA | {"The DMI standard problem": magnets.skyrmion}).items():
        minimum = solve(make(), torque=0.01)
        found[name] = [minimum.energy[0], *minimum.mean[0]]
    return found


if __name__ == "__main__":
    path = Path(magnets.__file__).with_name("data") / "oommf_magnets.json"
    path.write_text(json.dumps(references(), indent=1) + "\n")
