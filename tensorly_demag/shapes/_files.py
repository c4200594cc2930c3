"""The triangles of a CAD file. trimesh reads them, but for the ordinary exports that it cannot."""

from __future__ import annotations

import codecs
import io
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.errors import warn
from .._core.extras import CAD_SUFFIXES, MESH_SUFFIXES, optional

_STL_HEADER = 84
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_PLY_TYPES = {
    "char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I",
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "float": "f", "double": "d", "float32": "f", "float64": "d",
}  # fmt: skip
#: These are the units that 3MF allows, in metres.
_UNITS = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "inch": 0.0254, "foot": 0.3048}


class Surface(NamedTuple):
    """Each of the ``faces`` names three ``vertices``. A file may state its ``unit``, in metres."""

    vertices: np.ndarray
    faces: np.ndarray
    unit: float | None = None


def read_surface(path: Path) -> Surface:
    if (suffix := path.suffix.lower()) not in MESH_SUFFIXES:
        cause = "it holds a CAD program's exact surfaces, but " * (suffix in CAD_SUFFIXES)
        raise ValueError(
            f"{cause}a mesh is read from STL, OBJ or PLY, or from 3MF or GLB: export the part as "
            "one of those, with a deviation of a hundredth of a cell or less"
        )
    trimesh = optional("trimesh", "mesh")
    for module in ("lxml", "networkx") * (suffix == ".3mf"):
        optional(module, "mesh")
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    if suffix == ".stl" and b"vertex" not in data[_STL_HEADER:].lower():
        return _binary_stl(data, path)
    if suffix == ".glb" and re.search(rb"KHR_draco_mesh|_meshopt_compression", data):
        raise ValueError("its triangles are compressed: export it again without compression")
    try:
        if suffix == ".ply" and b"format binary" in data[:200]:
            return _binary_ply(data)
        if suffix in (".stl", ".obj", ".ply"):  # text, whose names may be in any code
            lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
            data = b"\n".join(_plain_obj(lines) if suffix == ".obj" else lines)
            data = data.decode("ascii", "replace").encode("ascii", "replace")
        scene = trimesh.load_scene(io.BytesIO(data), suffix[1:], process=False, skip_materials=True)
        mesh = scene.to_mesh()
        name = str(scene.units or scene.metadata.get("units")).removesuffix("s")
        unit = (_UNITS | {"meter": 1.0})[name] if suffix == ".3mf" and len(mesh.faces) else None
    except Exception as error:
        raise ValueError(f"it is not a readable {suffix[1:].upper()} file ({error})") from None
    return Surface(mesh.vertices, mesh.faces, unit)


def _plain_obj(lines: list[bytes]) -> Iterator[bytes]:
    """Keep the vertices and the faces. A negative index counts back from the face's own line."""
    count = 0
    for line in b"\n".join(lines).replace(b"\\\n", b" ").splitlines():
        kind, *words = line.partition(b"#")[0].split() or [b""]
        if kind == b"v":
            count += 1
            yield b" ".join([kind, *words[:3]])
        elif kind == b"f":
            given = [int(word.partition(b"/")[0]) for word in words]
            if min(corners := [n + (count + 1) * (n < 0) for n in given]) < 1:
                raise ValueError("a face names a vertex before the first")
            for second, third in pairwise(corners[1:]):
                yield b"f %d %d %d" % (corners[0], second, third)


def _binary_stl(data: bytes, path: Path) -> Surface:
    """Writers pad the file, and some leave its count of triangles at zero or never update it."""
    stated, body = int.from_bytes(data[80:_STL_HEADER], "little"), data[_STL_HEADER:]
    corners = np.frombuffer(body, _STL_RECORD, len(body) // _STL_RECORD.itemsize)["corners"]
    if stated > len(corners) > 0:
        warning = f"its header counts {stated} triangles, but it holds {len(corners)}"
        if len(body) % _STL_RECORD.itemsize:
            raise ValueError(f"it is cut short: {warning}")
        warn(f"{path}: {warning}; if it was cut short, whole parts may be missing")
    elif stated < len(corners):
        # Padding has no three different corners that are all those of other triangles too.
        points = np.ascontiguousarray(corners).view("V12")
        _, point, uses = np.unique(points.ravel(), return_inverse=True, return_counts=True)
        point = point.reshape(-1, 3)
        is_real = (uses[point] > 1).any(1) & (point != np.roll(point, 1, 1)).all(1)
        corners = corners[
            (is_real & np.isfinite(corners).all((1, 2))) | (np.arange(len(point)) < stated)
        ]
    return Surface(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def _binary_ply(data: bytes) -> Surface:
    """Its faces may differ in their number of corners, so that its rows differ in length."""
    if not (end := re.search(rb"end_header\r?\n", data)):
        raise ValueError("its header has no end")
    header, place, found = data[: end.start()].decode("latin-1"), end.end(), {}
    order = ">" if "binary_big_endian" in header else "<"
    for element in re.split(r"(?m)^element ", header)[1:]:
        name, count = element.split()[0], int(element.split()[1])
        fields = [line.split() for line in re.findall(r"(?m)^property +(?:list +)?(.*)", element)]
        if count > len(data):
            raise ValueError("it is cut short")
        found[name], place = _ply_rows(data, place, count, order, fields)
        if {"vertex", "face"} <= set(found):
            break
    polygons = next((own for key, own in found.get("face", {}).items() if "vertex_ind" in key), [])
    faces = [(own[0], *pair) for own in polygons for pair in pairwise(own[1:])]
    return Surface(np.column_stack([found["vertex"][axis] for axis in "xyz"]), np.array(faces))


def _ply_rows(
    data: bytes, place: int, count: int, order: str, fields: list[list[str]]
) -> tuple[dict[str, list[tuple[float, ...]]], int]:
    """Read an element's columns. A field is a type and a name, after that of a list's length."""
    columns: dict[str, list[tuple[float, ...]]] = {field[-1]: [] for field in fields}
    codes = [[_PLY_TYPES[kind] for kind in field[:-1]] for field in fields]
    for _ in range(count):
        for column, (*counted, code) in zip(columns.values(), codes):
            length = 1
            if counted:
                (length,) = struct.unpack_from(layout := order + counted[0], data, place)
                place += struct.calcsize(layout)
            column.append(struct.unpack_from(layout := f"{order}{length}{code}", data, place))
            place += struct.calcsize(layout)
    return columns, place
