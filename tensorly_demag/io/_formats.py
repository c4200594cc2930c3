"""Any supported format: told apart by content on the way in, and by extension on the way out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .._core.validation import check_choice
from .._geometry.grid import Grid
from ._archive import load, save
from ._arrays import NODES, Wishes, field_of
from ._cells import as_cells
from ._columns import has_header
from ._csv import read_csv, write_csv
from ._data import FieldData, PathLike, decoded, labels_of, marked_encoding, naming
from ._hdf5 import read_hdf5
from ._npy import LAYOUTS, read_npy, write_npy
from ._ovf_read import read_segment
from ._ovf_write import write_ovf
from ._table import Table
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
    "zarr": "it is a zarr store: open it with zarr, and save one time step as .npy",
    "Collection": "it is a ParaView collection: give the folder of the files that it lists",
}
_READERS = {"npy": read_npy, "hdf5": read_hdf5, "csv": read_csv}
#: What a file of a field is called, and those that are written in a format of their own.
SUFFIXES = [
    ".ovf",
    ".omf",
    ".ohf",
    ".obf",
    ".oef",
    ".svf",
    ".npy",
    ".npz",
    ".vti",
    ".vtr",
    ".vtk",
    ".vts",
    ".h5",
    ".hdf5",
    ".dump",
    ".zarr",
]
WRITTEN = (".ovf", ".npz", ".npy", ".csv", ".vti", ".vtr")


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
    ubermag's HDF5, CSV tables, and this package's archive. VTK needs the ``vtk`` extra, and HDF5
    the ``ubermag`` extra. A mask beside the values is applied, and an Ms beside them is kept.

    Parameters
    ----------
    path : str or path
        The file.
    cell : (float, float, float) or float, optional
        The size of a cell in metres, in place of the file's. A ``.npy`` file needs it. An uneven
        axis is scaled so that its first cell has this size.
    segment : int, optional
        Which segment of an OVF file to read, from 0. Required if it has several.
    layout : {"xyzc", "zyxc", "czyx", "cxyz"}, optional
        The axes of a ``.npy`` file, from the slowest, with c for the components. By default this
        package's (nx, ny, nz, 3) or mumax's (3, nz, ny, nx), whichever fits. pyovf's is "zyxc".
    array : str, optional
        Which array of a VTK file or a table to read. By default ``m``, or its only vector field.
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
    return replace(data, name=Path(Path(path).name.removesuffix(".gz")).stem)


def _read(path: PathLike, kind: str, segment: int | None, wishes: Wishes) -> FieldData:
    if kind == "ovf":
        return read_segment(path, segment, wishes.cell, may_be_lazy=True)
    if segment:
        raise ValueError(f"{path}: only OVF files have segments: leave out segment= (--segment)")
    if kind == "npz" and wishes.cell:
        raise ValueError(f"{path}: an archive has its own grid: leave out cell= (--cell)")
    if kind == "npz":
        return load(path)
    with naming(path):
        if kind in VTK_KINDS:
            return field_of(read_vtk(path, kind), wishes)
        if kind not in _READERS:
            raise ValueError(_REFUSED.get(kind, f"it is a VTK {kind}: {EXPORT_CENTRES}"))
        return _READERS[kind](path, wishes)


def format_of(path: PathLike) -> str:
    """What cannot be recognised, or read twice, is left to the OVF reader and its errors."""
    path = Path(path)
    if is_zarr(path):
        return "zarr"
    if not path.is_file():
        return "ovf"
    with path.open("rb") as file:
        head = file.read(_HEAD)
    head = decoded(head).encode() if marked_encoding(head) else head
    if vtk := re.search(rb"""^[^#]*<VTKFile[^>]*?\btype=["'](\w+)""", head):
        return vtk[1].decode()
    known = next((kind for kind, start in _SIGNATURES.items() if re.match(start, head)), None)
    if known == "npz" and re.search(rb"\.zgroup|\.zarray|zarr\.json", head):
        return "zarr"
    if known or re.match(r"(?i)\W*oommf", decoded(head).replace("\0", "")):
        return known or "ovf"
    return (
        "csv"
        if has_header(head)
        else {".npz": "npz", ".csv": "csv"}.get(path.suffix.lower(), "ovf")
    )


def is_zarr(path: Path) -> bool:
    marks = (".zgroup", ".zarray", "zarr.json")
    return path.is_dir() and (path.suffix == ".zarr" or any((path / m).exists() for m in marks))


def write(path: Path, data: FieldData, encoding: str | None = None) -> None:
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
