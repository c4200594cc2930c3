"""The one loop that keeps the promise of tol, and the shape of the code around it."""

import inspect
import math
import re

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._algebra.fields import Components
from tensorly_demag._algebra.formats import Tucker
from tensorly_demag._core.budget import BUDGET
from tensorly_demag._kernel.quantities import FIELD
from tensorly_demag._operator.accuracy import Goal, within
from tensorly_demag._operator.attempts import attempt
from tensorly_demag._routes.dense.array_engine import ArrayConvolver
from tensorly_demag._routes.dense.native_engine import NativeConvolver
from tensorly_demag._routes.estimate import Estimate

from . import exact
from .helpers import (
    ROOT,
    ROUTES,
    error,
    full,
    host,
    native,
    noise,
)


def test_the_budget_adds_up_and_is_the_one_in_the_manual():
    assert math.fsum(BUDGET) == pytest.approx(1, 1e-15)
    rows = re.findall(r"^(\w+) +(0\.\d+) ", (ROOT / "doc/method.rst").read_text("utf-8"), re.M)
    assert {step.lower(): float(share) for step, share in rows} == BUDGET._asdict()


def attempts(norm, dtype="float64", tol=1e-6, rounding=4e-7):
    """What the loop asks of a route whose error is just its accuracy, on an input of norm 1."""
    asked = []

    def route(accuracy, dtype):
        asked.append((pytest.approx(accuracy, 1e-9, 0), dtype))
        is_single = dtype == "float32"
        return Estimate(
            0.0, norm, 1.0, accuracy + rounding * is_single, single=1.0 if is_single else None
        )

    within(Goal(tol, dtype, "dense", None, 1e-8), route)
    return asked


def test_a_weak_result_is_repeated_at_a_power_of_ten_and_no_finer_than_needed():
    assert attempts(0.03) == [(1e-8, "float64")]
    assert attempts(0.02) == [(1e-8, "float64"), (1e-9, "float64")]
    assert attempts(1e-4) == [(1e-8, "float64"), (1e-11, "float64")]
    assert attempts(0.0) == [(1e-8, "float64"), (1e-15, "float64")]


def test_single_precision_is_tried_first_where_it_may_do():
    assert attempts(0.5, "float32") == [(1e-8, "float32")]
    assert attempts(0.4, "float32") == [(1e-8, "float32"), (1e-8, "float64")]
    assert attempts(1.0, "float32", tol=3e-7) == [(1e-8, "float64")]


@pytest.mark.parametrize("format", ["tucker", "tt", "dense"])
@pytest.mark.parametrize(("error", "lost"), [(0, 0), (0.35, 0), (0.35, 0.25), (0, 0.25)])
def test_truncation_spends_what_the_steps_before_it_leave(error, lost, format):
    values, tol = 0.97 ** np.arange(300), 1e-2
    # The last mode that is truncated can use all that is left.
    core = native(np.expand_dims(np.diag(values), 2 if format == "dense" else 0))
    norm = np.linalg.norm(values)
    tucker = Tucker([core, *(native(np.eye(n)) for n in core.shape)])
    estimate = Estimate([tucker], norm, norm, error * tol * norm, lost * tol * norm)
    found = within(Goal(tol, "float64", format, None, 1e-4), lambda *_: estimate)
    dropped = np.linalg.norm(host(found.value[0].dense()) - host(core)) / (tol * norm)
    assert found.lost == pytest.approx(math.hypot(lost, dropped) * tol * norm)
    assert 0.65 < error + math.hypot(lost, dropped) <= 0.7


def test_a_cp_sum_whose_terms_cancel_is_not_stored_in_single_precision():
    grid, random = tld.Grid((12, 10, 8), 1.0), np.random.default_rng(0)
    factors = [
        random.standard_normal((n, 1)) + [0, 1e-5] * random.standard_normal((n, 1))
        for n in grid.shape
    ]
    given = (native([1, -1], "float32"), [native(each, "float32") for each in factors])
    M = np.einsum("r,ir,jr,kr->ijk", *(host(a).astype(float) for a in (given[0], *given[1])))
    H = tld.demag_field([given] * 3, grid, 1e-5)
    found = [np.einsum("r,ir,jr,kr->ijk", *(host(a).astype(float) for a in (w, *f))) for w, f in H]
    assert error(np.stack(found, -1), exact.uniform_field(np.stack([M] * 3, -1), grid.cell)) < 1e-5


@pytest.mark.parametrize("method", ROUTES)
def test_singular_targets_do_not_count_in_the_norm(method):
    grid, M = tld.Grid((3, 3, 2), 1.0), noise((3, 3, 2))
    operator = tld.DemagOperator(
        grid, 1e-6, tld.Points([0, 40], 1.5, [2, 30]), method, on_edge="nan"
    )
    H = full(operator.field(native(M), 7.0))
    singular = np.isnan(H[..., 0])
    expected = exact.point_field(M, grid, operator.target)
    assert singular.sum() == 1
    assert error(H[~singular], 7 * expected[~singular]) < 1e-6
    estimate = attempt(
        operator._task(FIELD, Components.of_array(native(M))), singular, 1e-12, "float64"
    )
    assert estimate.norm == pytest.approx(np.linalg.norm(expected[~singular]), 1e-5)


@pytest.mark.parametrize(("size", "cell"), [(1e-170, 1e30), (1e170, 1e-30)])
def test_an_energy_whose_squares_leave_the_range_of_doubles(size, cell):
    M = noise((5, 4, 3))
    usual = float(tld.demag_energy(native(M), tld.Grid((5, 4, 3), 1.0)))
    found = float(tld.demag_energy(native(size * M), tld.Grid((5, 4, 3), cell)))
    assert found == pytest.approx(usual * (size * cell**3) * size, 1e-8, 0)


@pytest.mark.parametrize("size", [1e-41, 1e36])
def test_single_precision_is_left_where_its_range_ends(size):
    grid, M = tld.Grid((40, 30, 2), 1.0), (noise((40, 30, 2)) + 3).astype("float32")
    given = M * np.float32(size)
    H = full(tld.demag_field(native(given), grid, Ms=1e-6 if size > 1 else 1e6))
    expected = exact.uniform_field(given.astype(float), grid.cell)
    assert error(H, expected * (1e-6 if size > 1 else 1e6)) < 1e-5


@pytest.mark.parametrize("is_scan", [False, True])
def test_the_engine_is_at_most_ten_calls_down(is_scan, monkeypatch, switch):
    switch("numpy")
    depths = []
    for plan in (NativeConvolver, ArrayConvolver):

        def apply(*arguments, original=plan.apply):
            files = [frame.filename for frame in inspect.stack(0)]
            ours = [name for name in files if "tensorly_demag/_" in name.replace("\\", "/")]
            depths.append(len([name for name in ours if "torch_modes" not in name]) + 2)
            return original(*arguments)

        monkeypatch.setattr(plan, "apply", apply)
    x, M = np.linspace(-5, 90, 300), native(noise((80, 80, 2)))
    operator = tld.DemagOperator(
        tld.Grid((80, 80, 2), 1.0), 1e-4, tld.Points(x, x, 9) if is_scan else None
    )
    operator.flux_density(M), operator.field(M), operator.field(M, output="dense")
    assert len(depths) == 3
    assert max(depths) <= 10  # with the guard against torch's modes, and the engine's own call
