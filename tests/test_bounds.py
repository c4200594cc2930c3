"""Every estimate's bound is at least its true error, at accuracies coarse enough to matter.

The reference is the dense route at its finest, where it fits nothing and cuts nothing off. Other
tests hold that to closed forms.
"""

import math
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._algebra.fields import Components
from tensorly_demag._algebra.formats import is_dask
from tensorly_demag._operator import density
from tensorly_demag._operator.attempts import attempt, whole_step
from tensorly_demag._operator.source_term import at_targets, in_factors
from tensorly_demag._planner import planner
from tensorly_demag._planner.looking import request_for
from tensorly_demag._routes.compressed import compressed, input_limits
from tensorly_demag._routes.dense import assembly
from tensorly_demag._routes.estimate import Estimate
from tensorly_demag._routes.low_rank.route import LowRankRoute
from tensorly_demag._routes.scattered.route import ScatteredRoute
from tensorly_demag._routes.streamed import tiling

from .helpers import full, host, is_in_blocks, is_scan, native, prefer, random_tensor
from .quantities import PRIVATE, PUBLIC, RowOperator

QUANTITIES = PUBLIC | PRIVATE
#: For each way to a result: the method, the form of the input, and the target.
WAYS = {
    "dense": ("dense", "array", "own"),
    "dense, single": ("dense", "single", "own"),
    "dense, to cells": ("dense", "array", "cells"),
    "compressed": ("low-rank", "array", "own"),
    "compressed, to cells": ("low-rank", "array", "cells"),
    "factors": ("low-rank", "tucker", "own"),
    "exact CP": ("low-rank", "cp", "own"),
    "streamed": ("dense", "dask", "own"),
    "streamed, to cells": ("dense", "dask", "cells"),
    "scattered": ("low-rank", "array", "scattered"),
    "scattered, factors": ("low-rank", "tt", "scattered"),
    "scan": ("dense", "array", "plane"),
    "scattered scan": ("dense", "array", "scattered"),
    "split scan": ("dense", "array", "lattice inside"),
    "scattered split scan": ("dense", "array", "scattered inside"),
}


@pytest.fixture(autouse=True)
def _nothing_is_too_small(monkeypatch):
    monkeypatch.setattr(assembly, "_WORTH_FITTING", 0)
    prefer(monkeypatch, is_in_blocks)
    monkeypatch.setattr(tiling, "_LEAST_BLOCK", 2**10)
    prefer(monkeypatch, is_scan)


def random_values(random, form, shape, count, accuracy):
    """Material in a random part of its box, with more noise than compression may leave out."""
    if form in ("tucker", "cp", "tt"):
        return [random_tensor(random, form, shape, rank=9, decay=0.3) for _ in range(count)]
    ends = [np.sort(random.choice(n + 1, 2, replace=False)) for n in shape]
    part = tuple(slice(*pair) if random.random() < 0.6 else slice(None) for pair in ends)
    waves = [
        np.cos(random.uniform(0, 2.5 * random.random() ** 3, (count, 1)) * np.arange(n))
        for n in shape
    ]
    values, whole = np.zeros((*shape, count)), np.einsum("ci,cj,ck->ijkc", *waves)
    values[part] = (
        whole + 5 * accuracy * np.mean(whole**2) ** 0.5 * random.standard_normal(whole.shape)
    )[part]
    values = [values[..., c] for c in range(count)]
    if form == "dask":
        return [da.from_array(each, 30) for each in values]
    return [native(each, "float32" if form == "single" else "float64") for each in values]


def random_target(random, kind, grid, normal):
    """Cells that meet the magnet, or points on one side of it, which crowd in places."""
    if kind == "cells":
        return tld.Grid((9, 7, 8), grid.cell, np.multiply(grid.cell, random.integers(-3, 3, 3)))
    places = [e[-1] * (random.random() + random.uniform(-1, 1, 60) ** 5) for e in grid.edges]
    if kind == "lattice inside":
        return tld.Points(*(own[:17] for own in places))
    if kind == "scattered inside":
        return tld.Points.scattered(np.transpose(places))
    lifts = 1e-9 * random.uniform(2, 6) * random.uniform(1, 1.5, 60 if kind == "scattered" else 1)
    places[normal] = grid.edges[normal][-1] + lifts if random.random() < 0.5 else -lifts
    if kind == "scattered":
        return tld.Points.scattered(np.transpose(places))
    return tld.Points(*places) if kind == "plane" else None


