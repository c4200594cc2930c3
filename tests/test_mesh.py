"""Surfaces as CAD programs write them."""

import struct
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag.shapes import Box, Ellipsoid, Mesh

from .helpers import centred, host

trimesh = pytest.importorskip("trimesh")
pytestmark = pytest.mark.filterwarnings("error")

GRID = centred((16, 16, 16), 1e-3)
TURN = Rotation.from_euler("zyx", (0.3, 0.5, 0.2))


def box(sides, centre=(0, 0, 0)):
    return trimesh.creation.box(np.ones(3) * sides).triangles + centre


def turned(triangles):
    return triangles @ TURN.as_matrix().T


def fractions(shape):
    return host(tld.shapes.fractions(shape, GRID))


def of_triangles(*parts):
    """The fractions of loose triangles in millimetres."""
    vertices = np.concatenate(parts).reshape(-1, 3)
    faces = np.arange(len(vertices)).reshape(-1, 3)
    return fractions(Mesh(SimpleNamespace(vertices=vertices, faces=faces), 1e-3))


def stl_text(*solids):
    facet = (
        "facet normal 0 0 0\n outer loop\n"
        + "  vertex {:e} {:e} {:e}\n" * 3
        + " endloop\nendfacet\n"
    )
    bodies = ("".join(facet.format(*t.ravel()) for t in solid) for solid in solids)
    return "".join(f"solid part\n{body}endsolid part\n" for body in bodies)


def stl_binary(triangles, header=b""):
    records = np.zeros(len(triangles), [("n", "<f4", 3), ("v", "<f4", (3, 3)), ("a", "<u2")])
    records["v"] = triangles
    return header.ljust(80) + np.uint32(len(triangles)).tobytes() + records.tobytes()


