"""The one loop that keeps the promise of tol, and the shape of the code around it."""

import inspect
import math
import re

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._core.budget import BUDGET
from tensorly_demag._operator.accuracy import Goal, within
from tensorly_demag._routes.dense.array_engine import ArrayPlan
from tensorly_demag._routes.dense.native_engine import NativePlan
from tensorly_demag._routes.estimate import Estimate

from .helpers import ROOT, native, noise


def test_the_budget_adds_up_and_is_the_one_in_the_manual():
    assert math.fsum(BUDGET) == pytest.approx(1, 1e-15)
    rows = re.findall(r"^(\w+) +(0\.\d+) ", (ROOT / "doc/method.rst").read_text("utf-8"), re.M)
    assert {step.lower(): float(share) for step, share in rows} == BUDGET._asdict()


def attempts(norm, dtype="float64", tol=1e-6, rounding=4e-7):
    """What the loop asks of a route whose error is just its accuracy, on an input of norm 1."""
    asked = []

    def attempt(accuracy, dtype):
        asked.append((pytest.approx(accuracy, 1e-9, 0), dtype))
        is_single = dtype == "float32"
        return Estimate(0.0, norm, 1.0, accuracy + rounding * is_single, is_single=is_single)

    within(Goal(tol, dtype, "dense", None, 1e-8), attempt)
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


@pytest.mark.parametrize("is_scan", [False, True])
def test_the_engine_is_at_most_ten_calls_down(is_scan, monkeypatch, switch):
    switch("numpy")
    depths = []
    for plan in (NativePlan, ArrayPlan):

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