def as_array(value):
    if isinstance(value, list):
        return np.stack([host(part.dense()) for part in value], axis=-1)
    return value.compute() if is_dask(value) else host(value)


class Problem:
    def __init__(self, name, way, seed):
        self.random = random = np.random.default_rng([seed, *f"{name}{way}".encode()])
        (method, self.form, kind), normal = WAYS[way], random.integers(3)
        sides = random.integers(1, 9), random.integers(50, 70), random.integers(45, 90)
        self.grid = tld.Grid(np.roll(sides, normal), 1e-9 * random.uniform(0.7, 1.4, 3))
        self.quantity, self.accuracy = QUANTITIES[name], 10.0 ** -random.integers(2, 6)
        self.target = random_target(random, kind, self.grid, normal)
        self.operator = RowOperator(self.quantity, self.grid, 1e-14, self.target, method)
        self.reference = RowOperator(self.quantity, self.grid, 1e-15, self.target, "dense")
        self.source = self.components(self.grid, self.quantity.convolution.inputs)
        self.task = self.operator._task(self.quantity, self.source)
        self.dtype = self.source.dtype

    def components(self, grid, count):
        values = random_values(self.random, self.form, grid.shape, count, self.accuracy)
        operator = RowOperator(PRIVATE[("charge field", "curl along z", "curl")[count - 1]], grid)
        return operator._checked(values if count > 1 else values[0], None).components

    def exact_result(self):
        values = native(host(self.source.array()), "float64")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(planner, "STRATEGIES", planner.STRATEGIES[:1])
            result = full(self.reference(values if values.shape[3] > 1 else values[..., 0]))
        return result.reshape(self.task.interaction.output_shape) / self.quantity.constant


def check(estimate, found, expected):
    allowed = estimate.error + estimate.lost + 1e-13 * estimate.scale
    assert np.linalg.norm(found - expected) <= allowed < math.inf
    norm = estimate.measure(math.inf) if estimate.measure else estimate.norm
    assert norm <= 1.5 * np.linalg.norm(found)  # a CP sum's is estimated from samples


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))]


@pytest.mark.covering(3)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", QUANTITIES)
def test_a_result(name, way, seed):
    """A fine ``tol`` leaves the route's own bound, and a coarse one adds the projection's."""
    problem = Problem(name, way, seed)
    expected, task = problem.exact_result(), problem.task
    tasks = [replace(task, format="cp" if way == "exact CP" else "dense")]
    if expected.ndim == 4 and problem.form != "dask":
        tasks.append(replace(task, format="tucker", tol=min(300 * problem.accuracy, 0.3)))
    for task in tasks:
        estimate = attempt(task, None, problem.accuracy, problem.dtype)
        check(estimate, as_array(estimate.value), expected)
        if name in PUBLIC and name != "flux density":
            assert np.linalg.norm(expected) <= estimate.scale + estimate.error


@pytest.mark.covering(3)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("way", [way for way, how in WAYS.items() if how[2] in ("own", "cells")])
@pytest.mark.parametrize("name", ["field", "mean charge potential", "mean curl"])
def test_an_integral(name, way, seed):
    problem = Problem(name, way, seed)
    place, source, result = problem.target or problem.grid, problem.source, problem.exact_result()
    others = [problem.components(place, result.shape[3]), *[source] * (problem.target is None)]
    for other in others:
        volume = np.prod(place.cell) / problem.task.placement.unit**3
        task = replace(problem.task, format=None, other=other)
        estimate = whole_step(task, problem.accuracy, problem.dtype).integral(source, other, 1)
        check(estimate, float(estimate.value), volume * np.vdot(host(other.array()), result))


@pytest.mark.covering(2)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("way", ["dense", "compressed", "factors", "streamed"])
def test_a_density(way, seed, monkeypatch):
    monkeypatch.setattr(density, "_is_quicker_dense", lambda *_: False)
    problem = Problem("field", way, seed)
    task, how = problem.task, (problem.accuracy, "float64")
    expected = (host(problem.source.array()) * problem.exact_result()).sum(3, keepdims=True)
    for estimate in (
        density._of_arrays(task, way == "streamed", *how),
        density._of_factors(replace(task, format="tucker"), *how),
    ):
        check(estimate, as_array(estimate.value), expected)


# Random input is far from the worst, so that one term of a bound can hide the lack of another.
# In the cases below, each error lies in the very direction that the next step magnifies.


