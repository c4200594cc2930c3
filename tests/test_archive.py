import json

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag.io import load, save

from .helpers import FORMATS, ROOT, arrays_of, format_of, full, host, noise, random_state

PLACES = [
    tld.Grid((4, 3, 2), (1e-9, 0.1, 3), (0.1, -2, 0), "xz"),
    tld.Grid.from_edges(np.linspace(0.1, 0.7, 5), [0, 1, 3, 4], [0, 1, 2], "y"),
    tld.Points([3, 1, 2, 0], [0, 1, 2], [5, 9]),
]


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
@pytest.mark.parametrize("grid", PLACES)
@pytest.mark.parametrize("format", FORMATS)
def test_round_trip_is_exact(format, grid, dtype, tmp_path):
    M = random_state(0, format, grid.shape, dtype)
    one = M[..., 0] if format == "dense" else M[0]
    for values in (M, one, [one, one]):
        save(tmp_path / "m.npz", values, grid, "µT", title="a\nb")
        data = load(tmp_path / "m.npz")
        assert (data.grid, data.unit, data.title, type(data.values)) == (
            grid,
            "µT",
            "a\nb",
            type(values),
        )
        pairs = zip(values, data.values) if isinstance(values, list) else [(values, data.values)]
        for saved, loaded in pairs:
            for a, b in zip(arrays_of(saved), arrays_of(loaded), strict=True):
                assert host(b).dtype == dtype
                assert np.array_equal(host(a), host(b))


def test_format_version_1_still_opens():
    """The file stands for users' data: never regenerate it."""
    data = load(ROOT / "tests/data/archive_v1.npz")
    assert data.grid == tld.Grid.from_edges([0, 1, 2], [0, 2, 4, 6], [0, 1, 3], periodic="x")
    assert (data.unit, data.title, data.description) == ("A/m", "version 1", "one of each format")
    assert [format_of(part) for part in data.values] == FORMATS
    outer = np.einsum("i,j,k", [1, 2], [3, 4, 5], [6, 7])
    assert np.array_equal(full(data.values), outer[..., None] * np.arange(1, 5))


def test_format_version_2_still_opens():
    """The file stands for users' data: never regenerate it."""
    data = load(ROOT / "tests/data/archive_v2.npz")
    assert data.grid == tld.Points.scattered([[0, 1, 2], [3, 4, 5]])
    assert host(data.values).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_the_archives_of_2745b9d_still_open():
    """The files stand for users' data: never regenerate them."""
    data = load(ROOT / "tests/data/archive_2745b9d.npz")
    assert data.grid == tld.Grid.from_edges([0, 1, 2], [0, 2, 4, 6], [0, 1, 3], "y")
    assert (data.unit, data.title) == ("A/m", "2745b9d")
    assert np.array_equal(host(data.values[0]), noise(data.grid.shape)[..., 0])
    for part, format in zip(data.values[1:], FORMATS[1:], strict=True):
        assert format_of(part) == format
        assert np.array_equal(full(part), full(random_state(0, format, data.grid.shape)[0]))
    data = load(ROOT / "tests/data/archive_2745b9d_scattered.npz")
    assert (data.grid, data.unit) == (tld.Points.scattered([[0, 1, 2], [3, 4, 5]]), "T")
    assert np.array_equal(host(data.values), noise((2,)))


def test_only_scattered_points_need_version_2(tmp_path):
    save(tmp_path / "m.npz", random_state(0, "dense", (4, 3, 2)), PLACES[2])
    assert json.loads(str(np.load(tmp_path / "m.npz")["header"]))["version"] == 1


def test_bad_archives(tmp_path):
    path = tmp_path / "m.npz"
    save(path, random_state(0, "tucker", (4, 3, 2)), PLACES[0])
    good, arrays = path.read_bytes(), dict(np.load(path))
    future = json.dumps(json.loads(str(arrays["header"])) | {"version": 3})
    for changes, message in [
        ({"header": np.array(future)}, "version is 3.*upgrade"),
        ({"tensor0_0": np.array([print], object)}, "pickle"),
        ({"tensor0_1": np.ones((9, 2))}, "shape"),
    ]:
        np.savez(path, **(arrays | changes))
        with pytest.raises(ValueError, match=message):
            load(path)
    np.savez(path, other=1)
    for content in (path.read_bytes(), good[:-40], b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"m\.npz cannot be loaded"):
            load(path)