PART = turned(box((9, 7, 5)))
EXPECTED = fractions(Box((9e-3, 7e-3, 5e-3), rotation=TURN))
CORNERS = turned(np.indices((2, 2, 2)).reshape(3, -1).T * (9, 7, 5) - (4.5, 3.5, 2.5))
QUADS = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
POINTS = "".join("{} {} {}\n".format(*corner) for corner in CORNERS)
OBJ = (
    "".join(f"v {line}\n" for line in POINTS.splitlines())
    + "vn 0 0 1\n"
    + "".join(
        f"usemtl m{n % 2}\nf " + " ".join(f"{i + 1}//1" for i in quad) + "\n"
        for n, quad in enumerate(QUADS)
    )
)
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 8\n"
    "property float x\nproperty float y\nproperty float z\n"
    "element face 6\nproperty list uchar int vertex_indices\nend_header\n"
    + POINTS
    + "".join("4 {} {} {} {}\n".format(*quad) for quad in QUADS)
)
FILES = {
    "text.stl": stl_text(PART).encode(),
    "windows.STL": stl_text(PART).replace("\n", "\r\n").encode(),
    "old mac.stl": stl_text(PART).replace("\n", "\r").encode(),
    "german.stl": stl_text(PART).replace("part", "Gehäuse").encode("cp1252"),
    "marked.stl": stl_text(PART).encode("utf-8-sig"),
    "two solids.stl": stl_text(PART[:5], PART[5:]).encode(),
    "binary.stl": stl_binary(PART),
    "binary that says solid.stl": stl_binary(PART, b"solid part"),
    "quads.obj": f"mtllib absent.mtl\n{OBJ}".encode(),
    "marked.obj": OBJ.encode("utf-8-sig"),
    "text.ply": PLY.encode(),
    "binary.ply": trimesh.Trimesh(PART.reshape(-1, 3), np.arange(36).reshape(-1, 3)).export(
        file_type="ply"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    assert abs(fractions(Mesh(tmp_path / name, 1e-3)) - EXPECTED).max() < 2e-4


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("kept", [0, 0.3, 0.9])
def test_files_that_are_cut_short(name, kept, tmp_path):
    (tmp_path / name).write_bytes(FILES[name][: int(kept * len(FILES[name]))])
    with pytest.raises(ValueError, match=name):
        Mesh(tmp_path / name, 1e-3)


@pytest.mark.parametrize("flipped", [0.0, 0.1, 0.5, 1.0])
def test_any_winding(flipped):
    ball = trimesh.creation.icosphere(3, 7.3)
    triangles, random = ball.triangles.copy(), np.random.default_rng(0)
    chosen = random.random(len(triangles)) < flipped
    triangles[chosen] = triangles[chosen, ::-1]
    assert (found := of_triangles(triangles)).sum() == pytest.approx(ball.volume, rel=1e-5)
    assert abs(found - fractions(Mesh(ball, 1e-3))).max() < 1e-10


def test_corners_that_differ_by_rounding_and_triangles_that_repeat_or_vanish():
    shaken = PART * (1 + 1e-7 * np.random.default_rng(0).standard_normal(PART.shape))
    for parts in ([shaken], [PART, PART[:3]], [PART, PART[:2, [0, 0, 1]]]):
        assert abs(of_triangles(*parts) - EXPECTED).max() < 2e-4


def inverted(triangles):
    return triangles[:, ::-1]


SHELLS = {
    "apart": ([box(3, (3, 0, 0)), inverted(box(2, (-3, 0, 0)))], 35),
    "a cavity": ([box(8), inverted(box(5))], 387),
    "a cavity that faces out": ([box(8), box(5)], 387),
    "an island in a cavity": ([box(2), inverted(box(8)), box(5)], 395),
    "a cavity with a thin wall": ([box(8), inverted(box(7.9))], 512 - 7.9**3),
    "a pocket": ([box(8), inverted(box(2, (3, 0, 0)))], 504),
    "overlapping": ([box(5), box(5, (2, 2, 0))], 205),
    "one through another": ([box((9, 2, 2)), box(5)], 141),
    "with a common face": ([box(4, (2, 0, 0)), box(4, (-2, 0, 0))], 128),
    "with a common edge": ([box(3, (1.5, 1.5, 0)), inverted(box(3, (-1.5, -1.5, 0)))], 54),
    "overlapping at a common edge": ([box((4, 2, 2), (2, 1, 0)), box((2, 4, 2), (1, 2, 0))], 24),
    "one on another": ([box(6), box(2, (0, 0, 4))], 224),
    "a core that fills a cavity": ([box(8), inverted(box(5)), box(5)], 512),
}


@pytest.mark.parametrize("turn", [np.asarray, turned])
@pytest.mark.parametrize("name", SHELLS)
def test_several_shells(name, turn):
    parts, volume = SHELLS[name]
    assert of_triangles(*map(turn, parts)).sum() == pytest.approx(volume, rel=2e-4)


def test_faces_on_the_faces_of_cells_give_whole_cells(tmp_path):
    grid = tld.Grid((40, 30, 20), 1e-4, (0.1e-3, 0.2e-3, 0.3e-3))
    (tmp_path / "a.stl").write_bytes(stl_binary(box((3.3, 3, 0.7), (2.05, 1.7, 0.95))))
    expected = np.zeros(grid.shape)
    expected[3:36, :, 3:10] = 1
    assert (host(tld.shapes.fractions(Mesh(tmp_path / "a.stl", 1e-3), grid)) == expected).all()


def test_a_mesh_combines_and_serves_as_fill():
    ball = trimesh.creation.icosphere(4, 7.5)
    half = Mesh(trimesh.Scene([ball]), 1e-3) - Box(0.02, (0, 0, 0.01), Rotation.identity())
    assert fractions(half).sum() == pytest.approx(ball.volume / 2, rel=1e-4)
    N = tld.demag_factors(GRID, fill=half)
    assert (
        abs(
            host(N - tld.demag_factors(GRID, fill=Ellipsoid(7.5e-3) - Box(0.02, (0, 0, 0.01))))
        ).max()
        < 1e-4
    )


def test_surfaces_without_an_inside():
    with pytest.raises(ValueError, match="surface is open: 3 of its edges"):
        of_triangles(PART[1:])
    with pytest.raises(ValueError, match="encloses no volume"):
        of_triangles(PART[:1], inverted(PART[:1]))
    with pytest.raises(ValueError, match="NaN"):
        of_triangles(PART * np.nan)


def test_a_surface_that_passes_through_itself():
    star = 7 * np.exp(0.8j * np.pi * np.arange(6))
    rim, tip = np.c_[star.real, star.imag, 0 * star.real], np.tile([0, 0, 5], (5, 1))
    upper = np.stack([rim[:-1], rim[1:], tip], 1)
    with pytest.warns(UserWarning, match="passes through itself"):
        assert of_triangles(upper, inverted(upper) * (1, 1, -1)).max() == 1


@pytest.mark.parametrize("scale", [1.0, 25.4e-3, 1e-6, 1e-9])
def test_a_wrong_unit_gets_a_message_that_names_scale(scale):
    with pytest.warns(UserWarning, match="times as large as the grid.*scale"):
        fractions(Mesh(trimesh.creation.box((9, 7, 5)), scale))


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match=r"exact surfaces.*STL, OBJ or PLY.*export"):
        Mesh("part.step")
    with pytest.raises(FileNotFoundError):
        Mesh(tmp_path / "absent.stl")
    with pytest.raises(ValueError, match="scale must be one positive"):
        Mesh(trimesh.creation.box(), 0)
    with pytest.raises(ValueError, match="a path or a trimesh"):
        Mesh(PART)


TWO = [turned(box(3, (3, 0, 0))), turned(box(2, (-3, 0, 0)))]


def volume_of(path, content, scale=1e-3):
    path.write_bytes(content)
    return fractions(Mesh(path, scale)).sum()


def test_an_obj_whose_parts_count_their_vertices_backwards(tmp_path):
    def part(triangles):
        corners, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
        lines = ["o part", *("v {} {} {}".format(*corner) for corner in corners), "vt 0 0"]
        lines += ["f {}/-1 {}/-1 \\\n{}/-1 # a remark".format(*f) for f in faces.reshape(-1, 3) - 8]
        return "\n".join(lines)

    text = "\n".join(map(part, TWO))
    assert volume_of(tmp_path / "a.obj", text.encode()) == pytest.approx(35, 1e-4)
    with pytest.raises(ValueError, match="before the first"):
        volume_of(tmp_path / "a.obj", f"{text}\nf -1 -2 -17".encode())


@pytest.mark.parametrize("tail", [b"", b"\n", bytes(50), b"\xff" * 512, b"endsolid part " * 9])
@pytest.mark.parametrize("count", [24, 0, 12])
def test_a_binary_stl_with_padding_or_too_low_a_count(count, tail, tmp_path):
    data = stl_binary(np.concatenate(TWO), b"solid with a vertex")
    data = data[:80] + count.to_bytes(4, "little") + data[84:] + tail
    assert volume_of(tmp_path / "a.stl", data) == pytest.approx(35, 1e-4)


def test_a_binary_stl_with_too_high_a_count_may_have_lost_parts(tmp_path):
    with pytest.warns(UserWarning, match="counts 24 triangles, but it holds 12"):
        found = volume_of(tmp_path / "a.stl", stl_binary(np.concatenate(TWO))[:-600])
    assert found == pytest.approx(27, 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_corners_on_the_sides_of_other_triangles(seed, tmp_path):
    random, triangles = np.random.default_rng(seed), list(PART + 0.3 * seed)
    for _ in range(1 + 15 * seed):  # each cut leaves the triangle across that side whole
        a, b, c = np.roll(triangles.pop(random.integers(len(triangles))), random.integers(3), 0)
        point = a + random.uniform(0.2, 0.8) * (b - a)
        triangles += [np.array([a, point, c]), np.array([point, b, c])]
    for data in (stl_binary(triangles), stl_text(triangles).encode()):
        assert volume_of(tmp_path / "a.stl", data) == pytest.approx(315, 1e-4)
    with pytest.raises(ValueError, match="surface is open"):
        of_triangles(triangles[1:])


@pytest.mark.parametrize("order", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("whole", [slice(0, 3), slice(3, 6)])
def test_a_ply_of_triangles_and_quadrilaterals(order, whole, tmp_path):
    faces = [f for q in QUADS for f in ([q] if q in QUADS[whole] else [q[:3], (q[0], *q[2:])])]
    header = PLY.partition("end_header")[0].replace("ascii", order).replace("face 6", "face 9")
    rows = [("fff", corner) for corner in CORNERS]
    rows += [(f"B{len(face)}iB", (len(face), *face, 200)) for face in faces]
    body = b"".join(
        (" ".join(map(str, row)) + "\n").encode()
        if order == "ascii"
        else struct.pack("<>"["big" in order] + layout, *row)
        for layout, row in rows
    )
    data = f"{header}property uchar red\nend_header\n".encode() + body
    assert volume_of(tmp_path / "a.ply", data) == pytest.approx(315, 1e-4)


def test_a_glb_is_in_metres_and_places_its_parts(tmp_path):
    scene, move = trimesh.Scene(), trimesh.transformations.translation_matrix
    for x in (-3e-3, 3e-3):
        scene.add_geometry(trimesh.creation.box([3e-3] * 3), transform=move((x, 0, 0)))
    data = scene.export(file_type="glb")
    assert volume_of(tmp_path / "a.glb", data, 1) == pytest.approx(54, 1e-4)
    assert volume_of(tmp_path / "a.glb", data, 0.5) == pytest.approx(54 / 8, 1e-4)


@pytest.mark.parametrize(
    ("unit", "size"),
    [("", 1), ("millimeter", 1), ("micron", 1e-3), ("inch", 25.4), ("meter", 1e3), ("foot", 304.8)],
)
def test_a_3mf_states_its_unit(unit, size, tmp_path):
    pytest.importorskip("lxml"), pytest.importorskip("networkx")
    part = trimesh.creation.box(np.array([9, 7, 5]) / size)
    points = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*v) for v in part.vertices)
    faces = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*f) for f in part.faces)
    with zipfile.ZipFile(path := tmp_path / "a.3mf", "w") as file:
        file.writestr(
            "3D/3dmodel.model",
            "<model "
            + f'unit="{unit}" ' * bool(unit)
            + 'xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
            f'<object id="1" type="model"><mesh><vertices>{points}</vertices><triangles>{faces}'
            '</triangles></mesh></object></resources><build><item objectid="1"/></build></model>',
        )
    for scale in (1, 1e-3 * size):
        assert fractions(Mesh(path, scale)).sum() == pytest.approx(315, 1e-4)
    with pytest.warns(UserWarning, match="has a unit of .* but scale is used"):
        assert fractions(Mesh(path, 5e-4 * size)).sum() == pytest.approx(315 / 8, 1e-4)
