"""The plans that users hold, and the explanation of a call."""

import gc
import re
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import tensorly as tl
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._native.library import engine
from tensorly_demag._operator import prepared
from tensorly_demag._routes import engines
from tensorly_demag._routes.dense import assembly
from tensorly_demag._routes.dense.route import DenseRoute

from . import exact
from .helpers import error, full, host, is_scan, native, noise, prefer, random_state, unit_cube

FILM = tld.Grid((12, 7, 1), (2e-9, 3e-9, 1e-9))
BOX = tld.Grid((6, 5, 4), 1.0)
QUANTITIES = {
    tld.DemagOperator: ["field", "flux_density", "potential", "vector_potential", "energy"],
    tld.PoissonOperator: ["field", "potential", "energy"],
    tld.OerstedOperator: ["field", "vector_potential", "energy"],
}
PLACES = {
    "layers": (tld.Grid.from_edges(range(6), range(5), [0, 1, 1.5, 4]), {}),
    "uneven": (tld.Grid.from_edges(*[[0, 1, 1.5, 4]] * 3), {}),
    "periodic": (tld.Grid((6, 5, 4), 1.0, periodic="xy"), {}),
    "body": (BOX, {"fill": tld.shapes.Ellipsoid((2.9, 2.2, 1.9), (3, 2.5, 2))}),
    "cells": (BOX, {"target": tld.Grid((3, 2, 2), 0.7, (1, 1, 3))}),
    "lattice": (BOX, {"target": tld.Points([0.3, 1.4, 9], [2.2, 3.1], 3.7)}),
    "scattered": (BOX, {"target": tld.Points.scattered(3 * abs(noise((9,))))}),
    "low-rank": (BOX, {"method": "low-rank"}),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_against_the_closed_form(dtype):
    M, operator = (8e5 * noise(FILM.shape)).astype(dtype), tld.DemagOperator(FILM)
    H, tol = exact.uniform_field(M.astype(float), FILM.cell), 1e-5 if dtype == "float32" else 1e-8
    field, energy = (operator.plan(native(0 * M), name) for name in ("field", "energy"))
    assert full(field(native(M))).dtype == host(energy(native(M))).dtype == dtype
    assert error(field(native(M)), H) < tol
    expected = -mu_0 / 2 * np.prod(FILM.cell) * np.vdot(M, H)
    assert float(energy(native(M))) == pytest.approx(expected, tol, 0)


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind, names in QUANTITIES.items() for name in names]
)
def test_every_quantity_of_every_operator_and_a_film_without_its_layer(kind, name):
    operator, M = kind(FILM), noise(FILM.shape)
    M = M[..., 0] if kind is tld.PoissonOperator else M
    for given in map(native, (M, M[:, :, 0])):
        found, expected = operator.plan(given, name)(given), getattr(operator, name)(given)
        assert type(found) is type(expected)
        assert error(host(found), host(expected)) < 1e-8


@pytest.mark.parametrize("place", PLACES)
def test_any_geometry_and_its_gradient(place, torch):
    grid, options = PLACES[place]
    operator, M = tld.DemagOperator(grid, **options), native(noise(grid.shape)).requires_grad_()
    for name in ["field", "flux_density", *["energy"] * ("target" not in options)]:
        plan, expected = operator.plan(M, name), getattr(operator, name)(M)
        assert error(host(plan(M.detach())), host(expected.detach())) < 1e-8
        weights = native(np.random.default_rng(0).standard_normal(expected.shape))
        gradients = (torch.autograd.grad(each, M, weights)[0] for each in (plan(M), expected))
        assert error(*map(host, gradients)) < 1e-7


def test_a_scan_and_its_gradient(torch, monkeypatch):
    prefer(monkeypatch, is_scan)
    grid, options = PLACES["scattered"]
    M = native(noise(grid.shape)).requires_grad_()
    found = tld.DemagOperator(grid, 1e-5, **options).plan(M)(M)
    expected = tld.DemagOperator(grid, **options).field(M)
    assert error(*(host(each.detach()) for each in (found, expected))) < 1e-5
    assert error(*(host(torch.autograd.grad(H.sum(), M)[0]) for H in (found, expected))) < 1e-5


