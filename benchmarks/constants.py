"""Time each tuned constant at half and at twice its value, on the work that it was tuned on.

A constant's comment names that work. A time is that of the set-up and ten calls, relative to the
same with the present value. A row gives its least and its largest over the cases. A star marks a
value with which a result moves by more than its tolerance, or fails. A constant is confirmed as
tuned if either value makes some case a fifth slower, or gets a star.
"""

import argparse
import contextlib
import os
import re
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np

import tensorly_demag as tld
from tensorly_demag._planner import planner
from tensorly_demag._routes.streamed.route import BlockRoute, SweptRoute

from .common import STATES, TOL, array_of, box, distance, noise, problem_3, relaxed_vortex
from .relax_cases import disk, s_state
from .turns import once

#: Ratios within this of 1 are noise. One beyond it is measured again, in turns.
_NOISE = 1.2
_TAG = re.compile(r"Tuned on ``([\w-]+)``\.\n([\w, ]+) = ")


def dense():
    shapes = [(128, 32, 1), (200, 50, 1), (64,) * 3, (300, 300, 4), (701, 1, 611), (5000, 4, 2)]
    yield from ((box(shape), noise(shape), {}) for shape in shapes)
    yield tld.Grid((61,) * 3, 1.0, periodic="xyz"), noise((61,) * 3), {}


def low_rank():
    for n, tol in ((64, 1e-5), (512, 1e-5), (40, 1e-7)):
        yield box(n), relaxed_vortex((n,) * 3, tol), {"method": "low-rank", "tol": tol}


def auto():
    for name, shape in (
        ("flower", 150),
        ("vortex", 110),
        ("twisted", 90),
        ("vortex", (700, 700, 1)),
    ):
        yield box(shape), array_of(STATES[name], box(shape)), {"tol": 1e-5}


def streamed():
    for shape, chunks, route in (
        ((1000, 900, 1), 400, BlockRoute),
        ((300, 300, 7), 150, BlockRoute),
        ((140, 130, 120), 70, SweptRoute),
    ):
        yield box(shape), da.from_array(noise(shape), chunks), {"tol": 1e-5, "route": route}


def scans():
    shape, x, random = (150, 150, 2), np.linspace(-0.6, 0.6, 250), np.random.default_rng(0)
    points = [random.uniform([-0.5, -0.5, 0.05], [0.5, 0.5, 0.06], (n, 3)) for n in (200, 5000)]
    for target in (
        tld.Points(x, x, 0.05),
        tld.Points(x, x, 0.4),
        *map(tld.Points.scattered, points),
    ):
        yield box(shape), noise(shape), {"target": target}


def points():
    random, x = np.random.default_rng(0), np.linspace(-0.5, 0.5, 400)
    yield box((300, 300, 1)), noise((300, 300, 1)), {"target": tld.Points(x, x, 0.01)}
    for shape, half in (((40,) * 3, 0.6), ((128, 128, 1), np.array([0.5, 0.5, 0.01]))):
        target = tld.Points.scattered(half * random.uniform(-1, 1, (10_000, 3)))
        yield box(shape), noise(shape), {"target": target}


def relax():
    for problem in (problem_3(48), problem_3(256), s_state(), disk()):
        yield None, None, problem | {"tol": 1e-5}


WORK = {
    "relax": relax,
    "points": points,
    "dense": dense,
    "array-engine": dense,
    "low-rank": low_rank,
    "auto": auto,
    "streamed": streamed,
    "scans": scans,
}


def tuned(work):
    """The module and the name of each constant that was tuned on some work."""
    root = Path(tld.__file__).parent
    for path in sorted(root.rglob("*.py")):
        module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for tag, names in _TAG.findall(path.read_text("utf-8")):
            yield from ((module, name) for name in names.split(", ") if tag == work)


@contextlib.contextmanager
def scaled(module, name, factor):
    """Multiply a constant, in every module that has imported it."""
    value = getattr(sys.modules[module], name)
    if isinstance(value, dict):
        new = {key: factor * each for key, each in value.items()}
    else:
        new = type(value)(factor * value)
    with contextlib.ExitStack() as stack:
        for each in _modules():
            if vars(each).get(name) is value and (each.__name__ == module or name[0] != "_"):
                stack.enter_context(mock.patch.object(each, name, new))
        yield
    _forget()


def _modules():
    return [each for name, each in list(sys.modules.items()) if name.startswith("tensorly_demag")]


def _forget():
    for module in _modules():
        for value in vars(module).values():
            if hasattr(value, "cache_clear") and "_native" not in value.__module__:
                value.cache_clear()


def run(grid, M, options):
    """The result, and the seconds of the set-up and ten calls, from nothing that was kept."""
    _forget()
    if grid is None:
        return once(lambda: np.array(tld.relax(**options).energy))
    if route := options.get("route"):  # an array that is quick to time would be gathered
        with mock.patch.object(planner, "STRATEGIES", [lambda request, _: route.offers(request)]):
            return run(grid, M, {"tol": options["tol"]})
    field = partial(tld.DemagOperator(grid, **options).field, M)
    call = (lambda: field().compute()) if isinstance(M, da.Array) else field
    result, first = once(call)
    return result, first + 10 * min(once(call)[1] for _ in range(1 if first > 0.2 else 3))


def compare(cases, usual, module, name, factor):
    """Return the ratios of the times, and whether a result moved."""
    ratios, has_moved = [], False
    for case, (expected, base) in zip(cases, usual):
        times = [[base], []]
        for turn in range(3):
            try:
                with scaled(module, name, factor):
                    found, time = run(*case)
            except (ArithmeticError, ValueError, IndexError):
                return [np.nan], True
            times[1].append(time)
            if 1 / _NOISE < (ratio := min(times[1]) / min(times[0])) < _NOISE or turn == 2:
                break
            times[0].append(run(*case)[1])
        ratios.append(ratio)
        has_moved |= not distance(found, expected) < case[2].get("tol", TOL)
    return ratios, has_moved


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constants", description=__doc__)
    parser.add_argument("work", nargs="*", help=f"of {', '.join(WORK)}; all by default")
    for work in parser.parse_args().work or WORK:
        os.environ["TENSORLY_DEMAG_DISABLE"] = "native" if work == "array-engine" else ""
        cases = list(WORK[work]())
        usual = [min((run(*case) for _ in range(3)), key=lambda pair: pair[1]) for case in cases]
        for module, name in tuned(work):
            found = [compare(cases, usual, module, name, factor) for factor in (0.5, 2)]
            cells = [f"{min(r):.2f} to {max(r):.2f}{' *' * moved}" for r, moved in found]
            is_confirmed = any(moved or max(ratios) >= _NOISE for ratios, moved in found)
            label = f"{module.partition('.')[2]}.{name}"
            print(work, label, *cells, "confirmed" * is_confirmed, sep=" | ", flush=True)
