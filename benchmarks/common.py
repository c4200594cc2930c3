"""Timing, test states, and the rows of a report."""

import math
import statistics
import sys
import time
from functools import partial

import numpy as np
import scipy.fft
from scipy.constants import mu_0

import tensorly_demag as tld

#: The default of the package, at which everything is measured unless a row says otherwise.
TOL = 1e-8
#: Seconds beyond which a measurement is not made a second time.
_TOO_LONG = 20


def race(rounds, **contenders):
    """Median seconds of each contender, run in turn so that all see the same machine."""
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            times[name].append(seconds(call))
    return {name: statistics.median(values) for name, values in times.items()}


def seconds(call, at_least=0.15):
    """One call's time; a quick call is repeated, and the median taken."""
    time.sleep(0.15)  # idle BLAS threads spin for a while, and would slow the next contender
    times = []
    while sum(times) < at_least:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def steady(measure):
    """What ``measure`` returns, and a mark for its row if the machine would not keep its pace.

    A fixed piece of work is timed before and after. If the two differ by more than 15%, the
    measurement is made again, unless it is a long one.
    """
    values = np.random.default_rng(0).standard_normal((512, 1024))
    fixed = partial(scipy.fft.rfft2, values, workers=-1)
    for _ in range(2):
        before, (result, elapsed), after = seconds(fixed), once(measure), seconds(fixed)
        print(f"The fixed work took {duration(before)}, then {duration(after)}.", file=sys.stderr)
        if max(before, after) <= 1.15 * min(before, after):
            return result, ""
        if elapsed > _TOO_LONG:
            break
    return result, " \N{DAGGER}"


def peak_megabytes():
    """This process's peak resident memory."""
    try:  # ru_maxrss would include the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6
    except OSError:
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def box(shape):
    """A grid of cubic cells about the origin, with a longest side of 1."""
    shape = (shape,) * 3 if isinstance(shape, int) else shape
    return tld.Grid(shape, 1 / max(shape), [-n / max(shape) / 2 for n in shape])


def twisted(x, y, z, turns=1.0):
    """A smooth state with no symmetry, whose rank grows with ``turns``."""
    a, b, c = (turns * v for v in (2 * x + 3 * y * z, 2 * y - 2 * x * z + z, 3 * x * y + z))
    m = np.stack([np.sin(a + 1), np.cos(b), 1.2 + np.sin(c)])
    return m / np.sqrt((m * m).sum(0))


STATES = {"flower": tld.states.flower, "vortex": tld.states.vortex, "twisted": twisted}


#: Permalloy, its energy density Km, and its exchange length.
MS, A = 8e5, 1.3e-11
KM = mu_0 / 2 * MS**2
EXCHANGE_LENGTH = math.sqrt(A / KM)


def problem_3(n, L=8.47, tol=1e-5):
    """The arguments that relax standard problem 3's vortex, with an edge of L exchange lengths."""

    def vortex(x, y, z):
        mz, mx, my = tld.states.vortex(z, x, y, radius=min(0.3, 2.5 / L))
        return mx, my, mz

    grid = tld.Grid((n,) * 3, L * EXCHANGE_LENGTH / n)
    m = tld.sample(vortex, grid, tol, normalised=True)
    return {"m": m, "grid": grid, "Ms": MS, "A": A, "Ku": 0.1 * KM}


def relaxed_vortex(shape, tol=1e-5):
    """In a cube that of standard problem 3, and in a film one that is 40 exchange lengths wide."""
    if len(set(shape)) == 1:
        return tld.relax(**problem_3(shape[0], tol=tol), tol=tol).m
    grid = tld.Grid(shape, 40 * EXCHANGE_LENGTH / max(shape))
    return tld.relax(
        tld.sample(tld.states.vortex, grid, tol, normalised=True), grid, MS, A, tol=tol
    ).m


def array_of(state, grid):
    result = np.empty((*grid.shape, 3))
    x, y, z = grid.centres
    for index, position in enumerate(x):
        result[index] = np.stack(list(state(*np.meshgrid([position], y, z, indexing="ij"))), -1)[0]
    return result


def noise(shape):
    return np.random.default_rng(1).standard_normal((*shape, 3))


def expand(tensors):
    return np.stack([tensor.to_tensor() for tensor in tensors], axis=-1)


def distance(result, reference):
    """The relative error of an array, or of a list of factorised components."""
    if isinstance(result, list):
        errors = [
            tld.tenalg.norm(tld.tenalg.add(pair, weights=[1, -1]))
            for pair in zip(result, reference)
        ]
        return math.hypot(*errors) / math.hypot(*map(tld.tenalg.norm, reference))
    return float(np.linalg.norm(result - reference) / np.linalg.norm(reference))


def label(shape):
    return (
        f"{shape[0]}³"
        if len(set(shape)) == 1
        else " x ".join(map(str, shape)).replace("x", "\u00d7")
    )


def figure(value):
    """Two digits, and no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def duration(value):
    return f"{figure(value)} s" if value >= 1 else f"{figure(1e3 * value)} ms"


def row(work, measured, error=None, tol=TOL):
    """One line of a table. A result that misses its tolerance stops the run."""
    if error is not None and not error <= tol:
        raise AssertionError(f"{work}: the error is {error:.1e}, above {tol:g}")
    return [work, measured, "" if error is None else f"{error:.0e}"]


def once(call):
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def cost(elapsed):
    return f"{duration(elapsed)}, {figure(peak_megabytes())} MB"


def spot_error(M, H, grid):
    """The error in a few cells, against the kernel summed over the whole grid."""
    N, expected = tld.demag_kernel(grid, 1e-12), np.zeros((3, 3))
    cells = np.random.default_rng(0).integers(0, grid.shape, (3, 3))
    for i, a, b in np.ndindex(3, 3, 3):
        window = [f[c : c + n][::-1] for f, c, n in zip(N[a][b].factors, cells[i], grid.shape)]
        expected[i, a] -= tld.tenalg.inner((N[a][b].weights, window), M[..., b])
    return distance(H[tuple(cells.T)], expected)
