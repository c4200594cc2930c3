import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._cli import main, session
from tensorly_demag._core import memory
from tensorly_demag.io import _raw

from . import exact
from .helpers import error, full, host, native, noise, on_grid, unit_cube

GRID = tld.Grid((6, 4, 3), (2e-9, 3e-9, 4e-9))
DIRECTION = np.full((6, 4, 3, 3), [0.6, 0, 0.8])
ENERGY = mu_0 * 8e5**2 * 12e-9**3 / 6


def as_mumax(name):
    labels = [f"{name}_{axis}" for axis in "xyz"]
    return {"title": name, "labels": labels, "unit": "1"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tld.io.write_ovf("M.ovf", native(8e5 * DIRECTION), GRID)
    tld.io.write_ovf("unit.ovf", native(DIRECTION), GRID)
    tld.io.write_ovf("Ms.ovf", native(np.full(GRID.shape, 8e5)), GRID)

    def call(line, status=0, notes=0):
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        assert len(err.splitlines()) == (notes or bool(status)), err
        return json.loads(out) if "--json" in line else out + err

    return call


def test_energy(run):
    for line in ("M.ovf", "unit.ovf --Ms 8e5", "unit.ovf --Ms Ms.ovf --tol 1e-10"):
        number, unit = run(f"energy {line}").split()[-2:]
        assert (float(number), unit) == (pytest.approx(ENERGY, rel=1e-9, abs=0), "J")
    (film,) = run("energy M.ovf --periodic xy --json")
    assert film == {
        "file": "M.ovf",
        "energy": pytest.approx(ENERGY * 3 * 0.64, abs=1e-28),
        "unit": "J",
    }
    (larger,) = run("energy M.ovf --cell 4nm 6nm 8e-9 --json")
    assert larger["energy"] == pytest.approx(8 * ENERGY, rel=1e-9, abs=0)


def test_nothing_is_off_by_a_factor_of_ms_squared(run):
    assert "--Ms" in run("energy unit.ovf", 1)
    assert "already in A/m" in run("energy M.ovf --Ms 6e5", 1)
    assert "--Ms is needed" in run("info unit.ovf")
    tld.io.write_ovf("mask.ovf", native(np.ones(GRID.shape)), GRID, "1")
    assert "unit vectors" in run("energy unit.ovf --Ms mask.ovf", 1)
    assert run("energy M.ovf --Ms mask.ovf") == run("energy M.ovf")
    assert run("energy unit.ovf --Ms 1A/m --json")[0]["energy"] == pytest.approx(
        ENERGY / 8e5**2, rel=1e-9, abs=0
    )
    run("compress unit.ovf")
    assert "unit vectors" in run("energy unit_compress.npz", 1)


def test_one_bad_file_does_not_lose_the_rest_and_the_operator_is_reused(run, monkeypatch):
    built = []
    monkeypatch.setattr(
        session, "DemagOperator", lambda *a, **k: built.append(a) or tld.DemagOperator(*a, **k)
    )
    Path("cut.ovf").write_bytes(Path("M.ovf").read_bytes()[:-200])
    first, bad, last = run("energy M.ovf cut.ovf M.ovf --json", 1)
    assert first == last
    assert "truncated" in bad["error"]
    assert len(built) == 1


def test_progress_bar_on_a_terminal(run, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(["energy", "M.ovf", "M.ovf"])
    assert "] 1/2 files" in capsys.readouterr().err


@exact.needs_extended
def test_field_and_potential(run):
    assert "A/m" in run("field M.ovf")
    H = tld.io.read_ovf("M_field.ovf")
    assert error(H.values, exact.uniform_field(8e5 * DIRECTION, GRID.cell)) < 1e-8
    plane = tld.Points(*GRID.centres[:2], 17e-9)
    run("field M.ovf --height 5nm -o scan.ovf --plot")
    scan = tld.io.read_ovf("scan.ovf")
    assert scan.grid.centres[2] == pytest.approx(17e-9, abs=1e-20)
    assert error(scan.values, exact.point_field(8e5 * DIRECTION, GRID, plane)) < 1e-8
    assert Path("M_field.png").read_bytes().startswith(b"\x89PNG")
    run("potential --plot M.ovf --height 5e-9 -o phi.npz")
    phi = tld.io.load("phi.npz")
    assert (phi.unit, phi.grid.shape) == ("A", plane.shape)
    assert error(phi.values, exact.point_potential(8e5 * DIRECTION, GRID, plane)) < 1e-8


def test_compress_then_use_the_archive(run):
    (record,) = run("compress unit.ovf --Ms 8e5 -o m.npz --json")
    assert record["ranks"] == [[1, 1, 1]] * 3
    assert error(tld.io.load("m.npz").values, 8e5 * DIRECTION) < 1e-14
    assert run("energy m.npz --json")[0]["energy"] == pytest.approx(ENERGY, rel=1e-8, abs=0)
    assert "ranks (1, 1, 1)" in run("info m.npz")
    run("field m.npz M.ovf")
    assert (
        error(full(tld.io.load("m_field.npz").values), host(tld.io.read_ovf("M_field.ovf").values))
        < 1e-8
    )


def test_nothing_is_overwritten_unasked(run):
    Path("M_field.ovf").write_text("mine")
    assert "--force" in run("field M.ovf", 1)
    assert Path("M_field.ovf").read_text() == "mine"
    run("field M.ovf --force")
    assert "is an input" in run("field M.ovf -o M.ovf --force", 1)
    Path("M.omf").write_bytes(Path("M.ovf").read_bytes())
    assert "another file's output" in run("field M.ovf M.omf --force", 1)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("energy missing.ovf", 1, "missing.ovf"),
        ("energy Ms.ovf", 1, "3 components"),
        ("energy unit.ovf --Ms M.ovf", 1, "scalar"),
        ("field M.ovf -o nowhere/H.ovf", 1, "no folder"),
        ("field M.ovf --height 1nm --periodic z", 1, "periodic along z"),
        ("energy", 2, "FILE"),
        ("energy M.ovf --tol 0", 2, "tol"),
        ("energy M.ovf --Ms many", 2, "--Ms"),
        ("energy M.ovf --periodic w", 2, "--periodic"),
        ("field M.ovf --height 3ft", 2, "--height"),
        ("field M.ovf unit.ovf -o H.ovf", 2, "folder"),
    ],
)
def test_errors_are_one_line(line, status, message, run):
    assert message in run(line, status)


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in run("field M.ovf --plot", 1)


