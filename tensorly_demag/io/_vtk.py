"""Image data and rectilinear grids, through VTK's own readers and writers."""

from __future__ import annotations

import contextlib
import math
import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from .._core import backend
from .._core.errors import warn
from .._core.extras import optional
from .._core.memory import check_fits
from .._geometry.points import Points
from ._atomic import atomic_write
from ._cells import as_cells, cells_around, cells_between
from ._data import BYTE_ORDER_MARKS, FieldData, PathLike, decoded, in_si, labels_of, one_line
from ._table import Table

#: Objects of VTK, which is imported on use.
VtkObject: TypeAlias = Any

#: The arrays that are taken unasked, in order of preference.
_USUAL = ("m", "M", "magnetization", "magnetisation", "field")
RESAMPLE = "resample it to image data, as with ParaView's Resample To Image, and save it as .vti"
#: What this package writes beside the values, as field data.
_TEXTS = ("length_unit", "unit", "title", "description")
#: The place of VTK's messages belongs to the process, so one thread at a time may change it.
_listening = threading.Lock()


def _vtk(module: str) -> ModuleType:
    return optional(f"vtkmodules.{module}", "vtk", "vtk")


def read_vtk(
    path: PathLike, kind: str, cell: Sequence[float] | None, name: str | None
) -> FieldData:
    """``kind`` is ImageData, RectilinearGrid, or DataSet for the legacy format."""
    if kind == "DataSet":
        reader = _vtk("vtkIOLegacy").vtkDataSetReader()
    else:
        reader = getattr(_vtk("vtkIOXML"), f"vtkXML{kind}Reader")()
    data = _loaded(reader, path)
    texts = _texts(data)
    places, has_unit = _coordinates(data), texts.get("length_unit") == "m"
    in_cells, on_nodes = _arrays(data.GetCellData()), _arrays(data.GetPointData())
    name = _choose(on_nodes | in_cells, name)
    counts = [len(x) - (name in in_cells and len(x) > 1) for x in places]
    values = _shaped((on_nodes | in_cells)[name], counts)
    if name in in_cells:
        grid = cells_between(places, cell, has_unit)
        if name == "field" and "valid" in in_cells:  # as ubermag writes it
            values = np.where(_shaped(in_cells["valid"], counts), values, 0)
    elif kind == "DataSet" and reader.GetHeader() == "Field":  # ubermag's former way
        grid = cells_around(Points(*places), cell, has_unit)
    else:
        grid = cells_between(places, cell, has_unit)
        warn(f"the values of {name!r} lie on nodes, so each cell takes the mean of its corners")
        for axis in range(3):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    values, unit = in_si(values, texts.get("unit", ""))
    labels = tuple(f"{name}_{axis}" for axis in "xyz") if values.shape[3] == 3 else (name,)
    description = texts.get("description") or _time_of(Path(path))
    values = backend.from_host(np.ascontiguousarray(values))
    return FieldData(values, grid, unit, texts.get("title") or name, description, labels)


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
        raise ValueError(f"it is truncated or damaged: VTK reports {cause[:120]!r}")


def _loaded(reader: VtkObject, path: PathLike) -> VtkObject:
    for option in ("ReadAllVectorsOn", "ReadAllScalarsOn", "ReadAllFieldsOn"):
        getattr(reader, option, lambda: None)()
    with open(path, "rb") as file:
        is_resaved = file.read(3).startswith(BYTE_ORDER_MARKS)
    if is_resaved:  # by an editor, in an encoding that VTK does not read
        reader.ReadFromInputStringOn()
        reader.SetInputString(decoded(Path(path).read_bytes()))
    else:
        reader.SetFileName(os.fspath(path))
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
    if not (data and data.IsA("vtkImageData") and data.GetDirectionMatrix().IsIdentity()):
        raise ValueError(f"it is no grid along x, y and z: {RESAMPLE}")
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


def _choose(arrays: Mapping[str, np.ndarray], name: str | None) -> str:
    vectors = [key for key, array in arrays.items() if array.shape[1:] == (3,)]
    found = [key for key in arrays if name in (key, key.rpartition(".")[2])]
    if name is None:
        found = [key for key in _USUAL if key in (vectors or arrays)][:1] or vectors or list(arrays)
    if len(found) != 1:
        raise ValueError(
            f"its arrays are {', '.join(map(repr, arrays)) or 'none'}: name one with array= "
            "(--array on the command line)" + f"; got {name!r}" * bool(name)
        )
    return found[0]


def _shaped(array: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    if len(array) != math.prod(counts):
        raise ValueError(f"it has {len(array)} values for a grid of {tuple(counts)}")
    return array.astype(float).reshape(*counts[::-1], -1).transpose(2, 1, 0, 3)


def _time_of(path: Path) -> str:
    """The loggers of magnum.np and neuralmag keep each file's time in a collection beside it."""
    collection = path.with_name(f"{path.stem.rpartition('_')[0]}.pvd")
    with contextlib.suppress(OSError, ElementTree.ParseError, ValueError):
        for entry in ElementTree.parse(collection).iter("DataSet"):
            if entry.get("file") == path.name:
                return f"Total simulation time: {float(entry.get('timestep', ''))!r} s"
    return ""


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
