"""The planner's choice beside the best step, and ``method="auto"`` beside the better route."""

import itertools
import statistics
import sys
import warnings
from functools import partial
from pathlib import Path

import tensorly_demag as tld
from tensorly_demag._planner import planner
from tensorly_demag._routes.cost import expected_calls

from . import sweep
from .common import STATES, array_of, box, distance, label, noise, row
from .turns import duration, figure, race

#: At this tolerance more states compress than at the default, so the choice is harder.
TOL = 1e-6


def choices(seed=1):
    """The sweep has another seed than that on which the rates were fitted."""
    rows = []
    for group, cases in itertools.groupby(sorted(map(_choice, sweep.cases(seed))), lambda c: c[0]):
        _, ratios, names = zip(*cases)
        measured = (
            f"{figure(statistics.median(ratios))} times the best step in the median, and "
            f"{figure(ratios[-1])} at worst ({names[-1]})"
        )
        rows.append(row(f"{group}, {len(ratios)} cases", measured))
    return rows


def _choice(case):
    request, found, chosen = sweep.timed(case)
    # A step that needs more memory than the form allows is no rival, however quick.
    step, room = found[chosen].step, planner.rank(request, found[chosen].step)[0]
    found = [each for each in found if each.step.cost.bytes <= room]
    chosen = [each.step for each in found].index(step)
    times = [each.call + each.setup / expected_calls(request.interaction) for each in found]
    name = f"{case.name} on {label(case.grid.shape)}"
    print(f"{times[chosen] / min(times):.2f}: {name}, tol {case.tol:g}", file=sys.stderr)
    for each, time in zip(found, times):
        guess = duration(request.engine.weighed(each.step.cost, request.interaction))
        print(f"    {duration(time)}, guessed {guess}: {sweep.name_of(each.step)}", file=sys.stderr)
    return case.group, times[chosen] / min(times), name


def _inputs_for_auto():
    for shape in [(64,) * 3, (100,) * 3, (256, 256, 4), (700, 700, 1)]:
        grid, states = box(shape), {}
        radii = array_of(lambda x, y, z: (x * x + y * y, x * x + y * y + z * z, 0 * x), grid)
        for name, state in STATES.items():
            states[name] = array_of(state, grid)
        states["disk"] = states["vortex"] * (radii[..., :1] < 0.25)
        if shape[0] == shape[2]:
            states["sphere"] = states["flower"] * (radii[..., 1:2] < 0.25)
        states["noisy vortex"] = states["vortex"] + 1e-3 * noise(shape)
        yield label(shape), {name: (M, grid) for name, M in states.items()}


def auto(folder):
    groups = list(_inputs_for_auto())
    if folder:
        with warnings.catch_warnings(action="ignore"):
            files = {path.name: tld.io.read(path) for path in sorted(Path(folder).glob("*.o[mv]f"))}
        groups.append(
            ("simulators' files", {name: (d.values, d.grid) for name, d in files.items()})
        )
    rows = []
    for where, states in groups:
        results = {name: _ratio(*state) for name, state in states.items()}
        worst = max(results, key=results.get)
        measured = f"{figure(results[worst][0])} times the better route ({worst})"
        error = max(error for _, error in results.values())
        rows.append(
            row(
                f"``auto`` at tol 1e-6, the worst of {len(states)} states: {where}",
                measured,
                error=error,
                tol=TOL,
            )
        )
    return rows


def _ratio(M, grid):
    calls = {
        m: partial(tld.DemagOperator(grid, TOL, method=m).field, M)
        for m in ("auto", "dense", "low-rank")
    }
    error = distance(calls["auto"](), tld.demag_field(M, grid, 1e-12, method="dense"))
    calls["dense"](), calls["low-rank"]()
    glance = race(1, **calls)
    if glance["low-rank"] > 3 * glance["dense"]:
        del calls["low-rank"]
    times = race(3, **calls)
    return times.pop("auto") / min(times.values()), error