def test_demo_as_a_program():
    command = [sys.executable, "-m", "tensorly_demag", "demo", "--cells", "64"]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert "0.0218334 mu0 Ms^2 V" in text
    assert "ranks of H" in text
    assert "0.302704 Km V" in text  # OOMMF's minimiser gives 0.30270363
    assert float(text.split("mu0 H")[1].split()[0]) == pytest.approx(3.5765, 2e-3)


@pytest.mark.parametrize("Ms", ["800kA/m", "0.8MA/m", "1.00530965T", "800emu/cc"])
def test_a_saturation_with_a_unit_serves_unit_vectors_and_agreeing_files(Ms, run):
    for record in run(f"energy unit.ovf M.ovf --Ms {Ms} --json"):
        assert record["energy"] == pytest.approx(ENERGY, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("line", "reading"),
    [
        ("energy unit.ovf --Ms 800", "read as 800 A/m"),
        ("energy unit.ovf --Ms 1.0", "read as 1 A/m"),
        ("energy M.ovf --Ms 0.9", "read as a factor of 0.9"),
        ("energy M.ovf --cell 2 2 2", "read as 2 metres"),
        ("field M.ovf --height 50", "read as 50 metres"),
        ("field M.ovf --lift 5", "read as 5 metres"),
        ("potential M.ovf --z -7", "read as -7 metres"),
    ],
)
def test_an_implausible_bare_number_is_remarked_on(line, reading, run):
    assert reading in run(line, notes=1)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("H.ohf", {}),
        ("B.obf.gz", {}),
        ("a.ovf", {"title": "B_demag"}),
        ("a.ovf", {"title": "Oxs_Demag::Field"}),
        ("a.ovf", {"title": "run-Oxs_RungeKuttaEvolve-evolver-Total_field-00-0000001.ovf"}),
        ("a.ovf", {"labels": ["B_eff_x", "B_eff_y", "B_eff_z"]}),
        ("a.ovf", {"title": "Oxs_SpinXferEvolve:evolver:Spin flow"}),
        ("a.ovf", {"title": "run-Oxs_CGEvolve--Direction-00-0000001.ovf"}),
        ("run-Oxs_CGEvolve--Direction-00-0000001.ovf", {}),
        ("anisU000000.ovf", {}),
        ("a.ovf", {"title": "polariser", "description": "Time (s) : 0"}),
        *(("a.ovf", as_mumax(name)) for name in ("anisU", "anisC2_zrange1", "FixedLayer", "u2")),
        ("a.ovf", {"title": "demagnetising field of Oxs_MinDriver-Magnetization-00.omf"}),
    ],
)
def test_a_field_is_not_taken_for_a_magnetisation(name, keywords, run):
    tld.io.write_ovf(name, native(8e5 * DIRECTION), GRID, **keywords)
    assert "skipped" in run(f"energy {name}", 1)
    assert ["skipped" in r for r in run(f"energy {name} M.ovf --json", notes=1)] == [True, False]
    assert " J" in run(f"energy {name} --as-magnetisation")


