"""Test states, and the rows of a report."""

import math
import sys

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

from .turns import duration, figure

#: The default of the package, at which everything is measured unless a row says otherwise.
TOL = 1e-8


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


def row(work, *cells, error=None, tol=TOL):
    """One line of a table. A result that misses its tolerance stops the run."""
    if error is not None and not error <= tol:
        raise AssertionError(f"{work}: the error is {error:.1e}, above {tol:g}")
    return [work.replace(" x ", " \u00d7 "), *cells, "" if error is None else f"{error:.0e}"]


def cost(elapsed):
    return duration(elapsed), f"{figure(peak_megabytes())} MB"


def spot_error(M, H, grid):
    """The error in a few cells, against the kernel summed over the whole grid."""
    N, expected = tld.demag_kernel(grid, 1e-12), np.zeros((3, 3))
    cells = np.random.default_rng(0).integers(0, grid.shape, (3, 3))
    for i, a, b in np.ndindex(3, 3, 3):
        window = [f[c : c + n][::-1] for f, c, n in zip(N[a][b].factors, cells[i], grid.shape)]
        expected[i, a] -= tld.tenalg.inner((N[a][b].weights, window), M[..., b])
    return distance(H[tuple(cells.T)], expected)
