"""Writing OVF 2.0."""

from __future__ import annotations

import contextlib
import gzip
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import brief, warn
from .._core.typing import FieldLike
from .._core.validation import check_choice
from .._geometry.grid import Grid, check_grid
from ._atomic import atomic_write
from ._data import WRITTEN, PathLike, neutral_labels, one_line
from ._ovf_syntax import CHECK_VALUES, join_list
from ._table import Table

ENCODINGS = {"binary8": 8, "binary4": 4, "text": 0}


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

    A factorised field or a dask array is written block by block.

    Parameters
    ----------
    path : str or path
        A name that ends in ``.gz`` is gzipped.
    values : array of shape (nx, ny, nz) or (nx, ny, nz, d), or one or more tensors in any format
        The field.
    grid : Grid
        Evenly spaced. OVF has no place for periodicity; `save` keeps it, and uneven cells too.
    unit : str
        Of the values.
    title, description : str
        Any text. Line breaks in a title become spaces; a description may have several lines.
    labels : sequence of str, optional
        Names of the components.
    encoding : {"binary8", "binary4", "text"}
        Double precision, single precision or decimal text. mumax+ loads only ``"binary4"``.

    Examples
    --------
    >>> M = tl.tensor(np.full((4, 3, 1, 3), [8e5, 0, 0]))
    >>> tld.io.write_ovf("M.ovf", M, tld.Grid((4, 3, 1), 5e-9), title="Magnetization")
    """
    check_choice(encoding, tuple(ENCODINGS), "encoding")
    if None in (grid := check_grid(grid)).cell:
        raise ValueError(
            "grid has uneven cells, which OVF cannot hold: use io.save, write a .vtr file, "
            "or resample onto even cells"
        )
    if (suffix := Path(path).suffix.lower()) in WRITTEN[1:]:
        warn(f"{path} will hold OVF: io.write writes the format that {suffix} stands for")
    table, folder = Table(values, grid.shape), Path(path).parent
    count = table.count
    if labels is None:
        labels = neutral_labels(count)
    if isinstance(labels, str) or len(labels) != count:
        raise ValueError(f"labels must name each of the {count} components; got {brief(labels)}")
    width = ENCODINGS[encoding]
    kind = f"Data Binary {width}" if width else "Data Text"
    lines = [*_header(grid, unit, title, description, labels), f"Begin: {kind}"]
    with contextlib.ExitStack() as stack:
        file: Any = stack.enter_context(atomic_write(path))
        if os.fspath(path).endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        file.write("".join(f"# {line}\n" for line in lines).encode(errors="replace"))
        if width:
            file.write(np.array(CHECK_VALUES[width], f"<f{width}").tobytes())
            table.write_binary(file, f"<f{width}", folder)
        else:
            for rows in table.rows(folder):
                np.savetxt(file, rows, "%.17g")
        file.write(b"\n" * bool(width) + f"# End: {kind}\n# End: Segment\n".encode())


def _header(
    grid: Grid, unit: str, title: str, description: str, labels: Sequence[str]
) -> Iterator[str]:
    yield from ("OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header")
    yield "Title: " + re.sub("#(?=#)", "# ", one_line(title))  # '##' would start a comment
    yield from (f"Desc: {one_line(line)}" for line in description.splitlines())
    yield from ("meshunit: m", "meshtype: rectangular")
    for axis, count, step, start in zip("xyz", grid.shape, grid.cell, grid.origin):
        yield from (f"{axis}base: {start + step / 2!r}", f"{axis}nodes: {count}")
        yield from (f"{axis}stepsize: {step!r}", f"{axis}min: {start!r}")
        yield f"{axis}max: {start + count * step!r}"
    yield f"valuedim: {len(labels)}"
    yield f"valuelabels: {join_list([one_line(label) for label in labels])}"
    yield f"valueunits: {join_list([one_line(unit)] * len(labels))}"
    yield "End: Header"
