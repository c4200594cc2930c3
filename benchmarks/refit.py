"""Time every kind of work that a step counts, and write the rates that fit best to ``rates.py``."""

import os
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.optimize

import tensorly_demag as tld
from tensorly_demag._algebra.fields import Components
from tensorly_demag._core.switch import SWITCH
from tensorly_demag._core.threads import default_threads
from tensorly_demag._kernel.quantities import FIELD
from tensorly_demag._operator.accuracy import Goal
from tensorly_demag._routes import rates
from tensorly_demag._routes.dense.fitted import Fitted
from tensorly_demag._routes.dense.native_engine import NativeConvolver
from tensorly_demag._routes.dense.options import Options
from tensorly_demag._routes.engines import engine_for

from . import sweep
from .common import box, label, noise
from .turns import once

CUBES = [(n, n, n) for n in (8, 14, 24, 40, 64, 100, 150)]
FILMS = [(128, 32, 1), (250, 200, 1), (200, 200, 10), (500, 400, 3), (1000, 1100, 1), (900, 60, 30)]
SMALL = [(30, 20, 2), (60, 45, 4), (110, 70, 3), (3000, 5, 3)]
#: What changing a rate by some factor costs the fit, beside missing one time by that factor.
_INERTIA = 0.25
#: The weight of a miss in the ratio of two rivals' times, which alone decides between them.
_RIVALRY = 2
#: A magnet's own field is the commonest call, so each time of its designs counts this often.
_OWN_FIELD = 12


def _seconds(calls):
    """Time some calls in turn, and take each one's quickest."""
    rounds = int(np.clip(0.05 / min(once(call)[1] for call in calls), 2, 30))
    return np.min([[once(call)[1] for call in calls] for _ in range(rounds)], axis=0)


def _designs(grid, M):
    task, engine = tld.DemagOperator(grid)._task(FIELD, Components.of_array(M)), engine_for()
    found = engine.designs(Options(task.interaction, Goal.of(task).accuracy, 1.0))
    return sorted(found, key=lambda design: engine.seconds(design.work))


def designs():
    """Several designs for each grid, so that the rates can tell them apart."""
    cases = [*((s, "") for s in SMALL + CUBES + FILMS), *((s, "xy") for s in FILMS[1::2])]
    for shape, periodic in cases:
        found = _designs(tld.Grid(shape, 1.0, periodic=periodic), M := noise(shape))
        # The best of each kind are rivals too, however poor the present rates think them.
        kinds = {tuple(stage.by_fft for stage in each.stages): each for each in found[::-1]}
        found = list(dict.fromkeys([*found[:3], *found[6:7], *kinds.values()]))
        convolvers = (engine_for().convolver(Fitted.of(design), "float64") for design in found)
        times = _seconds([partial(each.apply, M, default_threads()) for each in convolvers])
        yield [(_named(design.work), time) for design, time in zip(found, times)]


def slowdown():
    """How much longer the chosen designs take on the narrowest vectors than with AVX2."""
    ratios = []
    for shape in CUBES[3:] + FILMS[1:]:
        fitted = Fitted.of(_designs(box(shape), M := noise(shape))[0])
        both = (NativeConvolver(fitted, "float64", width) for width in (16, 32))
        ratios.append(np.divide(*_seconds([partial(c.apply, M, default_threads()) for c in both])))
    return np.median(ratios)


def steps(size):
    """The calls of the sweep's rival steps, and the same with their set-up."""
    for case in sweep.cases(0, size):
        print(case.name, "on", label(case.grid.shape), file=sys.stderr)
        found = sweep.timed(case)[1]
        yield [(_named(each.step.cost.call), each.call) for each in found]
        yield [(_named(*each.step.cost[:2]), each.setup + each.call) for each in found]


def _named(*works):
    """Add up some work, under the names of the rates that the present engine has for it."""
    result, width = {}, engine_for().width
    for kind, count in (item for work in works for item in work.items()):
        kind = f"compiled {kind}" if width and f"compiled {kind}" in rates.RATES else kind
        slowdown = rates.SLOWDOWN.get(width, 1) if "compiled" in kind else 1
        result[kind] = result.get(kind, 0) + count * slowdown
    return result


def fitted(groups):
    """Fit the rates to groups of rivals, each of which is some work and its seconds."""
    works, times = zip(*(rival for group in groups for rival in group))
    means = scipy.linalg.block_diag(*(np.full((len(g), len(g)), 1 / len(g)) for g in groups))
    kinds, present = list(rates.RATES), np.array(list(rates.RATES.values()))
    shares = np.array([[1e-9 * w.get(kind, 0) / t for kind in kinds] for w, t in zip(works, times)])
    if unused := [kind for kind, column in zip(kinds, shares.T) if not column.any()]:
        sys.exit(f"No case does this work: {', '.join(unused)}")

    def misfits(changes):
        misses = np.log(shares @ (present * np.exp(changes)))
        # A rate that these cases cannot tell from the others stays near what it was.
        return np.concatenate([misses, _RIVALRY * (misses - means @ misses), _INERTIA * changes])

    fit = scipy.optimize.least_squares(misfits, 0 * present, loss="soft_l1", f_scale=0.3)
    print(
        f"The median misfit of {len(times)} times is {np.median(abs(fit.fun[: len(times)])):.0%}."
    )
    return dict(zip(kinds, present * np.exp(fit.x)))


def measured():
    groups = []
    for os.environ[SWITCH], size in (("native", 0.6), ("", 1.0)):
        groups += [*list(designs()) * _OWN_FIELD, *steps(size)]
    return groups


def write(found):
    def line(match):
        return f'"{match[1]}": {found[match[1]]:.2g},'.replace("e+0", "e")

    text = re.sub(r'"([\w -]+)": [\d.e+-]+,', line, Path(rates.__file__).read_text("utf-8"))
    if engine_for().width >= 32:
        text = re.sub(r"\{16: .*\}", f"{{16: {slowdown():.1f}}}", text)
    Path(rates.__file__).write_text(text, "utf-8")


if __name__ == "__main__":
    write(fitted(measured()))
