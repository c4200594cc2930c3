"""Image data and rectilinear grids, through VTK's own readers and writers."""

from __future__ import annotations

import contextlib
import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from .._core.extras import optional
from .._core.memory import check_fits
from ._arrays import Contents, Stored
from ._atomic import atomic_write
from ._cells import as_cells
from ._data import FieldData, PathLike, decoded, labels_of, marked_encoding, one_line, time_text
from ._numbers import is_surely_whole
from ._table import Table

#: Objects of VTK, which is imported on use.
VtkObject: TypeAlias = Any

#: DataSet stands for the legacy format.
VTK_KINDS = ("DataSet", "ImageData", "RectilinearGrid", "StructuredGrid")
EXPORT_CENTRES = (
    "if its cells lie on a grid along x, y and z, save a CSV of their values, as ParaView's "
    "Cell Centers filter gives them"
)
#: How the files of writers with a point at each cell's centre begin: ovf2vtk and early ubermag.
_CENTRED = re.compile(rb"# vtk DataFile[^\n]*\n(?:Output from ovf2vtk|Field\s*\n)")
#: How those of mumax3-convert do, with a point at each cell's lower corner, and their description.
_MUMAX = re.compile(
    rb'[^\t]*"0.1" byte_order="LittleEndian">\s+<StructuredGrid [^>]*>\s+<Piece [^>]*>\s+'
    rb'<PointData \w+="[^"]*">\s*<DataArray type="Float32" Name="[^"]*" NumberOfComponents="\d" '
    rb'format="\w+">'
)
MUMAX_CONVERT = "Written by mumax3-convert"
#: An array that is put after a legacy file. It is read only if all before it was there.
_LAST = "end_of_the_file"
#: VTK's number for the type char, and the bytes that are looked at on either end of a file.
_CHAR, _END = 2, 2**12
_CUT = "it is truncated or damaged"
#: What this package writes beside the values, as field data.
_TEXTS = ("length_unit", "unit", "title", "description")
#: The place of VTK's messages belongs to the process, so one thread at a time may change it.
_listening = threading.Lock()


def _vtk(module: str) -> ModuleType:
    return optional(f"vtkmodules.{module}", "vtk", "vtk")


def read_vtk(path: PathLike, kind: str) -> Contents:
    data, head = _loaded(path, kind)
    texts, places, arrays = _texts(data), _coordinates(data), {}
    scale, is_mumax = _scale(data), bool(_MUMAX.match(head))
    for holder, is_on_points in ((data.GetPointData(), True), (data.GetCellData(), False)):
        counts = [len(x) - (not is_on_points and len(x) > 1) for x in places]
        for name, array in _arrays(holder).items():
            values = _shaped(array, counts)
            labels = tuple(f"{name}_{axis}" for axis in "xyz") if values.shape[3] == 3 else (name,)
            arrays[name] = Stored(values, is_on_points, texts.get("unit", ""), labels)
    time = time_text(_time_of(data, Path(path)))
    return Contents(
        arrays,
        [x * (scale or 1) for x in places],
        has_length_unit=bool(scale) or is_mumax or texts.get("length_unit") == "m",
        nodes="centres" if scale or is_mumax or _CENTRED.match(head) else None,
        title=texts.get("title", ""),
        description=texts.get("description") or time or MUMAX_CONVERT * is_mumax,
        within=0.0 if is_mumax else 0.5,
    )


@contextlib.contextmanager
def _complaints() -> Iterator[None]:
    """VTK prints its errors and goes on. Here they are raised instead."""
    core = _vtk("vtkCommonCore")
    with _listening:
        before, window = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
        verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
        core.vtkOutputWindow.SetInstance(window)
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            core.vtkOutputWindow.SetInstance(before)
            core.vtkLogger.SetStderrVerbosity(verbosity)
    if lines := (window.GetOutput() or "").strip().splitlines():
        cause = lines[:2][-1].rpartition("): ")[2]
        raise ValueError(f"{_CUT}: VTK reports {cause[:120]!r}")


