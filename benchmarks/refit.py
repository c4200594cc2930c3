"""Time each piece of work that the cost model counts, and print the rates that fit best.

The output replaces the tables in ``tensorly_demag/_routes/rates.py``.
"""

import itertools
from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize

import tensorly_demag as tld
from tensorly_demag._algebra.fields import Components
from tensorly_demag._algebra.ranges import SketchLimits
from tensorly_demag._algebra.rounding import Truncator, expand_stacked, share_first_factor
from tensorly_demag._core.threads import default_threads
from tensorly_demag._kernel.quantities import FIELD
from tensorly_demag._native.library import engine
from tensorly_demag._operator.accuracy import Goal
from tensorly_demag._routes import cost_model as model
from tensorly_demag._routes.dense.assembly import Fitted, dense_work
from tensorly_demag._routes.dense.options import Options
from tensorly_demag._routes.rates import RATES, SLOWDOWN, nanoseconds

from .common import STATES, array_of, box, noise, seconds, twisted

TOL = 1e-6
CUBES = [(n, n, n) for n in (8, 14, 24, 40, 64, 100, 150, 230)]
FILMS = [(128, 32, 1), (250, 200, 1), (200, 200, 10), (500, 400, 3), (1000, 1100, 1), (900, 60, 30)]
SMALL = [(30, 20, 2), (60, 45, 4), (110, 70, 3), (3000, 5, 3)]
#: What changing a rate by some factor costs the fit, beside missing one time by that factor.
_INERTIA = 0.25
#: The weight of a miss in the ratio of two rivals' times, which alone decides between them.
_RIVALRY = 2


def _time(call):
    call()
    return 1e9 * min(seconds(call, 0.03) for _ in range(3))


def _options(grid, M):
    task = tld.DemagOperator(grid)._task(FIELD, Components.of_array(M))
    return Options(task.interaction, Goal.of(task).accuracy, 1.0)


def designs():
    """Several designs for each grid and engine, so that the rates can tell them apart."""
    cases = [*((s, "") for s in SMALL + CUBES + FILMS), *((s, "xy") for s in FILMS[1::2])]
    for shape, periodic in cases:
        grid, M = tld.Grid(shape, 1.0, periodic=periodic), noise(shape)
        options = _options(grid, M)
        for width in {0, engine().width}:
            found = sorted(options.designs(bool(width)), key=lambda d: nanoseconds(d.work))
            rivals = []
            for design in found[:3] + found[6:7]:
                plan = Fitted.of(design).plan(np.zeros(1), width)
                time = _time(partial(plan.apply, M, default_threads()))
                rivals.append((design.work, time / SLOWDOWN.get(width, 1)))
            yield rivals


def slowdowns():
    """How much longer the chosen designs take on the narrowest vectors than with AVX2."""
    if engine().width < 32:
        return SLOWDOWN
    ratios = []
    for shape in CUBES[3:-1] + FILMS[1:]:
        options = _options(box(shape), M := noise(shape))
        fitted = Fitted.of(min(options.designs(True), key=lambda d: nanoseconds(d.work)))
        plans = (fitted.plan(np.zeros(1), width) for width in (16, 32))
        narrow, wide = (_time(partial(plan.apply, M, default_threads())) for plan in plans)
        ratios.append(narrow / wide)
    return {16: round(float(np.median(ratios)), 1)}


def term_by_term():
    for n in (6, 20, 36):
        grid = tld.Grid.from_edges(*[np.arange(n + 1) ** 1.1] * 3)
        operator = tld.DemagOperator(grid, method="dense")
        work = dense_work(operator._interaction(FIELD), TOL, False)
        yield work, _time(partial(operator.field, noise(grid.shape)))


def low_rank():
    for shape in CUBES[2:] + FILMS:
        operator = tld.DemagOperator(box(shape), TOL, method="low-rank")
        for state in [*STATES.values(), partial(twisted, turns=1.8)]:
            given = Components.of_array(array_of(state, box(shape)))
            tuckers, _ = given.compress(SketchLimits(TOL / 50))
            M, ranks = (
                [t.export() for t in tuckers],
                np.max([t.widths for t in tuckers], 0).tolist(),
            )
            size = model.sketch_size(ranks, shape, TOL)
            field = model.field_work(shape, ranks, [min(size, n) for n in shape])
            yield field, _time(partial(operator.field, M))
            yield model.energy_work(shape, ranks), _time(partial(operator.energy, M))
            for size in (model.input_sketch_size(ranks), 44):  # two, to tell sketch from rank
                compress = partial(given.compress, SketchLimits(TOL / 50, start=size))
                yield model.compression_work(shape, ranks, size), _time(compress)
            shared = share_first_factor(tuckers, Truncator(TOL, 1))
            expand = partial(expand_stacked, shared, "float64")
            yield model.expansion_work(shape, shared[0].widths[0]), _time(expand)


def main(groups):
    """Fit the rates to groups of rivals, each of which is some work and its time."""
    works, times = zip(*itertools.chain.from_iterable(groups))
    means = scipy.linalg.block_diag(*(np.full((len(g), len(g)), 1 / len(g)) for g in groups))
    kinds = [kind for kind in RATES if any(kind in work for work in works)]
    shares = np.array([[w.get(kind, 0) / t for kind in kinds] for w, t in zip(works, times)])
    present = np.array([RATES[kind] for kind in kinds])

    def misfits(changes):
        misses = np.log(shares @ (present * np.exp(changes)))
        # A rate that these cases cannot tell from the others stays near what it was.
        return np.concatenate([misses, _RIVALRY * (misses - means @ misses), _INERTIA * changes])

    fit = scipy.optimize.least_squares(misfits, 0 * present, loss="soft_l1", f_scale=0.3)
    print("RATES = {")
    for kind, rate in (RATES | dict(zip(kinds, present * np.exp(fit.x)))).items():
        print(f'    "{kind}": {rate:.2g},')
    print(f"}}  # the median misfit is {np.median(abs(fit.fun[: len(times)])):.0%}")


if __name__ == "__main__":
    main([*designs(), *([case] for case in itertools.chain(term_by_term(), low_rank()))])
    print(f"SLOWDOWN = {slowdowns()}")
