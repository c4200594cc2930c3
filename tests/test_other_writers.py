"""Files as other tools lay them out: the right energy, or an error that names the cause.

The cube has 4 x 4 x 4 cells of 5 nm, and m along z. The files are built here, in the form that
each tool's source gives them.
"""

import itertools
import json
import warnings
from functools import partial

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._cli import main
from tensorly_demag.io._formats import write_data

from .helpers import ROOT, error, full, host, native, noise

CUBE, ENERGY = tld.Grid((4, 4, 4), 5e-9), 1.0723303e-18
UP = np.full((4, 4, 4, 3), [0.0, 0, 1])
STRIP, STRIP_ENERGY = np.full((40, 10, 1, 3), [8e5, 0, 0]), 5.4468716e-19
HALF = np.where(np.indices(CUBE.shape)[0] < 2, 8e5, 0)
TWO = np.where(np.indices(CUBE.shape)[2] < 2, 8e5, 1.4e6)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def is_energy(data, expected, **keywords):
    return float(tld.demag_energy(data, **keywords)) == pytest.approx(expected, 1e-6, 0)


def command(capsys, *arguments):
    main([*map(str, arguments), "--json"])
    return json.loads(capsys.readouterr().out)


def rows(values):
    return values.swapaxes(0, 2).reshape(np.prod(values.shape[:3]), -1)


def vtk_file(path, cells=(), points=(), mode="Ascii", change=lambda data: None):
    """Written by VTK itself. The extension picks the kind."""
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import numpy_to_vtk

    shape = next(iter(dict(points).values())).shape[:3] if points else np.add(CUBE.shape, 1)
    data = vtk.vtkStructuredGrid() if path.suffix == ".vts" else vtk.vtkImageData()
    data.SetDimensions(*shape)
    if path.suffix == ".vts":
        data.SetPoints(vtk.vtkPoints())
        data.GetPoints().SetData(
            numpy_to_vtk(rows(np.moveaxis(np.indices(shape), 0, 3) * 5e-9), True)
        )
    else:
        data.SetSpacing(CUBE.cell)
    for holder, arrays in ((data.GetCellData(), cells), (data.GetPointData(), points)):
        for name, values in dict(arrays).items():
            array = numpy_to_vtk(rows(values), True)
            array.SetName(name)
            holder.AddArray(array)
    change(data)
    if path.suffix == ".vtk":
        writer = vtk.vtkDataSetWriter()
        writer.SetFileType(1 + (mode == "Binary"))
    else:
        writer = (
            vtk.vtkXMLStructuredGridWriter()
            if path.suffix == ".vts"
            else vtk.vtkXMLImageDataWriter()
        )
        getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
        if mode == "Raw":
            writer.EncodeAppendedDataOff(), writer.SetCompressorTypeToNone()
    writer.SetInputData(data), writer.SetFileName(str(path)), writer.Write()
    return path