def test_bounds_follow_sums_and_maps():
    ones = np.ones(4) / 2  # of norm 1
    first = Estimate((10 + 1 + 2) * ones, 13.0, 20.0, error=1.0, lost=2.0)
    second = Estimate((20 + 4 + 8) * ones, 32.0, 40.0, error=4.0, lost=8.0)
    both = first + second
    assert (both.norm, both.scale) == (45, 60)
    assert both.error + both.lost == np.linalg.norm(both.value - 30 * ones)
    tripled = first.mapped(lambda value: 3 * value + 0.1 * 60 * ones, 3.0, accuracy=0.1)
    assert tripled.scale == 60
    assert tripled.error + tripled.lost == np.linalg.norm(tripled.value - 30 * ones)


def test_a_scan_counts_an_error_of_its_lattice_at_every_target():
    x, grid = np.linspace(5, 25, 200), tld.Grid((30, 30, 1), 1.0)
    operator = RowOperator(PUBLIC["field"], grid, target=tld.Points(x, x, 9))
    task = operator._task(PUBLIC["field"], Components.of_array(native(np.ones((30, 30, 1, 3)))))
    step = whole_step(task, 1e-6, "float64")
    chain = getattr(step, "steps", [step])[0]
    size = np.linalg.norm(miss := np.ones(chain.step.interaction.output_shape))
    chain.step.apply = lambda *_: Estimate(native(miss), size, size, size)
    check(found := chain.apply(task.source, 1), host(found.value), 0)


@pytest.mark.parametrize("way", ["compressed", "compressed, to cells"])
def test_the_source_term_counts_the_compression(way):
    problem = Problem("flux density", way, 0)
    task = problem.task
    estimate = in_factors(task.interaction, task.source, problem.accuracy)
    miss = np.linalg.norm(
        as_array(estimate.value) - host(at_targets(task.interaction, task.source))
    )
    assert 0 < miss <= estimate.error * (1 + 1e-6)


def test_what_compression_leaves_out_counts_where_it_matters_most():
    """Along a periodic axis, a wave of the component along it has the field -M exactly."""
    grid, accuracy = tld.Grid((16, 8, 8), 1.0, periodic="xyz"), 2e-3
    x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
    strong, faint = (
        np.stack([w, 0 * w, 0 * w], axis=-1) for w in (np.cos(np.pi * y / 4), (-1) ** (x - 0.5))
    )
    source, probe = (Components.of_array(native(M)) for M in (strong + 1e-3 * faint, faint))
    given = compressed(source, input_limits(accuracy))
    assert given.ranks == (1, 1, 1)
    source.kept[input_limits(1e-12).tol] = source.kept[input_limits(1e-13).tol] = given

    def request(target):
        task = RowOperator(PUBLIC["field"], grid, None, target)._task(PUBLIC["field"], source)
        return request_for(task, 1e-12, "float64", None)

    route, whole = LowRankRoute(request(None)), np.sum(faint**2)
    for *pair, expected in [(source, probe, 1e-3), (probe, source, 1e-3), (source, source, 1e-6)]:
        estimate = route.integral(*pair, 1)
        check(estimate, float(estimate.value), -expected * whole)
    of_array = request(tld.Points.scattered([[0.5, 0.5, 0.5]]))
    of_factors = of_array._replace(form=of_array.form._replace(kind="factors"))
    estimate, exact = (ScatteredRoute(each).apply(source, 1) for each in (of_factors, of_array))
    assert estimate.error > 1e-6 * estimate.scale
    check(estimate, host(estimate.value), host(exact.value))


def test_a_density_counts_the_errors_of_both_its_factors_at_the_peak_of_the_other(monkeypatch):
    spike = np.zeros((6, 5, 4, 3))
    spike[2, 2, 2] = 100
    operator = RowOperator(PUBLIC["field"], tld.Grid(spike.shape[:3], 1.0))
    task = operator._task(PUBLIC["field"], Components.of_array(native(spike)))
    exact, size = compressed(task.source, input_limits(1e-12)), np.linalg.norm(spike)
    wrong = Estimate(native(spike), size, size, error=size)  # in place of a field of zero
    monkeypatch.setattr(density, "_field", lambda *_: wrong)
    estimate = density._of_arrays(task, False, 1e-3, "float64")
    check(estimate, host(estimate.value), 0)
    H = replace(wrong, value=exact.tuckers)
    assert density._unformed_product(exact, H).error >= 0.999 * 3e4
    exact = exact._replace(error=size)
    assert density._unformed_product(exact, replace(H, error=0.0)).error >= 0.999 * 3e4
