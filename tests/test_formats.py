"""Files of other tools, through ``io.read``. ``data/written/make.py`` had them written."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag.io._columns import read_points
from tensorly_demag.io._formats import write_data

from .helpers import ROOT, error, host, native, noise

WRITTEN = ROOT / "tests/data/written"
GRID = tld.Grid((4, 3, 2), (2e-9, 3e-9, 4e-9), (1e-9, 0, -4e-9))
i, j, k = np.indices(GRID.shape) + 0.5
STATE = np.stack([0.1 * i, 0.2 * j - 0.1 * k, 0.7 - 0.05 * i], axis=-1)


def same_cells(found, expected):
    pairs = zip(found.edges, expected.edges)
    is_even = [[step is None for step in grid.cell] for grid in (found, expected)]
    return all(np.allclose(a, b, rtol=0, atol=1e-17) for a, b in pairs) and is_even[0] == is_even[1]


def test_magnumnp():
    pytest.importorskip("vtkmodules")
    even = tld.io.read(WRITTEN / "magnumnp_even_0001.vti")
    uneven = tld.io.read(WRITTEN / "magnumnp_uneven_0001.vtr", array="h")
    assert same_cells(even.grid, GRID)
    assert same_cells(uneven.grid, tld.Grid.from_edges(*GRID.edges[:2], [-4e-9, 0, 1e-9]))
    assert error(even.values, STATE) + error(uneven.values, 2 * STATE) < 1e-15
    assert even.time == 2e-10
    with pytest.raises(ValueError, match=r"labels \(h_x h_y h_z\)"):
        tld.demag_energy(uneven)
    with pytest.raises(ValueError, match="1 x 1 x 1 have no unit"):
        tld.io.read(WRITTEN / "magnumnp_unscaled.vti")
    assert tld.io.read(WRITTEN / "magnumnp_unscaled.vti", GRID.cell).grid.cell == GRID.cell


def test_neuralmag_has_values_on_nodes():
    pytest.importorskip("vtkmodules")
    with pytest.warns(UserWarning, match="lie on nodes"):
        data = tld.io.read(WRITTEN / "neuralmag.vti")
    assert same_cells(data.grid, GRID)
    assert error(data.values, STATE) < 1e-15
    assert np.all(host(tld.io.read(WRITTEN / "neuralmag.vti", array="Ms").values) == 8e5)
    with pytest.raises(ValueError, match=r"its arrays are 'm', 'material\.Ms'"):
        tld.io.read(WRITTEN / "neuralmag.vti", array="h")


@pytest.mark.parametrize("name", [".h5", "_bin.vtk", "_txt.vtk", "_xml.vtk"])
def test_ubermag_whatever_the_extension(name, tmp_path):
    pytest.importorskip("discretisedfield")
    data = tld.io.read(shutil.copy(WRITTEN / f"ubermag{name}", tmp_path / "m.ovf"))
    assert same_cells(data.grid, GRID)
    assert error(data.values, 8e5 * STATE * (i + j + k > 2)[..., None]) < 1e-10
    assert float(tld.demag_energy(data)) > 0


@pytest.mark.parametrize("path", sorted(WRITTEN.glob("*.[hv]*")), ids=lambda path: path.name)
def test_a_truncated_file_is_refused_in_silence(path, tmp_path, capfd):
    pytest.importorskip("discretisedfield")
    content = path.read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 3 // 4])
    with pytest.raises(ValueError, match="cut: it is truncated or damaged"):
        tld.io.read(tmp_path / "cut")
    assert not capfd.readouterr().err


@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("is_mumax", [False, True])
def test_npy(is_mumax, order, dtype, tmp_path):
    path = tmp_path / "m.npy"
    np.save(path, np.array(STATE.T if is_mumax else STATE, dtype, order=order))
    data = tld.io.read(path, GRID.cell)
    assert data.grid == tld.Grid(GRID.shape, GRID.cell)
    assert error(data.values, STATE) < 1e-7
    with pytest.raises(ValueError, match="give the cell"):
        tld.io.read(path)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="truncated"):
        tld.io.read(path, 1e-9)


def test_an_ambiguous_npy_is_asked_about(tmp_path):
    M = noise((3, 5, 4))
    np.save(tmp_path / "m.npy", M)
    with pytest.raises(ValueError, match="layout='xyzc' or 'czyx'"):
        tld.io.read(tmp_path / "m.npy", 1e-9)
    for layout, expected in (("xyzc", M), ("czyx", M.T)):
        assert error(tld.io.read(tmp_path / "m.npy", 1e-9, layout=layout).values, expected) == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#dump002" + bytes(200), "mumax3-convert"),
        (b"# SVF-02\n0 0 0 1 0 0\n", "OVF 0.0.*avf2ovf"),
        (b"# OOMMF: irregular mesh v0.0\n## File: a\n0 0 0 1 0 0\n", "OVF 0.0"),
        (b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid">', "VTK UnstructuredGrid"),
        (b'<VTKFile type="Collection">', "give the folder"),
        (None, "no array of shape"),
        (b"", "the file is empty"),
        (b"anything else", "not an OVF file"),
    ],
)
def test_other_formats_are_refused_by_name(content, message, tmp_path):
    if content is None:
        (tmp_path / "m").mkdir()
        (tmp_path / "m/.zgroup").touch()
    else:
        (tmp_path / "m").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        tld.io.read(tmp_path / "m")


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("suffix", [".ovf", ".npz", ".npy", ".csv", ".vti", ".vtr", ".other"])
def test_what_is_written_is_read_back(suffix, count, tmp_path):
    if suffix.startswith(".vt"):
        pytest.importorskip("vtkmodules")
    path, values = tmp_path / f"a{suffix}", 1e3 * STATE[..., :count]
    labels = ('=a<"b",\n&_x', "y", "z")[:count]
    write_data(path, tld.io.FieldData(native(values), GRID, "A/m", "<a> & µ", "", labels))
    data = tld.io.read(path, GRID.cell if suffix == ".npy" else None)
    assert np.array_equal(host(data.values), values)
    assert suffix == ".npy" or (same_cells(data.grid, GRID) and data.unit == "A/m")
    if suffix == ".csv":
        assert path.read_text().startswith('''x (m),y (m),z (m),"'=a<""b"", &_x (A/m)"''')
    elif suffix != ".npy":
        assert data.title == "<a> & µ"


def test_a_table_with_its_rows_and_columns_in_another_order(tmp_path):
    (tmp_path / "a.csv").write_text("mz,z,note,y,mx,x,my\n6,0,b,0,4,3e-9,5\n3,0,a,0,1,1e-9,2\n")
    data = tld.io.read(tmp_path / "a.csv", 2e-9)
    assert host(data.values).tolist() == [[[[1, 2, 3]]], [[[4, 5, 6]]]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["ubermag_txt.vtk", "magnumnp_even_0001.vti"])
def test_vtk_saved_again_by_an_editor(name, encoding, tmp_path):
    pytest.importorskip("vtkmodules")
    (tmp_path / name).write_text((WRITTEN / name).read_text(), encoding)
    assert error(tld.io.read(tmp_path / name).values, host(tld.io.read(WRITTEN / name).values)) == 0


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-9 0 2e-9\n\n3e-9 -4e-9 5e-9",
        "\ufeffx,y,z\r\n1.5e-9,0,2e-9\r\n,,\r\n3e-9,-4e-9,5e-9\r\n",
        "Sensors\nname;z (nm);x (nm);y (nm)\na;2;1,5;0\nb;5;3;-4\n",
        "# x_nm y_nm z_nm\n1.5 0 2\n# the second\n3 -4 5\n",
        "x [µm]\ty [µm]\tz [µm]\n0.0015\t0\t0.002\n0.003\t-0.004\t0.005\n",
        '"1.5nm", "0nm", "2 nm"\n3nm, -4nm, 5nm',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_points_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "p").write_text(text.removeprefix("\ufeff" * (encoding != "utf-8")), encoding)
    assert read_points(tmp_path / "p")[0] * 1e9 == pytest.approx(
        np.array([[1.5, 0, 2], [3, -4, 5]])
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 1\n1 2\n", "line 2: it must have the 3 columns"),
        ("0,0,1,5\n", "line 1: it must have the 3 columns"),
        ("0 0 1\n1 2 x\n", "line 2: 'x' is not a length"),
        ("x (ft),y,z\n0,0,1\n", "known unit ('ft')"),
        ("x,y,z\n", "no rows"),
        ("x,y,z\n#DIV/0!,0,1\n0,0,1\n", "line 2: '#DIV/0!' is not a length"),
        ("", "no row"),
    ],
)
def test_bad_points(text, message, tmp_path):
    (tmp_path / "p").write_text(text)
    with pytest.raises(ValueError, match=re.escape(message)):
        read_points(tmp_path / "p")


def test_field_data_as_a_magnetisation():
    direction = np.full((2, 2, 2, 3), [0.6, 0, 0.8])
    cube, energy = tld.Grid((2, 2, 2), 5e-9), pytest.approx(mu_0 * 64e10 * 1e-24 / 6, 1e-9, 0)
    m, M = (tld.io.FieldData(native(size * direction), cube, "A/m") for size in (1, 8e5))
    Ms = tld.io.FieldData(native(np.full((2, 2, 2, 1), 8e5)), cube, "A/m")
    for state, saturation in ((m, 8e5), (m, Ms), (M, None), (M, 8e5), (M, Ms)):
        assert float(tld.demag_energy(state, Ms=saturation)) == energy
    assert tuple(tld.DemagOperator(cube).field(M).shape) == (2, 2, 2, 3)
    for call, message in [
        (lambda: tld.demag_field(m), "unit vectors"),
        (lambda: tld.demag_field(M, Ms=5e5), "already in A/m"),
        (lambda: tld.demag_field(replace(M, unit="J/m^3")), "not a known unit"),
        (lambda: tld.demag_field(replace(M, title="B_demag")), "title 'B_demag'"),
        (lambda: tld.demag_field(M, tld.Grid((2, 2, 2), 1e-9)), "M lies on"),
        (lambda: tld.demag_field(M, Ms=M), "Ms must be a scalar"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="longest is only 0.3"):
        tld.demag_energy(replace(m, values=0.3 * m.values), Ms=8e5)
