"""The values of ubermag's fields, and its HDF5 files, through its own reader."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._core.extras import optional
from .._core.memory import check_fits
from .._geometry.grid import check_grid
from ._arrays import Contents, Stored, Wishes, field_of
from ._data import FieldData, PathLike

#: A ``discretisedfield.Field``. That package is not imported to recognise it.
UbermagField: TypeAlias = Any


def is_ubermag(path: PathLike) -> bool:
    with _complaints(), optional("h5py", "amumax").File(path, "r") as file:
        return "field/array" in file and "field/mesh" in file


def read_ubermag(path: PathLike, wishes: Wishes) -> FieldData:
    field = _field(Path(path))
    if np.iscomplexobj(field.array):
        raise ValueError("its values are complex")
    names = [str(name) for name in field.vdims or ()]
    labels = () if sorted(names) == list("xyz") or names != sorted(names) else tuple(names)
    arrays = {"": Stored(values_of(field), False, field.unit or "", labels)}
    return field_of(Contents(arrays, check_grid(field.mesh)), wishes._replace(array=None))


def values_of(field: UbermagField) -> np.ndarray:
    """A field's array, with its components in the order of the mesh's axes."""
    values = np.where(field.valid[..., None], field.array, 0)
    return values[..., np.argsort(component_axes(field))] if field.nvdim == 3 else values


def component_axes(field: UbermagField) -> list[int]:
    """The axis of the mesh along which each of a field's three components points."""
    dims, mapping = list(field.mesh.region.dims), field.vdim_mapping or {}
    named = [mapping.get(name) for name in field.vdims or [None] * 3]
    free = iter(axis for axis, dim in enumerate(dims) if dim not in named)
    axes = [dims.index(dim) if dim in dims else next(free) for dim in named]
    if len(set(axes)) < 3:
        raise ValueError(f"the field's vdim_mapping must name each axis once; got {mapping}")
    return axes


def _field(path: Path) -> UbermagField:
    df, h5py = optional("discretisedfield", "ubermag"), optional("h5py", "ubermag")
    with _complaints():
        with h5py.File(path, "r") as file:
            way_out = "only OVF and .npy are streamed"
            check_fits((3, *file["field/array"].shape), "float64", None, "reading it", way_out)
        if path.suffix in (".h5", ".hdf5"):
            return df.Field.from_file(path)
        with tempfile.TemporaryDirectory() as folder:  # its reader goes by the extension
            return df.Field.from_file(shutil.copyfile(path, Path(folder, "field.h5")))


@contextlib.contextmanager
def _complaints() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, TypeError, AssertionError) as error:
        raise ValueError(f"it is truncated or damaged: {error}") from None