@pytest.mark.parametrize(
    "keywords",
    [
        *({"title": title} for title in ("Field", "m", "relaxed", "Oxs_TimeDriver::Spin")),
        {"title": "H_sweep-Oxs_MinDriver-Magnetization-00.omf"},
        {"title": "H_sweep-Oxs_MinDriver-Magnetization-00-0000012.omf"},
        {"title": "mumax data", "description": "Time (s) : 0"},
        {"title": "state", "labels": ["state_x", "state_y", "state_z"]},
        *map(as_mumax, ["m", "m_full", "m_xrange0-10", "m.region2", "full_magnetization"]),
    ],
    ids=lambda keywords: keywords["title"],
)
def test_a_magnetisation_is_not_taken_for_a_field(keywords, run):
    tld.io.write_ovf("a.ovf", native(8e5 * DIRECTION), GRID, **keywords)
    assert " J" in run("energy a.ovf")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("unit.ovf --Ms Ms.ovf --Ms 800kA/m", "800kA/m is used, and not Ms.ovf. For a shape"),
        ("M.ovf --periodic x --per y", "y is used, and not x. Give all axes"),
        ("M.ovf --cell 1nm --cell 2nm 3nm 4nm", "2nm 3nm 4nm is used, and not 1nm 1nm 1nm"),
        ("M.ovf -o a/ --output b.ovf", "b.ovf is used, and not a/"),
        ("unit.ovf --Ms 8e5 --Ms 800kA/m --periodic xy --periodic yx --force --force", ""),
    ],
)
def test_an_option_with_two_values_is_warned_of(line, message, run):
    assert message in run(f"energy {line}", notes=bool(message))
    (record,) = run(f"energy {line} --json --force", notes=bool(message))
    assert len(record.get("warnings", ())) == bool(message)


@pytest.mark.parametrize(
    ("log", "axes"),
    [
        ("SetGridsize(6, 4, 3)\r\nsetpbc(4, 4, 0)\r\n", "xy"),
        ("SetMesh(6, 4, 3, pow(2, -9), 3e-9, 4e-9, 0, floor(n), 0) // SetPBC(1, 1, 1)", "y"),
        ("SetPBC(0, 0, 0)\n//SetPBC(1, 0, 0)\n/* SetPBC(0, 1, 0)\n*/", ""),
    ],
)
def test_periodic_axes_in_the_log_of_mumax(log, axes, run):
    Path("log.txt").write_bytes(log.encode())
    assert (f"give --periodic {axes}," in run("energy M.ovf", notes=bool(axes))) == bool(axes)
    run("energy M.ovf --periodic xy")
    assert run("energy M.ovf --periodic none --json")[0]["energy"] == pytest.approx(ENERGY, 1e-7, 0)


def test_an_extension_that_promises_another_format(run):
    for line in ("field M.ovf -o y.png", "energy M.ovf -o y.TIFF", "convert M.ovf y.png"):
        assert "use --plot y.png" in run(line, 2)
    assert not list(Path().glob("y.*"))
    assert "will hold OVF" in run("field M.ovf -o y.vtk", notes=1)
    assert tld.io.read("y.vtk").grid.shape == GRID.shape


def test_kilometres(run):
    lines = (f"field M.ovf --cell 1km --lift {lift} --force --json" for lift in ("0.1km", "100m"))
    assert len({run(line)[0]["rms"] for line in lines}) == 1


