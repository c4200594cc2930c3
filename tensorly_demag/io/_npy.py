"""NumPy's ``.npy`` files, in this package's order of axes or in mumax's."""

from __future__ import annotations

import math
import os
import tokenize
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from .._algebra.formats.dense import is_dask
from .._core import backend
from .._core.typing import Shape
from .._geometry.grid import Grid
from ._atomic import atomic_write
from ._data import GIVE_CELL, FieldData, PathLike
from ._raw import FileArray, is_large
from ._table import Table

#: The axes of an array, from the slowest: ours, and those of mumax3-convert and mumax+.
LAYOUTS = ("xyzc", "czyx")


def npy_header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    """The shape that a ``.npy`` stream announces, whether it is in Fortran order, and its dtype."""
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    try:
        return read(stream)
    except (SyntaxError, tokenize.TokenError):
        raise ValueError("the header of the array is damaged") from None


def stored_array(path: PathLike) -> tuple[FileArray, bool]:
    """The real array of a file, and whether its axes are reversed there."""
    with open(path, "rb") as file:
        shape, is_reversed, dtype = npy_header(file)
        offset = file.tell()
    if dtype.kind not in "biuf" or min(shape, default=0) < 1:
        raise ValueError(f"it must hold real numbers; got shape {shape} of dtype {dtype}")
    if offset + math.prod(shape) * dtype.itemsize > os.path.getsize(path):
        raise ValueError(f"the file is truncated: its header announces shape {shape}")
    shape = shape[::-1] if is_reversed else shape
    return FileArray(os.path.abspath(path), offset, dtype, shape), is_reversed


def read_npy(path: PathLike, cell: Sequence[float] | None, layout: str | None) -> FieldData:
    stored, is_reversed = stored_array(path)
    shape = stored.shape[::-1] if is_reversed else stored.shape
    is_mumax = (layout or _layout_of(shape)) == "czyx"
    if len(shape) not in (3, 4) or (len(shape) == 4 and shape[0 if is_mumax else 3] not in (1, 3)):
        raise ValueError(f"its shape must be (nx, ny, nz, 3) or (3, nz, ny, nx); got {shape}")
    if cell is None:
        raise ValueError(f"a .npy file does not say how large its cells are: {GIVE_CELL}")
    values = stored.lazily() if is_large(shape) else stored[(slice(None),) * len(shape)]
    values = values.T if is_mumax != is_reversed else values
    values = values if len(shape) == 4 else values[..., None]
    if not is_dask(values):
        values = backend.from_host(np.ascontiguousarray(values, float))
    return FieldData(values, Grid(values.shape[:3], cell), title=Path(path).stem)


def _layout_of(shape: Shape) -> str:
    """A reading with three components is preferred to one with a single one."""
    for count in (3, 1) if len(shape) == 4 else ():
        if shape[0] == shape[3] == count:
            raise ValueError(
                f"its shape {shape} may be (nx, ny, nz, {count}) or mumax's ({count}, nz, ny, nx): "
                "say which with layout='xyzc' or 'czyx' (--layout on the command line)"
            )
        if count in (shape[0], shape[3]):
            return LAYOUTS[shape[0] == count]
    return LAYOUTS[0]


def write_npy(path: PathLike, data: FieldData) -> None:
    table = Table(data.values, data.grid.shape, in_c_order=True)
    shape = (*data.grid.shape, table.count) if table.count > 1 else data.grid.shape
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with atomic_write(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        table.write_binary(file, "<f8")
