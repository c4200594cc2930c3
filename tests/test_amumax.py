"""amumax's folders, laid out here as its writers do it, with no help from zarr."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import tensorly_demag as tld

from .helpers import error, full, native, noise
from .test_cli import run  # noqa: F401

h5py, zarr = pytest.importorskip("h5py"), pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = tld.Grid((6, 4, 2), (2e-9, 3e-9, 5e-9))
TIMES = [0, 1e-10, 2.5e-10]
STATES = np.float32([8e5 * noise(GRID.shape) + 1e5 * n for n in range(3)])
KINDS = ["zarr", "chunked", "hdf5"]


def store(kind, arrays=(("m", STATES),), **attributes):
    root = Path("run.zarr")
    root.mkdir(exist_ok=True)
    mesh = dict(zip(["dx", "dy", "dz"], GRID.cell), PBCx=0, PBCy=0, PBCz=0)
    (root / ".zattrs").write_text(json.dumps(mesh | attributes))
    (root / "table").mkdir(exist_ok=True)
    for name, values in arrays:
        (folder := root / name).mkdir()
        values, times = np.float32(values).transpose(0, 3, 2, 1, 4), TIMES[: len(values)]
        if kind == "hdf5":
            with h5py.File(folder / f"{name}.h5", "w") as file:
                file.update({str(n): step for n, step in enumerate(values)}, t=times)
        else:
            (root / ".zgroup").write_text('{"zarr_format": 2}')
            (folder / ".zattrs").write_text(json.dumps({"t": times}))
            write_chunks(folder, values, (1, 1, 2, 3, 1) if kind == "chunked" else None)
    return root


def write_chunks(folder, values, chunks):
    from numcodecs import Zstd

    chunks = chunks or (1, *values.shape[1:])
    header = {"chunks": chunks, "compressor": {"id": "zstd", "level": 1}, "dtype": "<f4"}
    header |= {"fill_value": 0, "filters": None, "order": "C", "shape": values.shape}
    (folder / ".zarray").write_text(json.dumps(header | {"zarr_format": 2}))
    for key in itertools.product(*(range(n // size) for n, size in zip(values.shape, chunks))):
        block = values[tuple(slice(k * size, (k + 1) * size) for k, size in zip(key, chunks))]
        (folder / ".".join(map(str, key))).write_bytes(Zstd(1).encode(block.tobytes()))


def energy(M, grid=GRID):
    return pytest.approx(float(tld.demag_energy(native(np.float64(M)), grid)), 1e-7, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_each_time_is_a_record(kind, run):  # noqa: F811
    root = store(kind, [("B_demag", STATES / 1e6), ("m", STATES)])
    for path in [root, root / "m", *(root / "m").glob("*.h5")]:
        records = run(f"energy {path} --json")
        assert [(r["segment"], r["time"]) for r in records] == list(enumerate(TIMES))
        assert [r["energy"] for r in records] == list(map(energy, STATES))
        data = tld.io.read(path, segment=-1)
        assert (data.grid, data.time, error(data.values, STATES[2])) == (GRID, TIMES[2], 0)
    assert "run.zarr[1]: t = 1e-10 s: " in run("energy .", 1, notes=2)
    with pytest.raises(ValueError, match="3 times: choose one with segment="):
        tld.io.read(root)
    assert "skipped" in run(f"energy {root} --array B_demag --segment 0", 1)
    assert "'B_demag', 'm': name one" in run(f"energy {root} --array none", 1)


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_each_time_has_its_own_output(kind, run):  # noqa: F811
    root = store(kind)
    assert "several times" in run(f"field {root} -o H.ovf", 2)
    run(f"field {root} -o out/")
    run(f"field {root} --segment 1 -o H.ovf")
    alone, among = tld.io.read("H.ovf"), tld.io.read("out/run_000001_field.ovf")
    assert (error(alone.values, full(among.values)), among.time) == (0, TIMES[1])
    assert run(f"compress {root} --segment 0 --json")[0]["input_bytes"] == STATES[0].nbytes


@pytest.mark.parametrize("attributes", [{"PBCx": 5, "PBCz": 1}, {"PBC": [5, 0, 1]}])
def test_periodic_axes_and_a_stored_msat(attributes, run):  # noqa: F811
    m = STATES / np.linalg.norm(STATES, axis=4, keepdims=True)
    Ms = 8e5 + 1e5 * np.indices((2, *GRID.shape, 1)).sum(0)
    root = store("zarr", [("m_relaxed", m), ("Msat", Ms), ("anisU", m)])
    mesh = dict(zip(["dx", "dy", "dz"], GRID.cell))
    (root / ".zattrs").write_text(json.dumps(mesh | attributes))
    periodic = tld.Grid(GRID.shape, GRID.cell, periodic="xz")
    for flag, grid in (("", periodic), ("--periodic none", GRID)):
        found = [record["energy"] for record in run(f"energy {root} {flag} --json")]
        assert found == [energy(np.float64(m[n]) * Ms[min(n, 1)], grid) for n in range(3)]


def test_what_pyzfn_and_h5py_save(run):  # noqa: F811
    stacked, cell = STATES.transpose(0, 3, 2, 1, 4), dict(zip(["dx", "dy", "dz"], GRID.cell))
    zarr.save_array("new.zarr/state", stacked)
    zarr.open_group("new.zarr", mode="a").attrs.update(cell)
    with h5py.File("new.h5", "w") as file:
        file["m"], file["table/t"] = stacked, TIMES
        file.attrs.update(cell)
    for path in ("new.zarr", "new.h5"):
        assert [r["energy"] for r in run(f"energy {path} --json")] == list(map(energy, STATES))


def test_a_run_that_was_stopped_or_damaged(run):  # noqa: F811
    root = store("chunked", dx=None)
    with pytest.raises(ValueError, match=r"dx, dy and dz.*cell="):
        tld.io.read(root, segment=0)
    (root / "m/1.0.0.0.0").unlink()
    with pytest.warns(UserWarning, match="1 of the 24 chunks"):
        tld.io.read(root, 1e-9, segment=1)
    for chunk in (root / "m").glob("2.*"):
        chunk.unlink()
    (root / "m/0.0.0.0.0").write_bytes((root / "m/0.0.0.0.0").read_bytes()[:-9])
    for segment in (0, 2):
        with pytest.raises(ValueError, match=r"run\.zarr: it is truncated"):
            tld.io.read(root, 1e-9, segment=segment)
    for name in ("m/.zarray", ".zattrs"):
        (root / name).write_text('{"dx": 1')
        assert "damaged" in run(f"energy {root} --cell 1nm", 1)


@pytest.mark.parametrize("count", [float("nan"), float("inf"), None, "n/a", -1])
def test_a_count_of_images_that_is_none_is_refused_by_name(count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="PBCy must be a number of images"):
        tld.io.read(store("zarr", PBCy=count), segment=0)
