"""Writing OVF 2.0."""

from __future__ import annotations

import contextlib
import gzip
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._algebra.contract import chunks
from .._algebra.formats import Tensor
from .._algebra.parse import parse_components
from .._core import backend
from .._core.memory import CHUNK
from .._core.typing import FieldLike
from .._core.validation import check_choice
from .._geometry.grid import Grid, check_grid
from ._atomic import atomic_write
from ._data import PathLike
from ._ovf_syntax import CHECK_VALUES, join_list

_WIDTHS = {"binary8": 8, "binary4": 4, "text": 0}


def write_ovf(
    path: PathLike,
    values: FieldLike,
    grid: Grid,
    unit: str = "A/m",
    *,
    title: str = "",
    description: str = "",
    labels: Sequence[str] | None = None,
    encoding: str = "binary8",
) -> None:
    """Write a field as OVF 2.0, replacing ``path`` only once the new file is complete.

    A factorised field is expanded a few planes at a time. A name that ends in ``.gz`` is gzipped.

    Parameters
    ----------
    path : str or path
    values : array of shape (nx, ny, nz) or (nx, ny, nz, d), or one or more tensors in any format
    grid : Grid
        Evenly spaced. OVF has no place for periodicity; `save` keeps it, and uneven cells too.
    unit : str
    title, description : str
        Any text. Line breaks in a title become spaces; a description may have several lines.
    labels : sequence of str, optional
        Names of the components.
    encoding : {"binary8", "binary4", "text"}
    """
    check_choice(encoding, tuple(_WIDTHS), "encoding")
    if None in check_grid(grid).cell:
        raise ValueError("grid has uneven cells, which OVF cannot hold: use io.save")
    parts = parse_components(values, grid.shape)
    if any("complex" in part.dtype for part in parts):
        raise ValueError("values must be real, as OVF cannot hold complex numbers: use io.save")
    count = sum(part.shape[3] if part.order == 4 else 1 for part in parts)
    if labels is None:
        labels = [f"field_{axis}" for axis in ("xyz" if count == 3 else range(count))]
    if isinstance(labels, str) or len(labels) != count:
        raise ValueError(f"labels must name each of the {count} components; got {labels!r}")
    width = _WIDTHS[encoding]
    kind = f"Data Binary {width}" if width else "Data Text"
    lines = [*_header(grid, unit, title, description, labels), f"Begin: {kind}"]
    with contextlib.ExitStack() as stack:
        file: Any = stack.enter_context(atomic_write(path))
        if os.fspath(path).endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        file.write("".join(f"# {line}\n" for line in lines).encode(errors="replace"))
        if width:
            file.write(np.array(CHECK_VALUES[width], f"<f{width}").tobytes())
        for rows in _rows(parts, grid.shape):
            if width:
                file.write(_narrowed(rows, width).tobytes())
            else:
                np.savetxt(file, rows, "%.17g")
        file.write(b"\n" * bool(width) + f"# End: {kind}\n# End: Segment\n".encode())


def _header(
    grid: Grid, unit: str, title: str, description: str, labels: Sequence[str]
) -> Iterator[str]:
    yield from ("OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header")
    yield "Title: " + re.sub("#(?=#)", "# ", _one_line(title))  # '##' would start a comment
    yield from (f"Desc: {_one_line(line)}" for line in description.splitlines())
    yield from ("meshunit: m", "meshtype: rectangular")
    for axis, count, step, start in zip("xyz", grid.shape, grid.cell, grid.origin):
        yield from (f"{axis}base: {start + step / 2!r}", f"{axis}nodes: {count}")
        yield from (f"{axis}stepsize: {step!r}", f"{axis}min: {start!r}")
        yield f"{axis}max: {start + count * step!r}"
    yield f"valuedim: {len(labels)}"
    yield f"valuelabels: {join_list([_one_line(label) for label in labels])}"
    yield f"valueunits: {join_list([_one_line(unit)] * len(labels))}"
    yield "End: Header"


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _rows(parts: Sequence[Tensor], shape: Sequence[int]) -> Iterator[np.ndarray]:
    """The cells in the file's order, x fastest, a row for each."""
    nx, ny, nz = shape
    for planes in chunks(nz, CHUNK // (nx * ny)):
        for lines in chunks(ny, CHUNK // nx):
            window = [np.arange(nx), np.arange(ny)[lines], np.arange(nz)[planes]]
            blocks = [backend.to_host(part.rows(window).dense()) for part in parts]
            block = np.concatenate([b.reshape(*b.shape[:3], -1) for b in blocks], axis=3)
            yield block.transpose(2, 1, 0, 3).reshape(-1, block.shape[3])


def _narrowed(rows: np.ndarray, width: int) -> np.ndarray:
    try:
        with np.errstate(over="raise"):
            return rows.astype(f"<f{width}")
    except FloatingPointError:
        raise ValueError("values are too large for encoding='binary4': use 'binary8'") from None
