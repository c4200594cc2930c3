"""A body from a CAD file."""

from __future__ import annotations

import codecs
import io
import os
from pathlib import Path
from typing import Protocol

import numpy as np

from .._core.extras import MESH_SUFFIXES, optional
from ._shape import Shape
from ._shells import enclosed
from ._solids import _lengths


class _Surface(Protocol):
    vertices: np.ndarray
    faces: np.ndarray


class Mesh(Shape):
    """The body within a closed surface of triangles, from a CAD file or from trimesh.

    Repeated vertices are merged, and the triangles may be wound either way. A shell that lies
    wholly within another is a cavity, and shells that overlap give their union.

    Parameters
    ----------
    path_or_trimesh : path or trimesh.Trimesh
        An STL, OBJ or PLY file, which needs the ``mesh`` extra, or a surface in memory.
    scale : float
        The metres in one unit of the file: 1e-3 if it was drawn in millimetres.

    Raises
    ------
    ValueError
        If the surface is open, or the file cannot be read.

    Examples
    --------
    >>> import trimesh
    >>> _ = trimesh.creation.box((20, 10, 5)).export("magnet.stl")
    >>> magnet = tld.shapes.Mesh("magnet.stl", scale=1e-3)
    >>> grid = tld.Grid((8, 8, 8), 2.5e-3, origin=(-0.01, -0.01, -0.01))
    >>> float(tld.shapes.fractions(magnet, grid).sum())
    64.0
    """

    __module__ = "tensorly_demag.shapes"

    def __init__(
        self, path_or_trimesh: str | os.PathLike[str] | _Surface, scale: float = 1.0
    ) -> None:
        (metres,) = _lengths(scale, 1, "scale")
        is_file = isinstance(path_or_trimesh, str | os.PathLike)
        try:
            self._region = enclosed(metres * _triangles(path_or_trimesh))
        except ValueError as error:
            raise ValueError(f"{path_or_trimesh if is_file else 'the mesh'}: {error}") from None


def _triangles(source: object) -> np.ndarray:
    if isinstance(source, str | os.PathLike):
        source = _read(Path(source))
    if hasattr(source, "to_mesh"):  # a scene of several parts
        source = source.to_mesh()
    if not (hasattr(source, "vertices") and hasattr(source, "faces")):
        raise ValueError(f"expected a path or a trimesh.Trimesh; got {type(source).__name__}")
    vertices, faces = np.asarray(source.vertices, float), np.asarray(source.faces, int)
    if not faces.size:
        raise ValueError("it holds no triangles, or is cut short")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise ValueError("its faces name vertices that it does not hold")
    if not np.isfinite(triangles := vertices[faces]).all():
        raise ValueError("its vertices contain NaN or infinity")
    return np.asarray(triangles)


def _read(path: Path) -> object:
    if (suffix := path.suffix.lower()) not in MESH_SUFFIXES:
        raise ValueError("a mesh is read from STL, OBJ or PLY: export the part as one of those")
    trimesh = optional("trimesh", "mesh")
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    if b"\0" not in data and b"format binary" not in data:  # text, whose names may be in any code
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
        data = b"\n".join(lines).decode("ascii", "replace").encode("ascii", "replace")
    try:
        file = io.BytesIO(data)
        return trimesh.load_mesh(file, suffix[1:], process=False, skip_materials=True)
    except Exception as error:
        raise ValueError(f"it is not a readable {suffix[1:].upper()} file ({error})") from None