def check_cuts(path, capfd, **keywords):
    content, whole = path.read_bytes(), tld.io.read(path, **keywords)
    ends = {*range(0, len(content), len(content) // 60), *range(len(content) - 40, len(content))}
    for end in sorted(ends):
        path.write_bytes(content[:end])
        try:
            found = tld.io.read(path, **keywords)
        except ValueError:
            continue
        assert np.array_equal(full(found.values), full(whole.values)), end
        assert (found.saturation is None) == (whole.saturation is None), end
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "kind",
    [
        ".vtk Ascii",
        ".vtk Binary",
        ".vts Ascii",
        *(f".vti {m}" for m in ("Ascii", "Binary", "Appended", "Raw")),
    ],
)
def test_vtk_cut_anywhere(kind, tmp_path, capfd):
    suffix, mode = kind.split()
    check_cuts(
        vtk_file(tmp_path / f"m{suffix}", {"m": noise(CUBE.shape), "Ms": TWO}, mode=mode), capfd
    )


@pytest.mark.parametrize(
    "kind", [".ovf text", ".ovf binary4", ".ovf binary8", ".npy", ".npz", ".h5"]
)
def test_other_formats_cut_anywhere(kind, tmp_path, capfd):
    suffix, _, encoding = kind.partition(" ")
    path = tmp_path / f"m{suffix}"
    if suffix == ".h5":
        pytest.importorskip("discretisedfield")
        path.write_bytes((ROOT / "tests/data/written/ubermag.h5").read_bytes())
    else:
        write_data(path, tld.io.FieldData(native(noise(CUBE.shape)), CUBE), encoding or None)
    check_cuts(path, capfd, cell=None if suffix == ".npz" else 5e-9)


def test_a_table_cut_within_a_layer(tmp_path):
    write_data(tmp_path / "m.csv", tld.io.FieldData(native(noise(CUBE.shape)), CUBE))
    content = (tmp_path / "m.csv").read_bytes()
    for end in (-8, -30, content.rindex(b"\n", 0, -300) + 1):
        (tmp_path / "m.csv").write_bytes(content[:end])
        with pytest.raises(ValueError, match=r"truncated|columns"):
            tld.io.read(tmp_path / "m.csv")


@pytest.mark.parametrize("name", ["Ms", "M_s", "material.Ms"])
@pytest.mark.parametrize(("Ms", "energy"), [(HALF, 4.0540355e-19), (TWO, 2.3252777e-18)])
def test_an_ms_beside_m(name, Ms, energy, tmp_path, capsys):
    path = vtk_file(tmp_path / "m.vti", {"m": UP, name: Ms})
    assert is_energy(tld.io.read(path), energy)
    for given in ([], ["--Ms", path], ["--Ms", Ms.max()]):
        (record,) = command(capsys, "energy", path, *given)
        assert record["energy"] == pytest.approx(energy, 1e-6, 0)
        assert ("warnings" in record) == (Ms is TWO and given[1:] == [Ms.max()])
    assert "has its own Ms" in command(capsys, "energy", path, "--Ms", "500kA/m")[0]["error"]
    command(capsys, "convert", path, tmp_path / "M.ovf")
    assert is_energy(tld.io.read(tmp_path / "M.ovf"), energy)


def test_masks_and_an_ms_beside_a_magnetisation_in_amperes(tmp_path):
    for name in ("valid", "vtkValidPointMask"):
        masked = vtk_file(tmp_path / "a.vti", {"m": UP, name: (HALF > 0).astype("u1")})
        assert is_energy(tld.io.read(masked), 4.0540355e-19, Ms=8e5)
    both = vtk_file(tmp_path / "b.vti", {"M": UP * TWO[..., None], "Ms": TWO})
    assert is_energy(tld.io.read(both), 2.3252777e-18)


@pytest.mark.parametrize("suffix", [".vti", ".vts", ".vtk"])
def test_points_that_are_centres_or_corners(suffix, tmp_path, capsys):
    path = vtk_file(tmp_path / f"m{suffix}", points={"m": 8e5 * UP})
    assert is_energy(tld.io.read(path, nodes="centres"), ENERGY)
    assert is_energy(tld.io.read(path, nodes="corners"), ENERGY * 27 / 64)
    assert "--nodes centres" in command(capsys, "energy", path)[0]["warnings"][0]
    assert command(capsys, "energy", path, "--nodes", "centres")[0]["energy"] == pytest.approx(
        ENERGY, 1e-6, 0
    )


def test_writers_that_are_known_for_a_point_in_each_cell(tmp_path):
    path = vtk_file(tmp_path / "m.vtk", points={"m": 8e5 * UP})
    path.write_text(path.read_text().replace("vtk output", "Output from ovf2vtk (version 0.1.46)"))
    assert is_energy(tld.io.read(path), ENERGY)


def mumax_vts(path, values, name="m"):
    points = np.moveaxis(np.indices(values.shape[:3]), 0, 3) * 5e-9
    values, points, extent = (
        *(" ".join(map(str, rows(a).ravel())) for a in (values, points)),
        " ".join(f"0 {n - 1}" for n in values.shape[:3]),
    )
    array = '\t\t\t\t<DataArray type="Float32" {}NumberOfComponents="3" format="ascii">\n{}\n'
    path.write_text(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="StructuredGrid" version="0.1" byte_order="LittleEndian">\n'
        f'\t<StructuredGrid WholeExtent="{extent}">\n\t\t<Piece Extent="{extent}">\n'
        f'\t\t\t<PointData Vectors="{name}">\n'
        + array.format(f'Name="{name}" ', values)
        + "</DataArray></PointData><Points>"
        + array.format("", points)
        + "</DataArray></Points></Piece></StructuredGrid></VTKFile>\n"
    )
    return path


@pytest.mark.parametrize(("layers", "cell"), [(4, None), (4, 2e-9), (1, 5e-9)])
def test_mumax_converts_points_are_the_lower_corners_of_cells(layers, cell, tmp_path):
    pytest.importorskip("vtk")
    data = tld.io.read(mumax_vts(tmp_path / "m.vts", UP[:, :, :layers]), cell)
    assert (data.grid.shape, data.grid.origin) == ((4, 4, layers), (0, 0, 0))
    assert data.grid.cell == pytest.approx([cell or 5e-9] * 3, 1e-6, 0)


@pytest.mark.parametrize(("name", "is_m"), [("m_full", 1), ("anisU", 0), ("my_polariser", 0)])
def test_mumax_converts_names(name, is_m, tmp_path, capsys):
    pytest.importorskip("vtk")
    (record,) = command(capsys, "energy", mumax_vts(tmp_path / "a.vts", 8e5 * UP, name))
    assert ("energy" in record, "skipped" in record) == (is_m, not is_m)


@pytest.mark.parametrize("holder", ["cells", "points"])
def test_micromagnetic_jls_scale_factor(holder, tmp_path):
    vtk = pytest.importorskip("vtk")

    def scaled(text, data):
        points = data.GetPoints()
        for n in range(points.GetNumberOfPoints()):
            points.SetPoint(n, 1e9 * np.array(points.GetPoint(n)) - 10 + 2.5 * (holder == "points"))
        (factor := vtk.vtkStringArray()).SetName("scale_factor")
        factor.InsertNextValue(text)
        data.GetFieldData().AddArray(factor)

    path = vtk_file(tmp_path / "m.vts", **{holder: {"m": UP}}, change=partial(scaled, "1.0e-9"))
    assert tld.io.read(path).grid.origin == pytest.approx([-1e-8] * 3, 1e-6, 0)
    assert is_energy(tld.io.read(path), ENERGY, Ms=8e5)
    with pytest.raises(ValueError, match=r"scale_factor.*'nano'"):
        tld.io.read(vtk_file(path, **{holder: {"m": UP}}, change=partial(scaled, "nano")))


@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
def test_line_ends_of_legacy_vtk(end, tmp_path):
    path = vtk_file(tmp_path / "m.vtk", {"m": 8e5 * UP})
    path.write_bytes(path.read_bytes().replace(b"\r", b"").replace(b"\n", end))
    assert is_energy(tld.io.read(path), ENERGY)


@pytest.mark.parametrize("suffix", [".vti", ".vtk", ".npy", ".h5"])
def test_a_file_without_its_start_is_not_called_ovf(suffix, tmp_path):
    for content, message in ((b"", "is empty"), (b"<?xml ver", f"begin as a {suffix} file")):
        (path := tmp_path / f"m{suffix}").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            tld.io.read(path)


def test_the_geometry_and_the_time_of_vtk_files(tmp_path):
    numpy_to_vtk = pytest.importorskip("vtk.util.numpy_support").numpy_to_vtk

    def shifted(data):
        data.SetExtent(2, 6, -1, 3, 0, 4)
        (time := numpy_to_vtk(np.array([1.5e-9]), True)).SetName("TimeValue")
        data.GetFieldData().AddArray(time)

    data = tld.io.read(vtk_file(tmp_path / "a.vti", {"m": UP}, change=shifted))
    assert (data.grid.origin, data.time) == (pytest.approx((1e-8, -5e-9, 0), abs=1e-20), 1.5e-9)
    for name, change in (
        ("b.vti", lambda data: data.SetDirectionMatrix(0, 1, 0, -1, 0, 0, 0, 0, 1)),
        ("c.vts", lambda data: data.GetPoints().SetPoint(7, 1.2e-8, 5e-9, 0)),
    ):
        with pytest.raises(ValueError, match="no grid along x, y and z"):
            tld.io.read(vtk_file(tmp_path / name, {"m": UP}, change=change))
    assert (
        tld.io.FieldData(UP, CUBE, description="Total simulation time: 1.5e-009 s").time == 1.5e-9
    )


@pytest.mark.parametrize("layout", ["xyzc", "zyxc", "czyx", "cxyz"])
def test_the_order_of_an_array(layout, tmp_path, capsys):
    path, stored = tmp_path / "m.npy", np.einsum(f"xyzc->{layout}", STRIP)
    np.save(path, stored)
    assert is_energy(tld.io.read(path, 5e-9, layout=layout), STRIP_ENERGY)
    assert is_energy(tld.io.read(path, 5e-9, shape=(40, 10, 1)), STRIP_ENERGY)
    (record,) = command(capsys, "energy", "--cell", "5nm", path)
    is_reversed = layout in ("zyxc", "cxyz")
    assert record["shape"] == [40, 10, 1][:: -1 if is_reversed else 1]
    assert (f"--layout {layout}" in str(record.get("warnings"))) == is_reversed
    main(["energy", str(path), "--cell=5nm", "--layout", layout])
    assert "read as 40 x 10 x 1 cells" in capsys.readouterr().out


def test_flat_arrays_and_films(tmp_path, capsys):
    M, grid = 8e5 * noise((5, 4, 1)), tld.Grid((5, 4, 1), 5e-9)
    for name, stored in (("flat", rows(M).ravel()), ("rows", rows(M)), ("film", M[:, :, 0])):
        np.save(path := tmp_path / f"{name}.npy", stored)
        assert (
            error(tld.io.read(path, 5e-9, shape=None if name == "film" else grid.shape).values, M)
            == 0
        )
    assert (
        "--shape" in command(capsys, "energy", tmp_path / "flat.npy", "--cell", "5nm")[0]["error"]
    )
    assert (
        "not fit"
        in command(capsys, "energy", tmp_path / "flat.npy", "--cell", "5nm", "--shape", 5, 4, 2)[0][
            "error"
        ]
    )
    H = full(tld.demag_field(native(M), grid))
    assert (
        error(
            tld.demag_field(native(M[:, :, 0]), grid, Ms=native(np.full((5, 4), 2.0))),
            2 * H[:, :, 0],
        )
        < 1e-8
    )


def test_an_ms_of_three_layers_is_no_film(tmp_path, capsys):
    Ms, m = 8e5 * abs(noise((5, 4))), noise((5, 4, 3)) / 3
    np.save(tmp_path / "m.npy", m := m / np.linalg.norm(m, axis=3, keepdims=True))
    np.save(tmp_path / "Ms.npy", Ms)
    (record,) = command(
        capsys, "energy", tmp_path / "m.npy", "--Ms", tmp_path / "Ms.npy", "--cell", "5nm"
    )
    assert is_energy(native(m * Ms[..., None]), record["energy"], grid=tld.Grid((5, 4, 3), 5e-9))


def table(path, header, line, cells=None):
    cells = itertools.product(range(4), repeat=3) if cells is None else cells
    path.write_text("\n".join([header, *(line(*(2.5 + 5 * np.array(c))) for c in cells)]) + "\n")
    return path


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("x,y,z,Mx,My,Mz", lambda *r: ",".join(f"{x}e-9" for x in r) + ',0,0,"800,000"'),
        ("x,y,z,Mx,My,Mz", lambda *r: ",".join(f"{x}e-9" for x in r) + ',0,0,"800,000.00"'),
        (
            "x;y;z;Mx;My;Mz",
            lambda *r: ";".join(f"{x}e-9" for x in r).replace(".", ",") + ";0;0;800.000",
        ),
        (
            "x;y;z;Mx;My;Mz",
            lambda *r: ";".join(f"{x}e-9" for x in r).replace(".", ",") + ";0;0;800 000,0",
        ),
        (
            "x (nm),y (nm),z (nm),Mx (kA/m),My (kA/m),Mz (kA/m)",
            lambda x, y, z: f"{x},{y},{z},0,0,800",
        ),
        ("x [nm];y [nm];z [nm];mx;my;mz;Ms [MA/m]", lambda x, y, z: f"{x};{y};{z};0;0;1;0.8"),
        (
            '"m:0","m:1","m:2","h:0","h:1","h:2","Ms","Points:0","Points:1","Points:2"',
            lambda *r: "0,0,1,3,2,1,8e+05," + ",".join(f"{x * 1e-9:.5g}" for x in r),
        ),
        (
            "POINTS:0,POINTS:1,POINTS:2,M:0,M:1,M:2",
            lambda *r: ",".join(f"{x}e-9" for x in r) + ",0,0,8e5",
        ),
    ],
)
def test_tables(header, line, tmp_path):
    assert is_energy(tld.io.read(table(tmp_path / "m.csv", header, line)), ENERGY)


