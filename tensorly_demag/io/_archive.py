"""A versioned ``.npz`` archive of a field and its grid. The manual specifies the format."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._algebra.formats import CP, TT, Dense, Tucker
from .._algebra.parse import is_component_list, parse_components
from .._core import backend
from .._core.errors import TooLargeError
from .._core.memory import check_fits
from .._core.typing import FieldLike
from .._geometry.grid import Grid, assemble_grid
from .._geometry.points import Points, check_place, is_scattered
from ._atomic import atomic_write
from ._data import SUFFIXES, WRITTEN, FieldData, PathLike
from ._npy import npy_header

#: Version 2 adds scattered points. All else is written as version 1, which any release reads.
_NAME, _VERSIONS = "tensorly_demag", (1, 2)
_FORMATS: dict[str, Any] = {kind.format: kind for kind in (Dense, CP, Tucker, TT)}


def save(
    path: PathLike,
    values: FieldLike,
    grid: Grid | Points,
    unit: str = "A/m",
    *,
    title: str = "",
    description: str = "",
) -> None:
    """Store a field exactly, in its own format, with its grid. No pickle is involved.

    ``path`` is used as it is given, and replaced only once the new file is complete.

    Parameters
    ----------
    path : str or path
        By convention it ends in ``.npz``. The extension of another format is refused.
    values : array, tensor, or list of tensors
        In any formats.
    grid : Grid or Points
        Where the values lie.
    unit, title, description : str
        Any text.

    Examples
    --------
    >>> grid = tld.Grid((40, 40, 40), 1e-9)
    >>> tld.io.save("m.npz", tld.sample(tld.states.uniform, grid), grid, unit="1")
    """
    if (suffix := Path(path).suffix.lower()) in {*SUFFIXES, *WRITTEN} - {".npz"}:
        raise ValueError(
            f"{path}: save writes this package's archive, which a program that expects {suffix} "
            "cannot open: name it .npz, or use io.write, which goes by the extension"
        )
    grid = check_place(grid)
    parts = parse_components(values, grid.shape)
    arrays: dict[str, Any] = {
        f"tensor{i}_{j}": backend.to_host(array)
        for i, part in enumerate(parts)
        for j, array in enumerate([part.dense()] if isinstance(part, Dense) else part.arrays)
    }
    header = {
        "format": _NAME,
        "version": 2 if is_scattered(grid) else 1,
        "grid": None,
        "is_list": is_component_list(values, grid.shape),
        "tensors": [[part.format, len(part.arrays)] for part in parts],
        "text": {"unit": str(unit), "title": str(title), "description": str(description)},
    }
    if is_scattered(grid):
        arrays["scattered"] = np.stack(grid.centres, axis=1)
    elif isinstance(grid, Points):
        arrays |= {f"points{axis}": centres for axis, centres in enumerate(grid.centres)}
    else:
        header["grid"] = {
            key: getattr(grid, key) for key in ("shape", "cell", "origin", "periodic")
        }
        arrays |= {f"edges{a}": edges for a, edges in enumerate(grid.edges) if grid.cell[a] is None}
    with atomic_write(path) as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike) -> FieldData:
    """Read what `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        The archive.

    Returns
    -------
    FieldData
        With ``values`` in the form saved, on the active backend.

    Examples
    --------
    >>> grid = tld.Grid((40, 40, 40), 1e-9)
    >>> tld.io.save("m.npz", tld.sample(tld.states.uniform, grid), grid, unit="1")
    >>> tld.io.load("m.npz").values[2].rank
    (1, 1, 1)
    """
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete .npz file")
            _check_sizes(file)
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read(archive)
        except (
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
            raise kind(f"{path} cannot be loaded as a {_NAME} archive: {error}") from None


def _check_sizes(file: BinaryIO) -> None:
    """Refuse arrays that cannot fit, or that claim more than they hold, before any is read."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        check_fits((size,), "uint8", None, "its content", "load it on a larger machine")
        for member in members:
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = npy_header(stream)
                check_fits(shape, dtype.str, None, member.filename, "its header may be damaged")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError(f"{member.filename} claims shape {shape}, but holds less")


def _read(archive: Mapping[str, np.ndarray]) -> FieldData:
    header = json.loads(str(archive["header"]))
    if header["format"] != _NAME:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] not in _VERSIONS:
        raise ValueError(
            f"its format version is {header['version']}, and this release reads up to "
            f"{_VERSIONS[-1]}: upgrade {_NAME}"
        )
    if header["version"] > 1 and "scattered" in archive:
        grid: Grid | Points = Points.scattered(archive["scattered"])
    elif header["grid"] is None:
        grid = Points(*(archive[f"points{axis}"] for axis in range(3)))
    else:
        grid = assemble_grid(**header["grid"], edges=lambda axis: archive[f"edges{axis}"])
    tensors = [
        _FORMATS[format](
            [backend.from_host(archive[f"tensor{i}_{j}"]) for j in range(count)]
        ).export()
        for i, (format, count) in enumerate(header["tensors"])
    ]
    values = tensors if header["is_list"] else tensors[0]
    parse_components(values, grid.shape)
    return FieldData(values, grid, **header["text"])