def _loaded(path: PathLike, kind: str) -> tuple[VtkObject, bytes]:
    """The data, and the file's first bytes. VTK itself would read a cut file without a word."""
    if kind == "DataSet":
        reader = _vtk("vtkIOLegacy").vtkDataSetReader()
        reader.ReadAllVectorsOn(), reader.ReadAllScalarsOn(), reader.ReadAllFieldsOn()
    else:
        reader = getattr(_vtk("vtkIOXML"), f"vtkXML{kind}Reader")()
    check_fits((2, os.path.getsize(path)), "uint8", None, "its text", "use .ovf or .npy")
    content = Path(path).read_bytes()
    if is_resaved := marked_encoding(content):  # by an editor, as VTK does not read it
        content = decoded(content).encode()
    if kind == "DataSet":
        if re.match(rb"[^\r\n]*\r(?!\r*\n)", content):  # the line ends of old Macs
            content = content.replace(b"\r", b"\n")
        reader.ReadFromInputStringOn()
        whole = np.frombuffer(_with_last_array(content), "i1")
        reader.SetInputArray(_vtk("util.numpy_support").numpy_to_vtk(whole, array_type=_CHAR))
    elif b"</VTKFile>" not in content[-_END:]:
        raise ValueError(f"{_CUT}: it does not end with </VTKFile>")
    elif is_resaved:
        reader.ReadFromInputStringOn()
        reader.SetInputString(content.decode())
    else:
        reader.SetFileName(os.fspath(path))
    data = _updated(reader)
    if kind == "DataSet" and not _take_last_array(data):
        raise ValueError(f"{_CUT}: it ends before its last array does")
    return data, content[:_END]


def _with_last_array(content: bytes) -> bytes:
    header = f"FIELD end 1\n{_LAST} 1 1 int\n".encode()
    if re.match(rb"(?i)(?:[^\n]*\n){2}\s*binary", content):
        return content + header + b"\0\0\0\1\n"
    words = content[-_END:].split()
    if not content[-1:].isspace() and not is_surely_whole(words[-1], words[-4:0:-3]):
        raise ValueError(
            f"{_CUT}: it ends in the middle of a line. If it is whole, add a line break"
        )
    return content + b"\n\n" + header + b"1\n"


def _take_last_array(data: VtkObject) -> bool:
    holders = (data.GetPointData(), data.GetCellData(), data.GetFieldData()) if data else ()
    found = [holder for holder in holders if holder.HasArray(_LAST)]
    for holder in found:
        holder.RemoveArray(_LAST)
    return bool(found)


def _updated(reader: VtkObject) -> VtkObject:
    with _complaints():
        reader.UpdateInformation()
    key = _vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()
    extent = reader.GetOutputInformation(0).Get(key) or (0,) * 6
    shape = [high - low + 1 for low, high in zip(extent[::2], extent[1::2])]
    check_fits((*shape, 9), "float64", None, "reading its grid", "only OVF and .npy are streamed")
    with _complaints():
        reader.Update()
    return reader.GetOutput()


def _coordinates(data: VtkObject) -> list[np.ndarray]:
    if data and data.IsA("vtkRectilinearGrid"):
        arrays = data.GetXCoordinates(), data.GetYCoordinates(), data.GetZCoordinates()
        return [_vtk("util.numpy_support").vtk_to_numpy(array).astype(float) for array in arrays]
    if data and data.IsA("vtkStructuredGrid") and data.GetPoints():
        counts = (np.diff(data.GetExtent())[::2] + 1).tolist()
        points = _shaped(
            _vtk("util.numpy_support").vtk_to_numpy(data.GetPoints().GetData()), counts
        )
        places = [points[:, 0, 0, 0], points[0, :, 0, 1], points[0, 0, :, 2]]
        misfits = [abs(points[..., p] - x).max() for p, x in enumerate(np.ix_(*places))]
        if all(m <= 1e-3 * np.diff(x).min(initial=np.ptp(points)) for m, x in zip(misfits, places)):
            return [x.astype(float) for x in places]
    if not (data and data.IsA("vtkImageData") and data.GetDirectionMatrix().IsIdentity()):
        raise ValueError(f"it is no grid along x, y and z: {EXPORT_CENTRES}")
    extent, axes = data.GetExtent(), enumerate(zip(data.GetOrigin(), data.GetSpacing()))
    return [x + h * np.arange(extent[2 * p], extent[2 * p + 1] + 1) for p, (x, h) in axes]


