"""NumPy's ``.npy`` files, in any of the orders of axes that simulators use."""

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
from .._core.errors import warn
from .._core.typing import Shape
from .._geometry.grid import Grid
from ._arrays import Wishes
from ._atomic import atomic_write
from ._data import GIVE_CELL, FieldData, PathLike
from ._raw import FileArray, is_large
from ._table import Table

#: The axes of an array, from the slowest: ours, mumax's, pyovf's and fidimag's, and the fourth.
LAYOUTS = ("xyzc", "czyx", "zyxc", "cxyz")
#: A magnet that is this many times shorter along x than along y and z was likely stored reversed.
_UNLIKELY = 3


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


def read_npy(path: PathLike, wishes: Wishes) -> FieldData:
    stored, is_reversed = stored_array(path)
    values = stored.lazily() if is_large(stored.shape) else stored[(slice(None),) * stored.ndim]
    return on_cells(values.T if is_reversed else values, wishes, Path(path).stem)


def on_cells(values: np.ndarray, wishes: Wishes, title: str) -> FieldData:
    """The field of a bare array, which says nothing of its axes or its cells."""
    found, (cell, _, _, shape, layout) = values.shape, wishes
    values, used = _with_four_axes(values, shape, layout)
    values = values.transpose([used.index(axis) for axis in "xyzc"])
    *counts, components = values.shape
    if components not in (1, 3):
        raise ValueError(f"its shape must be (nx, ny, nz, 3) or (3, nz, ny, nx); got {found}")
    if cell is None:
        raise ValueError(f"the file does not say how large its cells are: {GIVE_CELL}")
    is_unlikely = _UNLIKELY * counts[0] <= min(counts[1:]) or counts[0] == 1 < counts[2]
    if is_unlikely and not (layout or shape):
        other = used.translate(str.maketrans("xz", "zx"))
        warn(
            f"its shape {found} was read as {' x '.join(map(str, counts))} cells along x, y and z. "
            f"If x and z are the other way round, pass layout={other!r} (--layout {other}); if "
            f"not, {used!r}"
        )
    if not is_dask(values):
        values = backend.from_host(np.ascontiguousarray(values, float))
    return FieldData(values, Grid(counts, cell), title=title)


def _with_four_axes(
    values: np.ndarray, shape: Sequence[int] | None, layout: str | None
) -> tuple[np.ndarray, str]:
    found = values.shape
    if shape and values.size in (math.prod(shape), 3 * math.prod(shape)):
        sizes = dict(zip("xyzc", (*shape, values.size // math.prod(shape))))
        options = {
            each: [sizes[axis] for axis in each] for each in ([layout] if layout else LAYOUTS)
        }
        for each, full in options.items():
            if [n for n in full if n > 1] == [n for n in found if n > 1] and values.ndim > 2:
                return values.reshape(full), each
        if values.ndim < 3:
            layout = layout or ("czyx" if found == (3, math.prod(shape)) else "zyxc")
            return values.reshape(options[layout]), layout
    if shape:
        raise ValueError(f"its shape {found} does not fit shape= (--shape) {tuple(shape)}")
    if values.ndim not in (3, 4):
        raise ValueError(
            f"its shape must be (nx, ny, nz, 3) or (3, nz, ny, nx); got {found}. For a flat array, "
            "give the cells along x, y and z with shape= (--shape on the command line)"
        )
    layout = layout or _layout_of(found)
    if values.ndim == 3:
        missing = "z" if layout[3] == "c" and _is_a_film(values) else "c"
        values = values[(slice(None),) * layout.index(missing) + (None,)]
    return values, layout


def _is_a_film(values: np.ndarray) -> bool:
    """Whether (n, m, 3) are vectors. Three equal layers are scalars, unless of unit vectors."""
    if values.shape[2] != 3:
        return False
    is_scalar = bool((values == values[..., :1]).all())
    return not is_scalar or math.isclose(float(abs(values).max()), 3**-0.5, rel_tol=1e-3)


def _layout_of(shape: Shape) -> str:
    """A reading with three components is preferred to one with a single one."""
    for count in (3, 1) if len(shape) == 4 else ():
        if shape[0] == shape[3] == count:
            raise ValueError(
                f"its shape {shape} may be (nx, ny, nz, {count}) or mumax's ({count}, nz, ny, nx): "
                "say which with layout='xyzc' or 'czyx', or pyovf's 'zyxc' (--layout on the "
                "command line)"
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
