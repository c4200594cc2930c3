"""Building inputs on the active backend, and reading results through TensorLy alone."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tensorly as tl
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

import tensorly_demag as tld
from tensorly_demag._planner import planner
from tensorly_demag._routes.combined import Chain, Sum
from tensorly_demag._routes.streamed.route import BlockRoute

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference files are not distributed: no ../shared folder"
)

CLASSES = {"cp": CPTensor, "tucker": TuckerTensor, "tt": TTTensor}
FORMATS = ["dense", *CLASSES]
ROUTES = ["low-rank", "dense"]


def native(array, dtype=None):
    return tl.tensor(np.array(array, dtype=dtype, order="C"))


def host(array):
    if hasattr(array, "resolve_conj"):
        array = array.resolve_conj()
    return np.asarray(tl.to_numpy(array))


def arrays_of(tensor):
    if isinstance(tensor, CPTensor | TuckerTensor):
        return [tensor[0], *tensor[1]]
    return list(tensor) if isinstance(tensor, TTTensor) else [tensor]


def format_of(tensor):
    return next((name for name, kind in CLASSES.items() if isinstance(tensor, kind)), "dense")


def full(tensor):
    """A tensor, or a list of components, as one NumPy array."""
    if isinstance(tensor, list):
        return np.stack([full(part) for part in tensor], axis=-1)
    if format_of(tensor) == "dense":
        return host(tensor)
    return host(tensor.to_tensor()).reshape(tensor.shape)


def error(result, expected):
    result = result if isinstance(result, np.ndarray) else full(result)
    assert result.shape == expected.shape
    expected = expected + np.zeros(1)  # float64, in which SI magnitudes can be squared
    return np.linalg.norm(result - expected) / np.linalg.norm(expected)


def random_tensor(random, format, shape, dtype="float64", rank=3, decay=1.0):
    """A random tensor whose components fall off by ``decay`` from one to the next."""

    def draw(*sizes):
        values = random.standard_normal(sizes)
        if "complex" in dtype:
            values = values + 1j * random.standard_normal(sizes)
        return native(values * decay ** np.arange(sizes[-1]), dtype)

    if format == "dense":
        return native(full(random_tensor(random, "tucker", shape, dtype, rank, decay)))
    if format == "tt":
        ranks = [1, *[rank] * (len(shape) - 1), 1]
        return TTTensor([draw(a, n, b) for a, n, b in zip(ranks, shape, ranks[1:])])
    head = draw(rank) if format == "cp" else draw(*[rank] * len(shape))
    return CLASSES[format]((head, [draw(n, rank) for n in shape]))


def random_state(seed, format, shape, dtype="float64", rank=2):
    random = np.random.default_rng(seed)
    parts = [random_tensor(random, format, shape, dtype, rank) for _ in range(3)]
    return native(full(parts)) if format == "dense" else parts


def uniform_state(shape, direction):
    ones = [native(np.ones((n, 1))) for n in shape]
    return [TuckerTensor((native(np.full((1, 1, 1), float(value))), ones)) for value in direction]


def unit_cube(n):
    return tld.Grid((n, n, n), 1 / n, (-0.5, -0.5, -0.5))


def centred(shape, cell=1.0, periodic=""):
    """A grid whose middle is the origin."""
    return tld.Grid(shape, cell, -np.multiply(shape, cell) / 2, periodic)


def on_grid(function, grid):
    """A function at every cell centre, as a NumPy array."""
    return np.stack(function(*np.meshgrid(*grid.centres, indexing="ij")), axis=-1)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 3))


def prefer(monkeypatch, is_wanted):
    """Have the planner take a step of which this is true. A later wish outweighs earlier ones."""

    def rank(request, step, usual=planner.rank):
        size, seconds = usual(request, step)
        return size, seconds / 4 + 1e6 * (not is_wanted(step)) + 1

    monkeypatch.setattr(planner, "rank", rank)


def is_scan(step):
    return isinstance(step, Chain | Sum)


def is_in_blocks(step):
    return isinstance(step, BlockRoute)


def watch(monkeypatch, kind, method="apply"):
    """Return a list of the steps of some kind that run from now on."""
    found, original = [], getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda *given: found.append(given[0]) or original(*given))
    return found


def traced_peak(call):
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def seeds(quick, count):
    """So many seeds as parameters, of which all but the first ``quick`` are slow."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]
