"""The package beside OOMMF, magnum.np and neuralmag: one table and one plot."""

import math
import sys
from functools import partial
from pathlib import Path

import tensorly_demag as tld

from .common import distance, figure, label, relaxed_vortex, steady
from .contenders import Contender, is_installed, take_turns
from .oommf import Oommf

CUBES = [(32,) * 3, (64,) * 3, (128,) * 3, (256,) * 3, (1024,) * 3, (4096,) * 3]
FILMS = [
    (128, 32, 1),
    (256, 256, 1),
    (1024, 1024, 1),
    (500, 500, 4),
    (256, 256, 16),
]
#: The grids whose set-up and memory are shown too.
DETAILED = [(64,) * 3, (128,) * 3, (1024, 1024, 1), (4096,) * 3]
#: The relaxed state has this accuracy, and so has its field.
_RELAXED_TOL = 1e-5
#: Files are timed if they have this many cells.
_LEAST_CELLS = 10_000

#: For each column: its contender, the state, the most cells, and whether it can run here.
COLUMNS = {
    "Rough": (Contender, "noise", 256**3, True),
    "Smooth": (Contender, "array", 256**3, True),
    "Tucker": (Contender, "tucker", math.inf, True),
    "OOMMF": (Oommf, "noise", 256**3, Oommf.is_available()),
    "magnum.np": (partial(Contender, "magnumnp"), "noise", 128**3, is_installed("magnumnp")),
    "neuralmag": (partial(Contender, "neuralmag"), "noise", 128**3, is_installed("neuralmag")),
}
COLUMNS = {name: column[:3] for name, column in COLUMNS.items() if column[3]}
OURS = ["Rough", "Smooth", "Tucker"]


def measure(shape, cell=1e-9, file=None):
    """For each contender, in a fresh process: seconds for a call and for the first, and memory."""
    running, first = {}, {}
    relaxed = [] if file else list(map(tuple, relaxed_vortex(shape, _RELAXED_TOL)))
    options = {
        "noise": {"state": file or "noise"},
        "tucker": {"state": relaxed, "tol": _RELAXED_TOL},
        "array": {"state": relaxed, "tol": _RELAXED_TOL, "expanded": True},
    }
    for name, (start, state, most) in COLUMNS.items():
        if math.prod(shape) <= most and not (file and state != "noise"):
            running[name] = start()
            first[name] = running[name].prepare(shape=shape, cell=cell, **options[state])
    times, mark = steady(partial(take_turns, running, 3))
    peaks = {name: each.peak_megabytes() for name, each in running.items()}
    for name in {"magnum.np", "neuralmag"} & set(running):
        difference = distance(running[name].sample(), running["Rough"].sample())
        assert difference < 1e-3, f"{name} differs by {difference:.0e} on {shape}"
    for each in running.values():
        each.close()
    print(label(shape), times, first, peaks, file=sys.stderr, flush=True)
    return times, first, peaks, mark, max((max(core.shape) for core, _ in relaxed), default=0)


def table(output, folder):
    found = {shape: measure(shape) for shape in CUBES + FILMS}

    def line(name, values):
        return [name, *(figure(values[c]) if c in values else "" for c in COLUMNS)]

    def beside_oommf(name, times, _first, _peaks, mark, rank):
        cells = line(name + mark, {column: 1e3 * time for column, time in times.items()})
        for index, column in enumerate(COLUMNS, 1):
            if column in OURS and {column, "OOMMF"} <= set(times):
                cells[index] += f" ({figure(times['OOMMF'] / times[column])}\u00d7)"
            if column == "Tucker" and rank:
                cells[index] += f", rank {rank}"
        return cells

    rows = [["", *COLUMNS], line("**One call, in ms**", {})]
    rows += [beside_oommf(label(shape), *measured) for shape, measured in found.items()]
    for path in sorted(Path(folder).glob("*.o[mv]f")) if folder else ():
        grid = tld.io.read(path).grid
        if math.prod(grid.shape) >= _LEAST_CELLS:
            measured = measure(grid.shape, grid.cell, str(path))
            rows.append(beside_oommf(f"{path.name}, {label(grid.shape)}", *measured))
    for part, title in ((1, "Set-up and first call, in s"), (2, "Peak memory, in MB")):
        rows.append(line(f"**{title}**", {}))
        rows += [line(label(shape), found[shape][part]) for shape in DETAILED]
    draw({shape: measured[0] for shape, measured in found.items()}, output / "codes.png")
    return rows


def draw(times, path):
    from matplotlib.figure import Figure

    picture = Figure(figsize=(9.5, 4.2), layout="constrained")
    left, right = picture.subplots(1, 2, sharey=True)
    films = sorted(FILMS, key=math.prod)
    for name, marker in zip(COLUMNS, "ooos^v"):
        style = {"marker": marker, "markersize": 5, **({} if marker == "o" else {"color": "0.35"})}
        points = [(shape[0], times[shape][name]) for shape in CUBES if name in times[shape]]
        if points:
            left.loglog(*zip(*points), label=name, linestyle="-" if marker == "o" else ":", **style)
            right.plot([times[shape][name] for shape in films], linestyle="", **style)
    ticks = [32, 64, 128, 256, 1024, 4096]
    left.set_xticks(ticks, map(str, ticks))
    left.tick_params(axis="x", which="minor", bottom=False)
    left.set(title="Cubes", xlabel="cells along an edge", ylabel="time of one call (s)")
    right.set_xticks(range(len(films)), map(label, films), rotation=25, ha="right", size=8)
    right.set(title="Films")
    left.legend(fontsize=9, loc="lower right", ncols=2)
    for ax in (left, right):
        ax.grid(alpha=0.3)
    picture.savefig(path, dpi=110)
