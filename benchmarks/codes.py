"""One field beside OOMMF, FFTW and magnum.np, for rough states and for smooth ones."""

import math
import sys
from pathlib import Path

import tensorly_demag as tld

from .common import distance, label, relaxed_vortex
from .contenders import Contender, is_installed, turns_of
from .oommf import Oommf
from .turns import figure

SHAPES = [(256, 256, 1), (1024, 1024, 1), (500, 500, 4), *((n,) * 3 for n in (64, 128, 256))]
#: No array holds these.
HUGE = [(1024,) * 3, (4096,) * 3]
#: The relaxed state has this accuracy, and so has its field.
_RELAXED_TOL = 1e-5
#: Files are timed if they have this many cells.
_LEAST_CELLS = 10_000
#: Each peer's field is this close to ours.
_AGREEMENT = {"FFTW": 1e-8, "magnum.np": 1e-3, "arrays": 1e-8}


def _contenders(shape, state, relaxed):
    """Start, in a fresh process each, those that can hold a grid."""
    cells, smooth = math.prod(shape), {"state": relaxed, "tol": _RELAXED_TOL}
    if relaxed:
        yield "Tucker", Contender(), smooth
    if cells <= 256**3:
        if relaxed:
            yield "smooth", Contender(), smooth | {"expanded": True}
        if Oommf.is_available():
            yield "OOMMF", Oommf(), {}
        yield "rough", Contender(), {"state": state}
    if cells <= 128**3:
        yield "FFTW", Contender("fftw"), {"state": state}
        yield "arrays", Contender(disabled="native"), {"state": state}
        if is_installed("magnumnp"):
            yield "magnum.np", Contender("magnumnp"), {"state": state}


def measure(shape, cell=1e-9, file=None):
    """Return a row for each of the two tables."""
    running, relaxed = {}, [] if file else list(map(tuple, relaxed_vortex(shape, _RELAXED_TOL)))
    for name, contender, options in _contenders(shape, str(file or "noise"), relaxed):
        running[name] = contender
        contender.prepare(shape=shape, cell=cell, **options)
    turns = turns_of(running, 5 if math.prod(shape) <= 2**20 else 3)
    peaks = {name: figure(each.peak_megabytes()) for name, each in running.items()}
    for name in set(_AGREEMENT) & set(running):
        difference = distance(running[name].sample(), running["rough"].sample())
        assert difference < _AGREEMENT[name], f"{name} differs by {difference:.0e} on {shape}"
    for each in running.values():
        each.close()
    name = f"``{file.name}``, {label(shape)}" if file else label(shape)
    ratios = (turns.ratio(peer, "rough") for peer in ("OOMMF", "FFTW", "magnum.np", "arrays"))
    memory = ", ".join(peaks[each] for each in ("rough", "OOMMF") if each in peaks)
    rough = [name, turns.time("rough"), *ratios, memory]
    smooth = [name, str(max((max(core.shape) for core, _ in relaxed), default=0))]
    for form in ("Tucker", "smooth"):
        smooth += [turns.time(form), turns.ratio("OOMMF", form)]
    print(rough, smooth, file=sys.stderr, flush=True)
    return rough, smooth


def tables(folder):
    rough = [["Cells", "Time", "OOMMF", "FFTW", "magnum.np", "Array engine", "MB: ours, OOMMF's"]]
    smooth = [["Cells", "Rank", "In Tucker form", "OOMMF", "As an array", "OOMMF"]]
    for path in sorted(Path(folder).glob("*.o[mv]f")) if folder else ():
        grid = tld.io.read(path).grid
        if math.prod(grid.shape) >= _LEAST_CELLS:
            rough.append(measure(grid.shape, grid.cell, path)[0])
    for first, second in map(measure, SHAPES):
        rough.append(first)
        smooth.append(second)
    return {"rough": rough, "smooth": smooth + [measure(shape)[1] for shape in HUGE]}
