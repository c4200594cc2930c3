"""What each command does with one file."""

from __future__ import annotations

import functools
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

from scipy.constants import mu_0

from .. import io, states, tenalg
from .._algebra.parse import is_array
from .._checks import is_count, optional
from .._geometry import Grid, Points
from .._operator import DemagOperator
from .._plot import plot_slice
from .._sample import sample
from ..decomposition import to_tucker
from ..io._atomic import atomic_write
from .inputs import Inputs, components, means_directions, root_mean_square


class Report(NamedTuple):
    text: str
    facts: dict[str, Any]


class Session:
    """One command over many files, which share their operator while their grids agree."""

    def __init__(self, options: Any) -> None:
        self._options, self._inputs = options, Inputs(options)
        self._operator = functools.lru_cache(maxsize=1)(DemagOperator)
        given = [*options.files, *([options.Ms] if isinstance(options.Ms, Path) else [])]
        self._taken = {path.resolve() for path in given}

    def run(self, path: Path) -> Report:
        options = self._options
        picture = None
        if options.plot:
            optional("matplotlib.figure", "plot")
            chosen = options.plot if isinstance(options.plot, Path) else None
            picture = self._destination(path, chosen, ".png")
        data = self._inputs.read(path)
        report, shown, name = getattr(self, f"_{options.command}")(path, data)
        if picture is None:
            return report
        figure = optional("matplotlib.figure", "plot").Figure(layout="constrained")
        plot_slice(shown.values, shown.grid, name=name, unit=shown.unit, ax=figure.subplots())
        with atomic_write(picture) as file:
            figure.savefig(file, format=picture.suffix[1:].lower(), dpi=150, bbox_inches="tight")
        self._taken.add(picture.resolve())
        return Report(f"{report.text}; drew {picture}", report.facts | {"plot": str(picture)})

    def _destination(self, source: Path, chosen: Path | None, suffix: str) -> Path:
        """Where to write, checked before any work is done."""
        if chosen is None or chosen.is_dir():
            stem = Path(source.name.removesuffix(".gz")).stem
            chosen = (chosen or Path()) / f"{stem}_{self._options.command}{suffix}"
        if chosen.resolve() in self._taken:
            raise ValueError(
                f"{chosen} is an input, or another file's output, and is left as it is"
            )
        if chosen.exists() and not self._options.force:
            raise FileExistsError(f"{chosen} exists: pass --force to replace it")
        return chosen

    def _write(self, path: Path, data: io.FieldData) -> None:
        write = io.save if path.suffix.lower() == ".npz" else io.write_ovf
        write(path, data.values, data.grid, data.unit, title=data.title)
        self._taken.add(path.resolve())

    def _energy(self, path: Path, data: io.FieldData) -> tuple[Report, io.FieldData, str]:
        Ms = self._inputs.saturation(data)
        energy = float(self._operator(data.grid, self._options.tol).energy(data.values, Ms))
        return Report(f"{energy:.10e} J", {"energy": energy, "unit": "J"}), *_as_shown(data)

    def _field(self, path: Path, data: io.FieldData) -> tuple[Report, io.FieldData, str]:
        quantity, grid = self._options.command, data.grid
        Ms = self._inputs.saturation(data)
        is_plain = is_array(data.values) and None not in grid.cell
        output = self._destination(path, self._options.output, ".ovf" if is_plain else ".npz")
        target = self._scan_plane(grid)
        values = getattr(self._operator(grid, self._options.tol, target), quantity)(data.values, Ms)
        where = target or grid
        if target and output.suffix.lower() != ".npz" and None not in grid.cell:
            # OVF has only cells, so each point is stored as the centre of one.
            corner = (*grid.origin[:2], target.centres[2][0] - grid.cell[2] / 2)
            where = Grid(target.shape, grid.cell, corner)
        name, unit = ("H", "A/m") if quantity == "field" else ("φ", "A")
        result = io.FieldData(values, where, unit, f"demagnetising {quantity} of {path.name}")
        self._write(output, result)
        size = root_mean_square(result)
        text = f"{quantity} with root mean square {size:.6e} {unit}; wrote {output}"
        return Report(text, {"rms": size, "unit": unit, "output": str(output)}), result, name

    _potential = _field

    def _scan_plane(self, grid: Grid) -> Points | None:
        if self._options.height is None:
            return None
        if grid.periodic[2]:
            raise ValueError("--height needs a top surface, but the magnet is periodic along z")
        return Points(grid.centres[0], grid.centres[1], grid.edges[2][-1] + self._options.height)

    def _compress(self, path: Path, data: io.FieldData) -> tuple[Report, io.FieldData, str]:
        output = self._destination(path, self._options.output, ".npz")
        if output.suffix.lower() != ".npz":
            raise ValueError(f"compress writes an archive, so {output} must end in .npz")
        parts, unit = components(data.values), data.unit
        if self._options.Ms is not None:
            Ms, unit = self._inputs.saturation(data), "A/m"
            parts = [
                tenalg.hadamard(p, Ms) if is_array(Ms) else tenalg.add([p], weights=[Ms])
                for p in parts
            ]
        # The tolerance is that of the whole field, so a faint component need not be resolved.
        norms = [float(tenalg.norm(part)) for part in parts]
        allowed = (self._options.tol or 1e-8) * math.hypot(*norms) / math.sqrt(len(parts))
        tols = [min(max(allowed / norm, 1e-15), 0.5) if norm else 0.5 for norm in norms]
        tuckers = [to_tucker(part, tol) for part, tol in zip(parts, tols)]
        result = io.FieldData(
            tuckers if len(parts) > 1 else tuckers[0], data.grid, unit, data.title
        )
        self._write(output, result)
        stored = sum(math.prod(a.shape) for t in tuckers for a in (t.core, *t.factors))
        ratio = len(parts) * math.prod(data.grid.shape) / stored
        text = f"values {_unit_name(unit)} at ranks {_ranks(tuckers)}"
        text += f", compression ratio {ratio:.3g}; wrote {output}"
        facts = {
            "ranks": [t.rank for t in tuckers],
            "ratio": ratio,
            "unit": unit,
            "output": str(output),
        }
        return Report(text, facts), *_as_shown(result)

    def _info(self, path: Path, data: io.FieldData) -> tuple[Report, io.FieldData, str]:
        grid, parts, size = data.grid, components(data.values), root_mean_square(data)
        facts = {"shape": grid.shape, "components": len(parts), "unit": data.unit, "rms": size}
        facts |= {"title": data.title, "unit_vectors": len(parts) == 3 and means_directions(size)}
        text = " x ".join(map(str, grid.shape))
        if isinstance(grid, Grid):
            facts |= {
                "cell": grid.cell,
                "origin": grid.origin,
                "periodic": grid.periodic,
                "length_unit": "m",
            }
            cell = " x ".join("uneven" if step is None else f"{step:.6g}" for step in grid.cell)
            text += f" cells of {cell} m from ({', '.join(f'{x:.6g}' for x in grid.origin)}) m"
        else:
            text += " points"
        text += f"; {len(parts)} component{'s' * (len(parts) > 1)}"
        text += f" with root mean square {size:.9g} {_unit_name(data.unit)}"
        if not any(map(is_array, parts)):
            facts["ranks"] = [part.rank for part in parts]
            text += f"; ranks {_ranks(parts)}"
        if facts["unit_vectors"]:
            text += "; these are unit vectors, so --Ms is needed"
        return Report(text, facts), *_as_shown(data)


