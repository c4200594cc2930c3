"""The low-rank route's compiled loops."""

import math

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._algebra.formats import Tucker
from tensorly_demag._algebra.ranges import Probes
from tensorly_demag._geometry.placement import PLAIN
from tensorly_demag._kernel.quantities import FIELD
from tensorly_demag._routes.low_rank import native_loops
from tensorly_demag._routes.low_rank.loops import Loops
from tensorly_demag._routes.low_rank.product import Product

from .helpers import full, unit_cube
from .quantities import PRIVATE, PUBLIC, RowOperator
from .test_engines import needs_library

pytestmark = needs_library
QUANTITIES = list((PUBLIC | PRIVATE).values())


@pytest.fixture(autouse=True)
def _numpy(switch):
    switch("numpy")


def random_kernel(random):
    """Any quantity, on cells of any shape and unit, with axes of every kind."""
    shape = [
        random.choice([1, 3, *random.integers(2, 70, 2), random.integers(1, 700)]) for _ in "xyz"
    ]
    cell = 10 ** random.uniform(-10, 2) * 10 ** (random.uniform(-2, 2, 3) * random.random() ** 2)
    quantity, target, variant = QUANTITIES[random.integers(len(QUANTITIES))], None, PLAIN
    grid = tld.Grid(shape, cell, periodic=(random.random(3) < 0.2) & (quantity is FIELD))
    if (kind := random.integers(5)) == 0:
        sizes = np.maximum(shape + random.integers(-5, 20, 3), 1)
        target = tld.Grid(sizes, cell, cell * random.choice([0, 0.3, -7, 900], 3))
    elif kind == 1:
        places = [
            edges[-1] * random.uniform(-0.2, 1.2, random.integers(1, 30)) for edges in grid.edges
        ]
        target = tld.Points(*places[:2], -cell[2] * 10 ** random.uniform(-3, 1, 4))
        variant = PLAIN._replace(derivative=(0, 0, random.integers(3)))
    interaction = RowOperator(quantity, grid, target=target)._interaction(quantity)
    return interaction.varied(variant).kernel(10.0 ** -random.integers(3, 13))


def random_basis(random, length, columns):
    """Orthonormal columns that are smooth or rough."""
    values = random.standard_normal((length, min(columns, length)))
    if random.random() < 0.6:
        values = np.cos(np.outer(np.linspace(0, np.pi, length), np.arange(values.shape[1])))
    return np.linalg.qr(values)[0]


def random_input(random, kernel, size):
    factors = [random_basis(random, axis.source, random.integers(1, 45)) for axis in kernel.axes]
    decay = math.prod(np.ix_(*(random.uniform(0.3, 1) ** np.arange(f.shape[1]) for f in factors)))
    return Tucker([size * decay * random.standard_normal(decay.shape), *factors])


def rounding_errors(seed):
    """What compiled loops change in a projection and in a sketch, relative to their scales."""
    random = np.random.default_rng(seed)
    kernel, size = random_kernel(random), 10 ** random.uniform(-60, 60)
    inputs = [random_input(random, kernel, size) for _ in range(kernel.convolution.inputs)]
    bases = [random_basis(random, n, random.integers(1, 50)) for n in kernel.target_shape]
    probes = Probes(bases[0], seed).draw(count := random.integers(20, 45), kernel.target_shape)
    results = []
    for loops in (
        Loops(kernel, inputs, 1, 1),
        native_loops.CompiledLoops(kernel, inputs, 10**9, 1 + seed % 3),
    ):
        product = Product(loops)
        cores = product._project([bases] * kernel.convolution.outputs)
        sketches = product._sketch(probes, range(3), product._owners())
        samples = [x.ravel() for each in sketches for x in each.values()]
        results.append(
            [np.concatenate([x.ravel() for x in cores.values()]), np.concatenate(samples)]
        )
    scale = kernel.gain * math.hypot(*(np.linalg.norm(each.core) for each in inputs))
    errors = [np.linalg.norm((a - b) / (scale or 1)) for a, b in zip(*results)]
    return errors[0], errors[1] / math.sqrt(3 * count)


@pytest.mark.parametrize("seed", range(30))
def test_random_products_agree_with_the_array_engine(seed, monkeypatch):
    monkeypatch.setattr(native_loops, "_PER_JOB", 2 ** (14 + seed))
    assert max(rounding_errors(seed)) <= 5e-15


def test_the_number_of_threads_changes_no_bit():
    grid = unit_cube(150)
    M = tld.sample(tld.states.vortex, grid)
    results = [tld.DemagOperator(grid, method="low-rank", threads=n).field(M) for n in (1, 2, 5)]
    assert all(np.array_equal(full(results[0]), full(each)) for each in results[1:])
