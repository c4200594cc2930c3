import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._cli import main, session

from . import exact
from .helpers import error, full, host, native

GRID = tld.Grid((6, 4, 3), (2e-9, 3e-9, 4e-9))
DIRECTION = np.full((6, 4, 3, 3), [0.6, 0, 0.8])
ENERGY = mu_0 * 8e5**2 * 12e-9**3 / 6


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tld.io.write_ovf("M.ovf", native(8e5 * DIRECTION), GRID)
    tld.io.write_ovf("unit.ovf", native(DIRECTION), GRID)
    tld.io.write_ovf("Ms.ovf", native(np.full(GRID.shape, 8e5)), GRID)

    def call(line, status=0):
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        assert len(err.splitlines()) == bool(status)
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
    assert "already in A/m" in run("energy M.ovf --Ms 8e5", 1)
    assert "--Ms is needed" in run("info unit.ovf")
    tld.io.write_ovf("mask.ovf", native(np.ones(GRID.shape)), GRID, "1")
    assert "unit vectors" in run("energy unit.ovf --Ms mask.ovf", 1)
    assert run("energy M.ovf --Ms mask.ovf") == run("energy M.ovf")
    assert run("energy unit.ovf --Ms 1 --json")[0]["energy"] == pytest.approx(
        ENERGY / 8e5**2, rel=1e-9, abs=0
    )
    run("compress unit.ovf")
    assert "unit vectors" in run("energy unit_compress.npz", 1)


def test_one_bad_file_does_not_lose_the_rest_and_the_operator_is_reused(run, monkeypatch):
    built = []
    monkeypatch.setattr(
        session, "DemagOperator", lambda *args: built.append(args) or tld.DemagOperator(*args)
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