@pytest.mark.parametrize("suffix", ["ovf", "npz", "csv", "vti"])
def test_our_own_results_are_skipped(suffix, run):
    if suffix == "vti":
        pytest.importorskip("vtkmodules")
    run(f"field M.ovf --extension {suffix}")
    assert "skipped" in run(f"energy M_field.{suffix}", 1)
    if suffix != "csv":
        run(f"field M.ovf M_field.{suffix} --extension {suffix} --force", notes=1)


def test_a_folder(run):
    Path("run").mkdir()
    assert "holds no file" in run("energy run", 1)
    Path("run/table.txt").write_text("# t")
    for step in (10, 2):
        when = f"Total simulation time:  {step}e-12  s"
        tld.io.write_ovf(f"run/m{step}.ovf", native(DIRECTION), GRID, description=when)
    assert [r["time"] for r in run("energy run --Ms 8e5 --json")] == [2e-12, 1e-11]
    assert "m2.ovf: t = 2e-12 s: " in run("energy run/ --Ms 8e5")
    run("field run --Ms 8e5 -o out/H/ --plot pictures/")
    assert tld.io.read("out/H/m10_field.ovf").time == 1e-11
    assert Path("pictures/m2_field.png").exists()


@pytest.mark.parametrize("source", ["plate.ovf", "plate_compress.npz", "full.ovf --Ms mask.ovf"])
def test_lift_counts_from_the_material(source, run):
    grid, M = tld.Grid((11, 11, 20), 1e-8), np.zeros((11, 11, 20, 3))
    tld.io.write_ovf("full.ovf", native(M + np.eye(3)[2]), grid)
    M[:, :, :2, 2] = 8e5
    tld.io.write_ovf("plate.ovf", native(M), grid)
    tld.io.write_ovf("mask.ovf", native(M[..., 2]), grid)
    run("compress plate.ovf")
    for option, Hz in (("--lift 50nm", 47810), ("--z 70nm", 47810), ("--height 50nm", 2021)):
        text = run(f"field {source} {option} -o H.npy --force", notes="height" in option)
        assert np.load("H.npy")[5, 5, 0, 2] == pytest.approx(Hz, abs=0.5)
    assert "--lift counts from the top of the material" in text


@exact.needs_extended
@pytest.mark.parametrize("source", ["M.ovf", "M_compress.npz"])
def test_a_sensor(source, run):
    run("compress M.ovf")
    run(f"field {source} --z -3nm --margin 6nm --unit mT --along 0 3 -4 -o B.csv --plot")
    table = np.loadtxt("B.csv", delimiter=",", skiprows=1)
    plane = tld.Points(2e-9 * np.arange(-2.5, 9), 3e-9 * np.arange(-1.5, 6), -3e-9)
    B = 1e3 * mu_0 * exact.point_field(8e5 * DIRECTION, GRID, plane) @ [0, 0.6, -0.8]
    assert Path("B.csv").read_text().startswith("x (m),y (m),z (m),B (mT)\n")
    assert table[:12, 0] == pytest.approx(plane.centres[0], abs=1e-20)
    assert error(table[:, 3], B.ravel("F")) < 1e-7


def test_derivatives_and_points(run):
    tld.io.write_ovf(
        "plate.ovf", native([[[[0, 0, 8e5]]]]), tld.Grid((1, 1, 1), (1e-7, 1e-7, 1e-8))
    )
    assert "A/m^3" in run("field plate.ovf --lift 50nm --derivative zz -o d.ovf")
    assert float(tld.io.read("d.ovf").values[0, 0, 0, 2]) == pytest.approx(1.84307e19, 3e-6)
    Path("p.txt").write_text("x (nm),y (nm),z (nm)\n50,50,60\n0,50,10\n")
    text = run("field plate.ovf --points p.txt --derivative zz --unit T --plot", notes=1)
    assert "1 of the points" in text
    Bz = np.loadtxt("plate_field.csv", delimiter=",", skiprows=1)[:, 5]
    assert Bz == pytest.approx([mu_0 * 1.84307e19, np.nan], 3e-6, nan_ok=True)


