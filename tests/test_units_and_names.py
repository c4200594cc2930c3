"""What files, fields and results say of their own unit and name, and what is made of that."""

from pathlib import Path

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld

from .helpers import error, full, native, noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = tld.Grid((4, 3, 2), 2e-9)
M = 8e5 * noise(GRID.shape)
DIRECTIONS = M / np.linalg.norm(M, axis=3, keepdims=True)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_pyovf(name, title):
    """pyovf gives every vector these labels and this unit."""
    tld.io.write_ovf(name, native(DIRECTIONS), GRID, "1", title=title, labels=["m_x", "m_y", "m_z"])
    return tld.io.read(name)


@pytest.mark.parametrize(
    "title",
    ["effective_field", "torque", "neel_vector", "elastic_velocity", "magnet_1:anisU", "a:b:jcur"],
)
def test_the_title_counts_where_the_labels_are_a_default(title):
    with pytest.raises(ValueError, match="its title"):
        tld.demag_energy(as_pyovf("state.ovf", title), Ms=8e5)


@pytest.mark.parametrize("name", ["_000000.ovf", "exchange_field_000003.ovf"])
def test_the_name_counts_where_there_is_no_title_either(name):
    with pytest.raises(ValueError, match="its name"):
        tld.demag_energy(as_pyovf(name, ""), Ms=8e5)


@pytest.mark.parametrize("title", ["", "m", "my state", "magnet_1:sublattice_2:magnetization"])
def test_a_magnetisation_of_mumax_plus(title):
    found = tld.demag_field(as_pyovf("state_000000.ovf", title), Ms=8e5)
    assert error(found, full(tld.demag_field(native(8e5 * DIRECTIONS), GRID))) < 1e-8


def table(*head, mark=","):
    places = np.stack(np.meshgrid(*GRID.centres, indexing="ij"), 3)
    rows = np.concatenate([1e9 * places, M / 1e3], 3).reshape(-1, 6).tolist()
    lines = [*head, *(",".join(map(repr, row)) for row in rows)]
    Path("M.csv").write_text("\n".join(lines).replace(",", mark) + "\n")
    return tld.io.read("M.csv")


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize(
    "head",
    [
        ("x,y,z,Mx,My,Mz", "nm,nm,nm,kA/m,kA/m,kA/m"),
        ("x,y,z,Mx,My,Mz", "[nm],[nm],[nm],(kA/m),(kA/m),(kA/m)"),
        ("# x,y,z,Mx,My,Mz", "# nm,nm,nm,kA/m,kA/m,kA/m"),
        ("x (nm),y (nm),z (nm),Mx,My,Mz", ",,-,kA/m,kA/m,kA/m"),
    ],
)
def test_a_row_of_units(head, mark):
    data = table(*head, mark=mark)
    assert data.grid.cell == pytest.approx(GRID.cell, 1e-12, 0)
    assert (data.unit, error(data.values, M) < 1e-14) == ("A/m", True)


def test_a_row_under_the_header_that_cannot_be_its_units():
    with pytest.raises(ValueError, match="line 2: the row under the header holds neither"):
        table("x,y,z,Mx,My,Mz", "along,across,up,,,")
    with pytest.raises(ValueError, match="line 2: the row of units gives x in 'nm', but"):
        table("x (mm),y,z,Mx,My,Mz", "nm,nm,nm,,,")


@pytest.mark.parametrize(
    "suffix", [".ovf", ".ohf", ".ovf.gz", ".npz", ".npy", ".csv", ".vti", ".vtr"]
)
def test_write_goes_by_the_extension(suffix):
    if "vt" in suffix:
        pytest.importorskip("vtkmodules")
    tld.io.write(f"M{suffix}", native(M), GRID, unit="A/m")
    starts = {".npz": b"PK", ".npy": b"\x93NUMPY", ".csv": b"x (m)", ".ovf.gz": b"\x1f\x8b"}
    start = starts.get(suffix, b"<" if "vt" in suffix else b"# OOMMF")
    assert Path(f"M{suffix}").read_bytes().startswith(start)
    assert error(tld.io.read(f"M{suffix}", 2e-9 if suffix == ".npy" else None).values, M) < 1e-15


def test_no_file_gets_the_extension_of_another_format_in_silence():
    for name in ("B.vti", "B.OVF", "B.csv"):
        with pytest.raises(ValueError, match=r"use io\.write"):
            tld.io.save(name, native(M), GRID)
    with pytest.raises(ValueError, match="extension must be one of"):
        tld.io.write("B.vtu", native(M), GRID)
    assert not list(Path().iterdir())
    with pytest.warns(UserWarning, match="will hold OVF"):
        tld.io.write_ovf("B.vti", native(M), GRID)