def test_a_comma_that_may_mean_either_is_asked_about(tmp_path):
    path = table(
        tmp_path / "m.csv",
        "x;y;z;Mx;My;Mz",
        lambda *r: ";".join(f"{2 * x:.0f}" for x in r) + ";0;0;800,000",
    )
    with pytest.raises(ValueError, match="line 2: the comma in '800,000' may mark thousands or"):
        tld.io.read(path, 5e-9)


def test_a_point_that_the_file_uses_both_ways_is_asked_about(tmp_path):
    path = table(
        tmp_path / "m.csv",
        "x;y;z;Mx;My;Mz",
        lambda *r: ";".join(f"{x}e-9" for x in r) + ";1.000,5;0;800.000",
    )
    with pytest.raises(ValueError, match=r"line 2: the point in '800\.000' may mark thousands or"):
        tld.io.read(path)


def test_a_table_without_its_empty_cells(tmp_path):
    full_cells = np.linalg.norm(np.indices(CUBE.shape) - 1.5, axis=0) < 2
    path = table(
        tmp_path / "m.csv",
        "x (nm),y (nm),z (nm),mx,my,mz",
        lambda x, y, z: f"{x},{y},{z},0,0,1",
        np.argwhere(full_cells),
    )
    data = tld.io.read(path)
    assert data.grid.shape == CUBE.shape
    assert error(data.values, UP * full_cells[..., None]) == 0


