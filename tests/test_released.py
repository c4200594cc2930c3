"""Programs and pickles of every release keep working."""

import json
import pickle

import numpy as np
import pytest

import tensorly_demag as tld

from . import surface
from .helpers import error, full, native, noise

releases = pytest.mark.parametrize(
    "release", [path.stem.partition("_")[2] for path in sorted(surface.DATA.glob("surface_*"))]
)


def recorded(release, part):
    return json.loads((surface.DATA / f"surface_{release}.json").read_text())[part]


@releases
def test_signatures_only_gain_optional_keywords(release):
    now = surface.signatures()
    for name, old in recorded(release, "signatures").items():
        assert name in now
        new = now[name]
        if old is not None:
            # A parameter that was required may gain a default.
            required = {p[0]: p[2] for p in old if "_empty" in p[2]}
            new = [[*p[:2], required.get(p[0], p[2])] for p in new]
            placed = [p for p in old if p[1] != "KEYWORD_ONLY"]
            assert new[: len(placed)] == placed, name
            assert all(p in new for p in old), name
            assert not [p for p in new if p not in old and "_empty" in p[2]], name


@releases
def test_flags_keep_their_form(release):
    assert recorded(release, "flags").items() <= surface.flags().items()


@releases
def test_pickles_load_whole(release):
    pytest.importorskip("numpy", "1.26.1", reason="it cannot read the arrays that NumPy 2 pickles")
    old = pickle.loads((surface.DATA / f"objects_{release}.pickle").read_bytes())
    new = surface.stored_objects()
    for key in ("even", "uneven", "points"):
        assert (old[key], hash(old[key]), repr(old[key])) == (
            new[key],
            hash(new[key]),
            repr(new[key]),
        )
        assert all(map(np.array_equal, old[key].centres, new[key].centres))
    assert repr(old["data"]) == repr(new["data"])
    assert np.array_equal(old["data"].values, new["data"].values)
    for key in ("used", "with target"):
        M = native(noise(new[key].grid.shape))
        assert repr(old[key]) == repr(new[key])
        assert np.array_equal(full(old[key].field(M)), full(new[key].field(M)))
    M = native(new["data"].values)
    assert error(old["partial"](M), full(tld.demag_field(M, new["even"]))) == 0
    assert error(old["estimator"].fit_transform(M), full(M)) < 1e-3
    assert vars(old["term"]) == vars(new["term"])
    assert old["names"].items() <= new["names"].items()


def test_pickled_bodies_sources_and_results_load_whole():
    pytest.importorskip("numpy", "1.26.1", reason="it cannot read the arrays that NumPy 2 pickles")
    old = pickle.loads((surface.DATA / "objects_2745b9d.pickle").read_bytes())
    new = surface.stored_objects()
    for key, count in (("filled", slice(3)), ("charges", 0), ("currents", slice(3))):
        M = native(noise(new[key].grid.shape)[..., count])
        assert error(old[key].field(M), full(new[key].field(M))) < 1e-8
    assert np.array_equal(*(tld.shapes.fractions(o["shape"], o["uneven"]) for o in (old, new)))
    assert [type(old[key]) for key in ("relaxation", "iron")] == [
        type(new[key]) for key in ("relaxation", "iron")
    ]
    assert error(old["relaxation"].m, full(new["relaxation"].m)) < 1e-3
    assert list(old["relaxation"].energies) == list(new["relaxation"].energies)
    assert error(old["iron"].B, full(new["iron"].B)) < 1e-3


def test_pickled_magnets_loops_and_parts_load_whole():
    pytest.importorskip("numpy", "1.26.1", reason="it cannot read the arrays that NumPy 2 pickles")
    old = pickle.loads((surface.DATA / "objects_0.5.0.pickle").read_bytes())
    new = surface.stored_objects()
    assert old["graded"] == new["graded"]
    m = native(noise(new["even"].shape))
    assert error(old["magnet"].effective_field(m), full(new["magnet"].effective_field(m))) < 1e-12
    for name in ("applied", "mean", "energy", "m"):
        assert error(getattr(old["loop"], name), full(getattr(new["loop"], name))) < 1e-4
    grid = tld.Grid((6, 6, 6), 0.25, (0.25, -0.25, 0.25))
    found = [tld.solve_magnetostatics(grid, parts=[each["part"]]).B for each in (old, new)]
    assert error(found[0], full(found[1])) < 1e-12


def test_pickled_lazy_results_can_still_be_computed():
    """They are the field of a wire of noise, and hold a graph of the dask that wrote them."""
    pytest.importorskip("dask", "2026.11")
    old = pickle.loads((surface.DATA / "lazy_2745b9d.pickle").read_bytes())
    expected = full(tld.demag_field(native(noise((600, 1, 1))), tld.Grid((600, 1, 1), 1.0)))
    assert all(error(old[way].compute(), expected) < 1e-3 for way in ("blocks", "sweeps"))