def test_a_result_is_written_with_its_unit_and_is_no_magnetisation():
    tld.io.write("result.ovf", B := tld.DemagOperator(GRID).flux_density(native(M)), GRID)
    data = tld.io.read("result.ovf")
    assert error(data.values, full(B) / mu_0) < 1e-14
    with pytest.raises(ValueError, match="labels"):
        tld.demag_energy(data)


def test_a_picture_has_the_unit_of_its_result():
    figure = pytest.importorskip("matplotlib.figure")

    def caption(values, grid=GRID, **options):
        ax = tld.plot_slice(values, grid, ax=figure.Figure().subplots(), **options)
        return ax.child_axes[0].get_ylabel()

    operator, above = tld.DemagOperator(GRID), tld.Points(*GRID.centres[:2], 9e-9)
    B, iron = operator.flux_density(native(M)), tld.solve_magnetostatics(GRID, 3.0, (0, 0, 1e3))
    slope = tld.DemagOperator(GRID, target=above).field(native(M), derivative=(0, 0, 1))
    assert caption(B) == caption(iron.B) == caption(1 * B, name="B") == "Bz (T)"
    assert caption(operator.flux_density(native(M), output="tucker")) == "Bz (T)"
    assert caption(operator.field(native(M))) == caption(iron.H) == "Hz (A/m)"
    assert caption(operator.vector_potential(native(M))) == "Az (T m)"
    assert caption(slope, above) == "dHz/dz (A/m^2)"
    assert caption(1e3 * B, name="B", unit="mT") == "Bz (mT)"
    assert caption(native(DIRECTIONS), name="m") == "mz"


def test_a_label_goes_with_its_result():
    from tensorly_demag._core import labels

    key = id(B := tld.DemagOperator(GRID).flux_density(native(M)))
    assert key in labels._LABELS
    del B
    assert key not in labels._LABELS


SOLVERS = {
    "cells": lambda **given: tld.DemagOperator(GRID).magnetise(5.0, **given),
    "faces": lambda **given: tld.solve_magnetostatics(GRID, 5.0, **given).M,
}


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_an_applied_field_from_a_file_is_checked(solve):
    H = native(np.full((*GRID.shape, 3), [0, 1e3, 2e3]))
    tld.io.save("B.npz", mu_0 * H, GRID, "T")
    expected = full(solve(applied=H))
    assert error(solve(applied=tld.io.read("B.npz")), expected) < 1e-8
    assert error(solve(applied=tld.io.FieldData(H, tld.Points(*GRID.centres))), expected) < 1e-8
    start = tld.solve_magnetostatics(GRID, 5.0, (0, 0, 1e3))
    assert error(solve(applied=H, start=start), expected) < 2e-8
    with pytest.raises(ValueError, match="applied lies on"):
        solve(applied=tld.io.FieldData(H, tld.Grid(GRID.shape, 1e-3), "A/m"))
    for unit in ("A/m^2", "1"):
        with pytest.raises(ValueError, match="applied has the unit"):
            solve(applied=tld.io.FieldData(H, GRID, unit))


def test_an_ubermag_field_from_a_file_without_a_unit():
    df = pytest.importorskip("discretisedfield")
    tld.io.write_ovf("M.ovf", native(M), GRID, "")
    field = df.Field.from_file("M.ovf")
    assert field.unit == "{}"
    assert float(tld.demag_energy(field)) == pytest.approx(
        float(tld.demag_energy(native(M), GRID)), 1e-8, 0
    )
    field.to_file("M.h5")
    assert tld.io.read("M.h5").unit == ""


@pytest.mark.parametrize(
    ("unit", "factor"), [(None, 1), ("A/m^2", 1), ("MA/cm²", 1e10), ("A m^-2", 1)]
)
def test_a_current_as_an_ubermag_field(unit, factor):
    df = pytest.importorskip("discretisedfield")
    mesh = df.Mesh(p1=(0, 0, 0), p2=(4, 3, 2), n=GRID.shape, bc="z")
    J = np.zeros((*GRID.shape, 3))
    J[0, :, :, 2], J[3, :, :, 2] = 7, -7
    field = df.Field(mesh, nvdim=3, value=J / factor, unit=unit)
    found, expected = (tld.solve_magnetostatics(mesh, 2.0, current=j).B for j in (field, native(J)))
    assert error(found, full(expected)) < 1e-8
    coil = tld.OerstedOperator(mesh)
    assert error(coil.field(field).array, full(coil.field(native(J)))) < 1e-8
    with pytest.warns(UserWarning, match="no current density's"):
        coil.field(df.Field(mesh, nvdim=3, value=J, unit="T"))