def test_the_name_of_a_file_counts_if_nothing_in_it_does(tmp_path, capsys):
    for name in ("B_ext", "H_demag000001", "m0", "b", "zero_field"):
        tld.io.write_ovf(tmp_path / f"{name}.ovf", native(8e5 * UP), CUBE, title="Field")
    tld.io.write_ovf(tmp_path / "B_low.ovf", native(8e5 * UP), CUBE, title="m")
    skipped = [
        record["file"] for record in command(capsys, "energy", tmp_path) if "skipped" in record
    ]
    assert skipped == [str(tmp_path / f"{name}.ovf") for name in ("B_ext", "H_demag000001")]


def test_tesla_in_the_material_is_called_mu0_h_or_is_b(tmp_path, capsys):
    tld.io.write_ovf(path := tmp_path / "m.ovf", native(UP / mu_0), CUBE)
    for options, label, mean in (
        (["--unit", "mT"], "mu0H_z", -1 / 3),
        (["--flux-density"], "B_z", 2 / 3),
        (["--flux-density", "--unit", "mT"], "B_z", 2 / 3),
        (["--unit", "mT", "--lift", "1mm"], "B_z", 0),
    ):
        (record,) = command(capsys, "field", path, *options, "-o", tmp_path / "out.ovf", "--force")
        result = tld.io.read(tmp_path / "out.ovf")
        assert result.labels[2] == label
        assert mu_0 * host(result.values)[..., 2].mean() == pytest.approx(mean, abs=1e-8)
        assert ("--flux-density" in str(record.get("warnings"))) == (label == "mu0H_z")


