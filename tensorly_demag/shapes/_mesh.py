"""A body from a CAD file."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Protocol

import numpy as np

from .._core.errors import warn
from .._geometry.base import lengths
from ._files import read_surface
from ._shape import Shape
from ._shells import enclosed


class _Surface(Protocol):
    vertices: np.ndarray
    faces: np.ndarray


class Mesh(Shape):
    """The body within a closed surface of triangles, from a CAD file or from trimesh.

    Repeated vertices are merged, a corner may lie on another triangle's side, and the triangles
    may be wound either way. A shell that lies wholly within another is a cavity, and shells that
    overlap give their union.

    Parameters
    ----------
    path_or_trimesh : path or trimesh.Trimesh
        An STL, OBJ, PLY, 3MF or GLB file, which needs the ``mesh`` extra, or a surface in memory.
    scale : float
        The metres in one unit of the file: 1e-3 if it was drawn in millimetres. If it is left
        at 1, a 3MF file has the unit that it states, and any other is in metres.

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
        (metres,) = lengths(scale, 1, "scale")
        is_file = isinstance(path_or_trimesh, str | os.PathLike)
        try:
            surface: object = path_or_trimesh
            if isinstance(path_or_trimesh, str | os.PathLike):
                surface = found = read_surface(Path(path_or_trimesh))
                if found.unit and metres != 1 and not math.isclose(metres, found.unit):
                    warn(f"{path_or_trimesh} has a unit of {found.unit:g} m, but scale is used")
                metres = found.unit if found.unit and metres == 1 else metres
            self._region = enclosed(metres * _triangles(surface))
        except ValueError as error:
            raise ValueError(f"{path_or_trimesh if is_file else 'the mesh'}: {error}") from None


def _triangles(source: object) -> np.ndarray:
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
