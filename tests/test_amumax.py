"""amumax's folders, laid out here as its writers do it, with no help from zarr."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import tensorly_demag as tld
from tensorly_demag._core import memory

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
def test_three_times_the_array_must_fit(kind, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(memory, "CHUNK", 0)  # or so small an array would always be let through
    root, needed = store(kind), 3 * 8 * STATES[0].size / 0.8
    limit(1.1 * needed)
    assert tld.io.read(root, segment=0).grid == GRID
    limit(0.9 * needed)
    with pytest.raises(MemoryError, match="the test's limit"):
        tld.io.read(root, segment=0)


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


def table(shape, cell, images=(0, 0, 0)):
    """The lines that amumax logs when it makes a mesh."""
    rows = {"Gridsize": (shape, "10d"), "CellSize": (cell, "10.3e"), "PBC": (images, "10d")}
    return "".join(
        f"// | {name:14} | {' | '.join(format(x, form) for x in row)} |\n"
        for name, (row, form) in rows.items()
    )


def mesh(shape=GRID.shape, cell=GRID.cell):
    """The attributes that it then adds."""
    columns = {"N": shape, "d": cell, "T": np.multiply(shape, cell).tolist()}
    return {kind + axis: x for kind, own in columns.items() for axis, x in zip("xyz", own)}


def logged(script, arrays=(("m", STATES[:1]),), **attributes):
    root = store("zarr", arrays, **attributes)
    (root / "log.txt").write_text(script)
    return root


MADE = table(GRID.shape, GRID.cell)


@pytest.mark.parametrize(
    ("script", "attributes", "axes"),
    [
        ("", {"pbcx": 4}, "x"),
        ("", {"PBC": 3, "PBCy": 3}, "y"),
        ("", {"PBC": "[1 0 0]"}, ""),
        (f"{MADE}SetPBC(2, 0, 1)\n", {}, "xz"),
        (f"n := 0\nPBC := 2 * 4\n{MADE}setpbc(n, PBC, 0)\n", {"n": 0, "PBC": 8}, "y"),
        (f"{MADE}for i := 0; i < 1; i++ {{ PBCx = 3 }}\n// SetPBC(1, 1, 1)\n", {}, "x"),
        (table(GRID.shape, GRID.cell, (0, 7, 0)), {}, "y"),
    ],
)
def test_every_way_to_ask_for_images(script, attributes, axes, run):  # noqa: F811
    root, grid = logged(script, **attributes), tld.Grid(GRID.shape, GRID.cell, periodic=axes)
    assert tld.io.read(root).grid == grid
    assert run(f"energy {root} --json")[0]["energy"] == energy(STATES[0], grid)


@pytest.mark.parametrize(
    ("change", "shape", "cell"),
    [
        ("SmoothMesh(true, false, false)", (5, 4, 2), (2.4e-9, 3e-9, 5e-9)),
        ("SetMesh(3, 2, 1, 4e-9, 6e-9, 1e-8, 0, 0, 0)", (3, 2, 1), (4e-9, 6e-9, 1e-8)),
        ("SetMesh(12, 8, 4, 1e-9, 1e-9, 1e-9, 0, 0, 0)", (12, 8, 4), (1e-9,) * 3),
        ("h := 4e-9\nSetCellSize(h, h, h)", GRID.shape, (4e-9,) * 3),
        ("dx = 7e-9", GRID.shape, (7e-9, 3e-9, 5e-9)),
    ],
)
def test_an_array_has_the_mesh_of_its_own_time(change, shape, cell, run):  # noqa: F811
    change += "\n" + table(shape, cell) * ("Smooth" in change)
    script = f'{MADE}SaveAs(m, "m_old")\n{change}Save(m)\n'
    root = logged(script, [("m_old", STATES[:1]), ("m", [noise(shape)])], **mesh(shape, cell))
    assert tld.io.read(root).grid.cell == pytest.approx(cell, 1e-12, 0)
    assert run(f"energy {root} --array m_old --json")[0]["energy"] == energy(STATES[0])
    if shape != GRID.shape:
        (root / "log.txt").unlink()
        with pytest.raises(ValueError, match=r"last mesh.*earlier mesh.*cell="):
            tld.io.read(root, array="m_old")
        assert tld.io.read(root, GRID.cell, array="m_old").grid == GRID


def test_one_series_on_two_meshes(run):  # noqa: F811
    root = logged(f"{MADE}Save(m)\ndx = 4e-9\nSave(m)\n", [("m", STATES[:2])], dx=4e-9)
    assert [tld.io.read(root, segment=n).grid.cell[0] for n in (0, 1)] == [2e-9, 4e-9]
    (root / "log.txt").write_text(f"{MADE}AutoSave(m, 1e-9)\nRun(1)\ndx = 4e-9\nRun(1)\n")
    with pytest.raises(ValueError, match="several meshes"):
        tld.io.read(root, segment=0)


def test_the_digits_that_the_log_lacks(run):  # noqa: F811
    cell = (2e-9 / 3, 3e-9, 5e-9)
    root = logged(f"{table(GRID.shape, cell)}Save(m)\n", **mesh(cell=cell))
    assert tld.io.read(root).grid.cell == cell


DIRECTIONS = np.float32(STATES / np.linalg.norm(STATES, axis=4, keepdims=True))
GEOM = np.float32(np.random.default_rng(0).random((1, *GRID.shape, 1)))


@pytest.mark.parametrize("name", ["m_x1-4", "m_xrange1-4_", "part"])
def test_a_crop_is_no_period(name, run):  # noqa: F811
    script = f'{MADE}SaveAs(CropX(m, 1, 4), "part")\n' * (name == "part")
    arrays = [(name, DIRECTIONS[:1, 1:4]), ("geom", GEOM)]
    root = logged(script, arrays, PBCx=3, PBCy=3, **mesh())
    with pytest.warns(UserWarning, match="is a crop|place of this crop") as notes:
        data = tld.io.read(root, array=name)
    assert (data.grid.periodic, data.grid.cell) == ((False, True, False), GRID.cell)
    if name == "part":
        assert (len(notes), data.saturation) == (2, None)
    else:
        assert (data.grid.origin[0], error(data.saturation, GEOM[0, 1:4, ..., 0])) == (2e-9, 0)


@pytest.mark.parametrize("has_msat", [False, True])
def test_a_saved_geom_weights_m_but_not_m_full(has_msat, run):  # noqa: F811
    M = 8e5 * np.float64(GEOM) * DIRECTIONS[:1]
    arrays = [("m", DIRECTIONS[:1]), ("m_full", M), ("geom", GEOM), ("Msat", 8e5 + 0 * GEOM)]
    root = store("zarr", arrays[: 3 + has_msat])
    for flags in ("--Ms 8e5" * (not has_msat), "--array m_full"):
        assert run(f"energy {root} {flags} --json")[0]["energy"] == energy(M[0])


def test_a_run_of_ovf_files_alone(run):  # noqa: F811
    root = logged(f"{MADE}SetPBC(3, 0, 0)\n", [], dx=9e-9)
    files = [(f"m{n:06d}", "1", DIRECTIONS[n], TIMES[n]) for n in range(3)]
    for stem, unit, values, time in [
        *files,
        ("geom", "1", GEOM[0], 0),
        ("B_eff", "T", STATES[0], 0),
    ]:
        name = stem.rstrip("0123456789")
        labels = [f"{name}_{n}" for n in range(3)] if name != "geom" else [name]
        words = {
            "title": name,
            "labels": labels,
            "description": f"Total simulation time:  {time}  s",
        }
        tld.io.write_ovf(root / f"{stem}.ovf", native(values), GRID, unit, **words)
    records, grid = (
        run(f"energy {root} --Ms 8e5 --json"),
        tld.Grid(GRID.shape, GRID.cell, periodic="x"),
    )
    assert [r["time"] for r in records] == TIMES
    assert [r["energy"] for r in records] == [energy(8e5 * GEOM[0] * m, grid) for m in DIRECTIONS]
    assert "skipped" in run(f"energy {root} --array B_eff", 1)
    assert "give --fill" in run(f"energy {root}/m000000.ovf --Ms 8e5 --periodic x", notes=1)