def test_ubermags_fields_get_the_checks_of_files_and_its_meshes_serve(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        df = pytest.importorskip("discretisedfield")
    mesh = df.Mesh(p1=(0, 0, 0), p2=(2e-8,) * 3, n=CUBE.shape)
    M, m = (df.Field(mesh, nvdim=3, value=(0, 0, size)) for size in (8e5, 1))
    assert is_energy(M, ENERGY, Ms=8e5)
    assert is_energy(m, ENERGY, Ms=8e5)
    with pytest.warns(UserWarning, match="unit vectors"):
        assert is_energy(m, ENERGY / 64e10)
    with pytest.warns(UserWarning, match="already in A/m"):
        assert is_energy(M, 4 * ENERGY, Ms=2.0)
    assert is_energy(tld.sample(tld.states.uniform, mesh), ENERGY, grid=mesh, Ms=8e5)
    above = df.Mesh(p1=(0, 0, 3e-8), p2=(2e-8, 2e-8, 4e-8), n=(2, 2, 1))
    expected = tld.demag_field(
        native(8e5 * UP), CUBE, target=tld.Grid((2, 2, 1), 1e-8, (0, 0, 3e-8))
    )
    assert error(expected, tld.DemagOperator(mesh, target=above).field(M).array) < 1e-8
    assert error(tld.demag_factors(mesh), np.eye(3) / 3) < 1e-8
    for save in (tld.io.save, tld.io.write_ovf):
        save(tmp_path / "m", native(8e5 * UP), mesh)
        assert is_energy(tld.io.read(tmp_path / "m"), ENERGY)
    M.to_file(tmp_path / "m.h5")
    assert is_energy(tld.io.read(tmp_path / "m.h5", cell=1e-8), 8 * ENERGY)