@pytest.mark.parametrize("name", ["field", "flux_density", "energy"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_nan_is_passed_on(name, dtype):
    M = noise(BOX.shape).astype(dtype)
    M[1, 2, 3, 0] = np.nan
    assert np.isnan(host(tld.DemagOperator(BOX).plan(native(M), name)(native(M)))).all()


@pytest.mark.parametrize("size", [1e-41, 1e36])
def test_values_beyond_the_range_of_single_precision(size):
    M = (size * (noise((40, 30, 2)) + 3)).astype("float32")
    H = full(tld.DemagOperator(tld.Grid((40, 30, 2), 1.0)).plan(native(M))(native(M)))
    expected = exact.uniform_field(M.astype(float), (1, 1, 1))
    assert np.linalg.norm(H - expected) < 1e-5 * np.linalg.norm(M.astype(float)) + 1e-45 * M.size


def test_a_tight_tol_in_single_precision():
    grid, M = tld.Grid((40, 30, 2), 1.0), noise((40, 30, 2)).astype("float32")
    H = full(tld.DemagOperator(grid, 2e-7).plan(native(M))(native(M)))
    assert error(H, exact.uniform_field(M.astype(float), grid.cell)) < 1e-7
    with pytest.warns(tld.AccuracyWarning, match="the dtype is float32"):
        tld.DemagOperator(grid, 1e-9).plan(native(M))


def test_singular_points_are_refused_or_nan():
    M, target = native(noise(BOX.shape)), tld.Points([1, 1.5], 2, 1.5)
    with pytest.raises(ValueError, match="edge"):
        tld.DemagOperator(BOX, target=target).plan(M)
    H = full(tld.DemagOperator(BOX, target=target, on_edge="nan").plan(M)(M))
    assert np.isnan(H[0]).all() and np.isfinite(H[1]).all()


def test_refusals_name_their_cause():
    operator, M = tld.DemagOperator(BOX), noise(BOX.shape)
    plan, periodic = operator.plan(native(M)), tld.PoissonOperator(PLACES["periodic"][0])
    for call, given, kind, words in [
        (plan, native(M[:5]), ValueError, r"shape \(6, 5, 4, 3\); got \(5, 5, 4, 3\)"),
        (plan, native(M, "float32"), ValueError, "dtype float64; got float32"),
        (plan, random_state(0, "tucker", BOX.shape), TypeError, "one plain array; got list"),
        (plan, np.ma.masked_less(M, 0), TypeError, "one plain array; got MaskedArray"),
        (operator.plan, da.from_array(M), TypeError, "like is a dask array"),
        (operator.plan, native(M[:5]), ValueError, "to match the grid"),
        (operator.plan, native(M, int), ValueError, "float32 or float64; got int"),
        (lambda M: operator.plan(M, "force"), native(M), ValueError, "quantity must be one of"),
        (lambda rho: periodic.plan(rho, "energy"), native(M[..., 0]), ValueError, "sums to zero"),
    ]:
        with pytest.raises(kind, match=words):
            call(given)


def test_another_device_is_refused(torch):
    M = native(noise(BOX.shape))
    with pytest.raises(ValueError, match="device cpu; got meta"):
        tld.DemagOperator(BOX).plan(M)(M.to("meta"))


def test_a_plan_builds_and_plans_nothing_more_and_holds_no_input(monkeypatch):
    operator, M = tld.DemagOperator(FILM), native(noise(FILM.shape))
    like = M + 0
    plan, held = operator.plan(like), weakref.ref(like)
    del like
    gc.collect()
    assert held() is None
    expected = full(operator.field(M))
    monkeypatch.setattr(prepared, "plan", None)
    monkeypatch.setattr(assembly, "exact_if_free", None)
    assert np.array_equal(full(plan(M)), expected)


@pytest.mark.parametrize("disabled", ["", "native"])
def test_threads_may_call_a_plan_at_once(disabled, monkeypatch):
    monkeypatch.setenv("TENSORLY_DEMAG_DISABLE", disabled)
    states, name = [native(noise((64, 48, 2), seed)) for seed in range(8)], tl.get_backend()
    plan = tld.DemagOperator(tld.Grid((64, 48, 2), 1.0), threads=2).plan(states[0])
    expected = [full(plan(M)) for M in states]
    with ThreadPoolExecutor(4, initializer=tl.set_backend, initargs=(name, True)) as pool:
        assert all(map(np.array_equal, map(full, pool.map(plan, states * 10)), expected * 10))


def seconds_in(text):
    number, unit = re.search(r"Time: about ([\d.e+]+) (m?s)", text).groups()
    return float(number) * (1e-3 if unit == "ms" else 1)


def test_an_explanation_names_the_way_and_what_is_slow_and_computes_nothing(monkeypatch):
    monkeypatch.setattr(DenseRoute, "kernel", None)
    monkeypatch.setattr(engines, "Product", None)
    M, edges, wide = native(noise((30, 30, 30))), np.arange(31.0), np.arange(201.0)
    points = tld.Points.scattered(9 * abs(noise((5,))))
    texts = {
        words: operator.explain(given)
        for operator, given, words in [
            (tld.DemagOperator(unit_cube(30)), M, "The dense route takes every cell"),
            (
                tld.DemagOperator(tld.Grid.from_edges(*[edges**1.1] * 3), method="dense"),
                M,
                "axes are uneven",
            ),
            (
                tld.DemagOperator(tld.Grid.from_edges(wide, wide, edges[:5] ** 2), method="dense"),
                native(noise((200, 200, 4))),
                "every layer",
            ),
            (tld.DemagOperator(unit_cube(30), target=points), M, "Each of 5 scattered points"),
            (tld.DemagOperator(unit_cube(999)), random_state(0, "cp", (999,) * 3), "low-rank"),
        ]
    }
    for words, text in texts.items():
        assert words in text
        assert len(text.splitlines()) <= 8
        assert all(f"\n{label}: " in text for label in ("Time", "Memory", "Error"))
    even, uneven = map(seconds_in, list(texts.values())[:2])
    assert uneven > (10 if engine().width else 2) * even  # only even cells are compiled


def test_an_array_that_must_be_compressed_is_explained_with_its_ranks():
    operator = tld.DemagOperator(unit_cube(20), method="low-rank")
    rough, flat = map(operator.explain, map(native, [noise((20,) * 3), np.ones((20, 20, 20, 3))]))
    ranks = re.search(r"ranks of about \((\d+), (\d+), (\d+)\)", rough).groups()
    assert min(map(int, ranks)) > 10
    assert "about (1, 1, 1)" in flat
    assert "taken whole" not in rough
    film = tld.DemagOperator(tld.Grid((20, 20, 1), 1.0), method="low-rank")
    assert "about (20, 20, 1)" in film.explain(da.from_array(noise((20, 20, 1))))


def test_a_stream_is_explained_from_a_sample():
    reads, grid = [], tld.Grid((20_000, 20_000, 1), 1.0)
    M = da.random.default_rng(0).random((*grid.shape, 3), chunks=(500, 500, 1, 3))
    M = M.map_blocks(lambda block: reads.append(1) or block, meta=M._meta)
    text = tld.DemagOperator(grid, 1e-5).explain(M, "energy")
    assert text.startswith("The energy of blocks outside memory on 20000 x 20000 x 1 cells")
    assert seconds_in(text) > 1
    assert len(reads) <= 4


def test_the_array_engine_is_explained(monkeypatch):
    monkeypatch.setenv("TENSORLY_DEMAG_DISABLE", "native")
    text = tld.PoissonOperator(BOX).explain(native(noise(BOX.shape)[..., 0]), "potential")
    assert "array engine, as TENSORLY_DEMAG_DISABLE turns the compiled one off" in text