def _arrays(holder: VtkObject) -> dict[str, np.ndarray]:
    arrays = filter(None, map(holder.GetArray, range(holder.GetNumberOfArrays())))
    return {str(a.GetName()): _vtk("util.numpy_support").vtk_to_numpy(a) for a in arrays}


def _texts(data: VtkObject) -> dict[str, str]:
    arrays = {key: data and data.GetFieldData().GetAbstractArray(key) for key in _TEXTS}
    return {
        key: a.GetValue(0)
        for key, a in arrays.items()
        if a and a.IsA("vtkStringArray") and a.GetNumberOfValues()
    }


def _scale(data: VtkObject) -> float | None:
    """MicroMagnetic.jl's metres in a unit of length. Its values on points lie at cell centres."""
    array = data.GetFieldData().GetAbstractArray("scale_factor")
    if not array or not array.GetNumberOfValues():
        return None
    value = array.GetValue(0)
    with contextlib.suppress(ValueError):
        if 0 < float(value) < math.inf:
            return float(value)
    raise ValueError(f"its scale_factor must be a positive number; got {str(value)[:40]!r}")


def _shaped(array: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    if len(array) != math.prod(counts):
        raise ValueError(f"it has {len(array)} values for a grid of {tuple(counts)}")
    return array.reshape(*counts[::-1], -1).transpose(2, 1, 0, 3)


def _time_of(data: VtkObject, path: Path) -> float | None:
    """The loggers of magnum.np and neuralmag keep each file's time in a collection beside it."""
    for name, values in _arrays(data.GetFieldData()).items():
        if name.lower() in ("timevalue", "time") and values.size == 1:
            return float(str(values.flat[0]))
    collection = path.with_name(f"{path.stem.rpartition('_')[0]}.pvd")
    with contextlib.suppress(OSError, ElementTree.ParseError, ValueError):
        for entry in ElementTree.parse(collection).iter("DataSet"):
            if entry.get("file") == path.name:
                return float(entry.get("timestep", ""))
    return None


def write_vtk(path: PathLike, data: FieldData, is_image: bool) -> None:
    grid, table = as_cells(data.grid, "VTK"), Table(data.values, data.grid.shape)
    if is_image and None in grid.cell:
        raise ValueError("a .vti file cannot hold uneven cells: use .vtr")
    check_fits((*grid.shape, 3 * table.count), "float64", None, "a VTK file", "use .ovf or .npy")
    kind, to_vtk = (
        "ImageData" if is_image else "RectilinearGrid",
        _vtk("util.numpy_support").numpy_to_vtk,
    )
    result = getattr(_vtk("vtkCommonDataModel"), f"vtk{kind}")()
    result.SetDimensions(*(n + 1 for n in grid.shape))
    if is_image:
        result.SetOrigin(grid.origin)
        result.SetSpacing(grid.cell)
    else:
        for axis, edges in zip("XYZ", grid.edges):
            getattr(result, f"Set{axis}Coordinates")(to_vtk(edges, deep=True))
    values = to_vtk(np.concatenate(list(table.rows(Path(path).parent)), dtype=float))
    name = re.sub(r"_[x0]$", "", labels_of(data, table.count)[0])
    values.SetName(re.sub(r"[^\w .+/-]", "_", name) or "field")  # VTK does not escape names
    (result.GetCellData().SetVectors if table.count == 3 else result.GetCellData().AddArray)(values)
    for key, text in zip(_TEXTS, ("m", data.unit, data.title, data.description)):
        entry = _vtk("vtkCommonCore").vtkStringArray()
        entry.SetName(key)
        entry.InsertNextValue("\n".join(map(one_line, text.splitlines())))
        result.GetFieldData().AddArray(entry)
    writer = getattr(_vtk("vtkIOXML"), f"vtkXML{kind}Writer")()
    writer.SetInputData(result)
    writer.WriteToOutputStringOn()
    with _complaints():
        writer.Write()
    with atomic_write(path) as file:
        file.write(writer.GetOutputString().encode())