def _as_shown(data: io.FieldData) -> tuple[io.FieldData, str]:
    return data, "M" if len(components(data.values)) == 3 else "value"


def _unit_name(unit: str) -> str:
    return "without a unit" if unit in ("", "1") else f"in {unit}"


def _ranks(tensors: list[Any]) -> str:
    return ", ".join(str(tensor.rank) for tensor in tensors)


def demo(options: Any) -> Report:
    """The main job on a built-in state: a permalloy cube with an edge of one micrometre."""
    n, edge, Ms = options.cells, 1e-6, 8e5
    if not is_count(n):
        raise ValueError(f"--cells must be a positive integer; got {n}")
    grid = Grid((n, n, n), edge / n, (-edge / 2,) * 3)
    state = getattr(states, options.state)
    clock = [time.perf_counter()]
    m = sample(
        lambda x, y, z: state(x / edge, y / edge, z / edge), grid, max(options.tol / 100, 1e-14)
    )
    clock.append(time.perf_counter())
    operator = DemagOperator(grid, options.tol)
    H, energy = operator.field(m, Ms), float(operator.energy(m, Ms))
    clock.append(time.perf_counter())
    times = {"sampling": clock[1] - clock[0], "operator": clock[2] - clock[1]}
    text = (
        f"{options.state} in a 1 um cube of {n}^3 cells, Ms = {Ms:g} A/m, tol = {options.tol:g}\n"
        f"energy      {energy:.7e} J = {energy / (mu_0 * Ms**2 * edge**3):.7f} mu0 Ms^2 V\n"
        f"ranks of M  {_ranks(m)}\n"
        f"ranks of H  {_ranks(H)}\n"
        f"time        {times['operator']:.3f} s for set-up, field and energy, "
        f"after {times['sampling']:.3f} s to sample M"
    )
    ranks = {name: [tensor.rank for tensor in field] for name, field in (("M", m), ("H", H))}
    return Report(text, {"energy": energy, "unit": "J", "ranks": ranks, "seconds": times})