def test_a_margin_around_the_cells(run):
    run("field M.ovf -o H.npy")
    run("field M.ovf --margin 6nm -o wide.npy")
    assert error(np.load("wide.npy")[3:-3, 2:-2], np.load("H.npy")) < 1e-8


def test_density_and_factors(run):
    run("energy M.ovf --density --plot")
    density = tld.io.read("M_density.ovf")
    assert density.unit == "J/m^3"
    assert float(density.values.sum()) * 24e-27 == pytest.approx(ENERGY, rel=1e-8, abs=0)
    for source in ("M.ovf", "unit.ovf", "Ms.ovf"):
        assert np.allclose(run(f"factors {source} --json")[0]["factors"], np.eye(3) / 3)
    assert run("factors --size 3nm 8nm 0.5nm").startswith("Nxx = 0.15775381, Nyy = 0.05677804")


def test_convert_goes_round_every_format(run):
    pytest.importorskip("vtkmodules")
    M = 8e5 * noise(GRID.shape)
    tld.io.write_ovf("a.omf", native(M), GRID)
    run("compress a.omf --tol 1e-14 -o a.npz")
    for old, new in itertools.pairwise(["npz", "vti", "csv", "vtr", "npy"]):
        run(f"convert a.{old} a.{new}")
    assert error(np.load("a.npy"), M) < 1e-13
    run("convert a.npy --cell 2nm 3nm 4nm --encoding binary4")
    assert b"Data Binary 4" in Path("a.ovf").read_bytes()
    assert error(tld.io.read("a.ovf").values, M) < 1e-7
    for Ms in ("8e5", "Ms.ovf"):
        run(f"convert unit.ovf -o b.npy --Ms {Ms} --force")
        assert error(np.load("b.npy"), 8e5 * DIRECTION) < 1e-15
    assert "second input" in run("convert M.ovf unit.ovf --force", 2)


def test_compress_reports_bytes_and_says_when_it_does_not_pay(run):
    grid = unit_cube(24)
    tld.io.write_ovf("a.ovf", native(on_grid(tld.states.flower, grid)), grid, encoding="binary4")
    (record,) = run("compress a.ovf --json")
    sizes = [Path(name).stat().st_size for name in ("a.ovf", "a_compress.npz")]
    assert [record["input_bytes"], record["bytes"]] == sizes
    text = run("compress M.ovf")
    assert "does not pay" in text
    assert "--tol 1e-5" in text
    assert "does not pay" not in run("compress a.ovf --tol 1e-5 --force")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize("flag", ["--json", "--force"])
def test_a_closed_pipe_or_a_full_disk_gives_no_traceback(flag, run):
    command = [sys.executable, "-m", "tensorly_demag", "info", "M.ovf", flag]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe, open("/dev/full", "wb") as disk:
        ends = [subprocess.run(command, stdout=out, stderr=subprocess.PIPE) for out in (pipe, disk)]
    assert [end.returncode for end in ends] == [1, 1]
    assert not ends[0].stderr
    assert ends[1].stderr == b"tensorly-demag: error: cannot print: No space left on device\n"


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("m.ovf", "H.ovf"),
        ("m.npy --cell 1nm 1nm 1nm", "H.npy"),
        pytest.param("m.ovf", "H.ovf.gz --encoding binary4", marks=pytest.mark.slow),
    ],
)
def test_a_file_that_does_not_fit_is_streamed(source, output, run, monkeypatch):
    pytest.importorskip("dask")
    grid = tld.Grid((1100, 1000, 1), 1e-9)
    m = noise(grid.shape)
    m /= np.linalg.norm(m, axis=3, keepdims=True)
    tld.io.write_ovf("m.ovf", native(m), grid)
    np.save("m.npy", m.T.copy())
    H = host(tld.demag_field(native(m), grid, Ms=8e5))
    with monkeypatch.context() as patch:
        patch.setattr(memory, "host_limit", lambda: memory.Limit(6e7, "a small memory"))
        patch.setattr(_raw, "_BLOCK", 2**20)
        (record,) = run(f"field {source} --Ms 8e5 --tol 1e-5 -o {output} --json")
    assert error(tld.io.read(record["output"], 1e-9).values, H) < 1e-5
    assert record["rms"] == pytest.approx(np.linalg.norm(H) / 1.1e6**0.5, 1e-5)
    assert not list(Path().glob(".*.part"))
