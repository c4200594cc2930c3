"""What a file holds."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from .._core.typing import Result
from .._geometry.grid import Grid
from .._geometry.points import Points

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class FieldData:
    """A field and where it lies, as `read_ovf` and `load` return it.

    Attributes
    ----------
    values : array or tensors
        On the active backend. From an OVF file, a float64 array of shape (nx, ny, nz, d); from
        an archive, whatever was saved.
    grid : Grid or Points
    unit : str
        Of the values; empty if the file gives none.
    title, description : str
    labels : tuple of str
        Of the components, if the file names them.
    """

    __module__ = "tensorly_demag.io"

    values: Result = field(repr=False)
    grid: Grid | Points
    unit: str = ""
    title: str = ""
    description: str = ""
    labels: tuple[str, ...] = ()
