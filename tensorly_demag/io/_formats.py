"""Any supported format: told apart by content on the way in, and by extension on the way out."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._core.labels import label_of
from .._core.typing import FieldLike
from .._core.validation import check_choice
from .._geometry.grid import Grid
from .._geometry.points import Points, check_place
from ._amumax import count_times, is_store, read_amumax
from ._archive import load, save
from ._arrays import NODES, Wishes, field_of
from ._cells import as_cells
from ._columns import has_header
from ._csv import read_csv, write_csv
from ._data import (
    SUFFIXES,
    WRITTEN,
    FieldData,
    PathLike,
    decoded,
    labels_of,
    marked_encoding,
    naming,
)
from ._npy import LAYOUTS, read_npy, write_npy
from ._ovf_read import read_segment
from ._ovf_write import write_ovf
from ._table import Table
from ._ubermag import is_ubermag, read_ubermag
from ._vtk import EXPORT_CENTRES, VTK_KINDS, read_vtk, write_vtk

#: Bytes from which a format is recognised.
_HEAD = 2**12
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK[\x03\x05]",
    "hdf5": rb"\x89HDF",
    "DataSet": rb"# vtk DataFile",
    "dump": rb"#dump",
    "svf": rb"#\s*SVF|#\s*OOMMF[^\n]*v0\.0\b(?![\s\S]*(?i:begin\s*:))",
}
_REFUSED = {
    "dump": "it is a mumax dump: convert it with 'mumax3-convert -ovf2 binary FILE'",
    "svf": "it is OVF 0.0 (SVF): convert it with OOMMF's 'avf2ovf -grid rect IN OUT'",
    "zipped zarr": "it is a zipped zarr store: unzip it",
    "empty": "the file is empty",
    "Collection": "it is a ParaView collection: give the folder of the files that it lists",
}
_READERS = {"npy": read_npy, "hdf5": read_ubermag, "csv": read_csv}
#: Extensions of formats whose files are known by their first bytes.
_SIGNED = (".npy", ".vti", ".vtr", ".vts", ".vtk", ".h5", ".hdf5")
_OVF = SUFFIXES[:5]


def read(
    path: PathLike,
    cell: Sequence[float] | float | None = None,
    *,
    segment: int | None = None,
    layout: str | None = None,
    array: str | None = None,
    nodes: str | None = None,
    shape: Sequence[int] | None = None,
) -> FieldData:
    """Read a field from a file in any supported format, which is told from its content.

    The formats are OVF, NumPy's ``.npy``, VTK's ``.vti``, ``.vtr``, ``.vts`` and ``.vtk``,
    ubermag's HDF5, amumax's zarr folders and HDF5 files, CSV tables, and this package's archive.
    Those of VTK, ubermag and amumax need the extra of that name. A mask beside the values is
    applied, and an Ms beside them is kept.

    Parameters
    ----------
    path : str or path
        The file, or amumax's folder.
    cell : (float, float, float) or float, optional
        The size of a cell in metres, in place of the file's. A ``.npy`` file needs it. An uneven
        axis is scaled so that its first cell has this size.
    segment : int, optional
        Which segment of an OVF file, or which of amumax's times, to read: from 0, or -1 for the
        last. Required if there are several.
    layout : {"xyzc", "zyxc", "czyx", "cxyz"}, optional
        The axes of a ``.npy`` file, from the slowest, with c for the components. By default this
        package's (nx, ny, nz, 3) or mumax's (3, nz, ny, nx), whichever fits. pyovf's is "zyxc".
    array : str, optional
        Which array of a VTK file, a table or amumax's folder to read. By default ``m``, or its
        only vector field.
    nodes : {"centres", "corners"}, optional
        What the points of a VTK file or a table stand for. Values at corners are averaged to
        cells. By default it follows the writer; for an unknown one of VTK, corners with a warning.
    shape : (int, int, int), optional
        The number of cells along x, y and z. A flat ``.npy`` file needs it, and is by default in
        fidimag's layout, "zyxc". Any other file must agree with it.

    Returns
    -------
    FieldData
        In metres, and in A/m if the file gives a unit of H or B. If a binary OVF or ``.npy`` file
        is too large to be worked on in memory, its ``values`` are a dask array.

    Raises
    ------
    ValueError
        If the file is damaged or in another format. For a known one, it says how to convert it.

    Examples
    --------
    >>> np.save("m.npy", np.full((3, 1, 20, 20), 3**-0.5))
    >>> data = tld.io.read("m.npy", cell=5e-9)
    >>> data.grid.shape
    (20, 20, 1)
    >>> print(f"{tld.demag_energy(data, Ms=8e5):.3e} J")
    6.702e-18 J
    """
    check_choice(layout, (None, *LAYOUTS), "layout")
    nodes = "centres" if nodes == "centers" else nodes
    check_choice(nodes, (None, *NODES), "nodes")
    steps = None if cell is None else Grid((1, 1, 1), cell).cell
    wishes = Wishes(steps, array, nodes, None if shape is None else Grid(shape, 1).shape, layout)
    data = _read(path, format_of(path), segment, wishes)
    if wishes.shape not in (None, data.grid.shape):
        raise ValueError(f"{path}: its grid is {data.grid.shape}, but shape= (--shape) is {shape}")
    return replace(data, name=Path(Path(path).absolute().name.removesuffix(".gz")).stem)


def _read(path: PathLike, kind: str, segment: int | None, wishes: Wishes) -> FieldData:
    if kind == "ovf":
        return read_segment(path, segment, wishes.cell, may_be_lazy=True)
    with naming(path):
        if _is_amumax(path, kind):
            return read_amumax(Path(path), segment, wishes)
    if segment:
        raise ValueError(
            f"{path}: only OVF files and amumax's have segments: leave out segment= (--segment)"
        )
    if kind == "npz" and wishes.cell:
        raise ValueError(f"{path}: an archive has its own grid: leave out cell= (--cell)")
    if kind == "npz":
        return load(path)
    with naming(path):
        if kind in VTK_KINDS:
            return field_of(read_vtk(path, kind), wishes)
        if kind in _SIGNED:
            raise ValueError(
                f"it does not begin as a {kind} file does: it is truncated, damaged, zipped or in "
                "another format"
            )
        if kind not in _READERS:
            raise ValueError(_REFUSED.get(kind, f"it is a VTK {kind}: {EXPORT_CENTRES}"))
        return _READERS[kind](path, wishes)


def _is_amumax(path: PathLike, kind: str) -> bool:
    return kind == "zarr" or (kind == "hdf5" and not is_ubermag(path))


def times_in(path: Path, array: str | None) -> int:
    """How many times of a run a file holds. What is wrong with it is left for `read` to say."""
    try:
        return count_times(path, array) if _is_amumax(path, format_of(path)) else 1
    except (ValueError, OSError, ImportError):
        return 1


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def format_of(path: PathLike) -> str:
    """What cannot be recognised, or read twice, is left to the OVF reader and its errors."""
    path = Path(path)
    if is_store(path):
        return "zarr"
    if not path.is_file():
        return "ovf"
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if not head:
        return "empty"
    head = decoded(head).encode() if marked_encoding(head) else head
    if vtk := re.search(rb"""^[^#]*<VTKFile[^>]*?\btype=["'](\w+)""", head):
        return vtk[1].decode()
    known = next((kind for kind, start in _SIGNATURES.items() if re.match(start, head)), None)
    if known == "npz" and re.search(rb"\.zgroup|\.zarray|zarr\.json", head):
        return "zipped zarr"
    if known or re.match(r"(?i)\W*oommf", decoded(head).replace("\0", "")):
        return known or "ovf"
    if has_header(head):
        return "csv"
    if suffix_of(path) in _SIGNED and not _is_zipped_ovf(path):
        return suffix_of(path)
    return {".npz": "npz", ".csv": "csv"}.get(path.suffix.lower(), "ovf")


def _is_zipped_ovf(path: Path) -> bool:
    try:
        with gzip.open(path) as file:
            return b"oommf" in file.read(_HEAD).lower()
    except (OSError, EOFError, zlib.error):
        return False


def write(
    path: PathLike, values: FieldLike, grid: Grid | Points, *, unit: str | None = None
) -> None:
    """Write a field in the format that the file's extension names.

    The file is replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path
        It ends in ``.ovf`` (or ``.omf``, ``.ohf``, ``.obf``, ``.oef``), ``.vti``, ``.vtr``,
        ``.npy``, ``.csv`` or ``.npz``. VTK needs the extra of that name.
    values : array of shape (nx, ny, nz) or (nx, ny, nz, d), or one or more tensors in any format
        The field.
    grid : Grid or Points
        Where the values lie. OVF and ``.vti`` need even spacing.
    unit : str, optional
        Of the values. By default it is that of a result of this package, and otherwise none.

    Examples
    --------
    >>> grid = tld.Grid((4, 3, 1), 5e-9)
    >>> B = tld.DemagOperator(grid).flux_density(tl.tensor(np.full((4, 3, 1, 3), 8e5)))
    >>> tld.io.write("B.csv", B, grid)
    >>> np.loadtxt("B.csv", str, delimiter=",")[0, 3].item()
    'B_x (T)'
    """
    path, known = Path(path), [*WRITTEN, *_OVF]
    if path.suffix.lower() not in known and not (path.suffix == ".gz" and suffix_of(path) in _OVF):
        raise ValueError(f"{path}: its extension must be one of {', '.join(dict.fromkeys(known))}")
    grid = check_place(grid)
    name, own = label_of(values) or ("", "")
    labels = tuple(f"{name}_{axis}" for axis in "xyz" if name)
    write_data(path, FieldData(values, grid, own if unit is None else unit, name, "", labels))


def write_data(path: Path, data: FieldData, encoding: str | None = None) -> None:
    """An extension that names no other format gives OVF."""
    suffix = path.suffix.lower()
    if suffix == ".npz":
        save(
            path, data.values, data.grid, data.unit, title=data.title, description=data.description
        )
    elif suffix in (".vti", ".vtr"):
        write_vtk(path, data, suffix == ".vti")
    elif suffix in (".npy", ".csv"):
        (write_npy if suffix == ".npy" else write_csv)(path, data)
    else:
        count = Table(data.values, data.grid.shape).count
        write_ovf(
            path,
            data.values,
            as_cells(data.grid, "OVF"),
            data.unit,
            title=data.title,
            description=data.description,
            labels=labels_of(data, count),
            encoding=encoding or "binary8",
        )
