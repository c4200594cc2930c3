"""amumax's output: a folder with the cell in its attributes, and a series in time for each name.

A series is a zarr array of shape (t, z, y, x, c), or an HDF5 file NAME/NAME.h5 with the datasets
0, 1, ... and t, or OVF files NAME000000.ovf and so on. An HDF5 file that holds such
arrays and attributes itself is read alike.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core import backend
from .._core.errors import TooLargeError, warn
from .._core.extras import optional
from .._core.memory import check_fits
from .._core.typing import Shape
from .._geometry.grid import check_grid
from . import _ovf_syntax as syntax
from ._amumax_mesh import Attributes, Place, place_of
from ._arrays import MAGNETISATION, SATURATION, Contents, Stored, Wishes, field_of
from ._data import FieldData, chosen_segment, time_in, time_text
from ._ovf_read import read_segment
from ._run_log import read_log

#: An array or a file of zarr or h5py, which are imported on use.
Node: TypeAlias = Any

_MARKS = (".zgroup", ".zarray", ".zattrs", "zarr.json")
_GEOMETRY = re.compile("geom")


class Snapshot(NamedTuple):
    """One quantity at one time, as (z, y, x, c). Only an OVF file has a unit and a cell."""

    values: np.ndarray
    unit: str = ""
    cell: Sequence[float] | None = None


class Series(NamedTuple):
    """One quantity at each time."""

    length: int
    shape: Shape
    times: Sequence[float]
    at: Callable[[int], Snapshot]


class Store(NamedTuple):
    folder: Path
    attributes: Attributes
    #: Each series is opened only when it is needed, and is None if it holds no field.
    series: Mapping[str, Callable[[], Series | None]]


def is_store(path: Path) -> bool:
    if not path.is_dir():
        return False
    has_mark = any((path / mark).exists() for mark in _MARKS)
    return has_mark or path.suffix == ".zarr" or _is_hdf5_series(path)


def count_times(path: Path, array: str | None) -> int:
    with _opened(path) as store:
        return _choose(store, array)[1].length


def read_amumax(path: Path, segment: int | None, wishes: Wishes) -> FieldData:
    with _opened(path) as store:
        name, series = _choose(store, wishes.array)
        index = chosen_segment(series.length, segment, "time")
        time = series.times[index] if index < len(series.times) else None
        check_fits((3, *series.shape), "float64", None, "reading it", "save it as OVF to stream it")
        labels = tuple(f"{name}_{axis}" for axis in "xyz") if series.shape[3] == 3 else (name,)
        values, unit, cell = series.at(index)
        log, shape = read_log(store.folder, store.attributes), values.shape[2::-1]
        place = place_of(
            name, shape, (index, series.length), store.attributes, log, wishes.cell or cell
        )
        arrays = {name: Stored(_in_our_order(values), False, unit, labels)}
        if series.shape[3] == 3 and (factors := list(_factors(store, time, place))):
            arrays["Msat"] = Stored(np.prod(factors, axis=0), False)
    return field_of(Contents(arrays, place.grid, description=time_text(time)), Wishes(array=name))


def _factors(store: Store, time: float | None, place: Place) -> Iterator[np.ndarray]:
    """Yield what amumax multiplies m by, if it was saved: Msat, and the cells' shares in geom."""
    for pattern in (SATURATION, _GEOMETRY):
        found = (store.series[key]() for key in filter(pattern.fullmatch, store.series))
        shapes = [(*own[::-1], 1) for own in (place.grid.shape, place.whole)]
        if not (series := next((each for each in found if each and each.shape in shapes), None)):
            continue
        earlier = sum(t <= time for t in series.times[: series.length]) if time is not None else 0
        values = _in_our_order(series.at(max(earlier - 1, 0)).values).astype(float)
        if series.shape != shapes[0] and place.start is None and np.ptp(values):
            warn("the run's Msat or geom is left out, since the place of this crop is not known")
            continue
        start = place.start if place.start and series.shape != shapes[0] else (0, 0, 0)
        yield values[tuple(slice(a, a + n) for a, n in zip(start, place.grid.shape))]


def _in_our_order(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise ValueError(f"it must hold real numbers; got dtype {values.dtype}")
    return values.transpose(2, 1, 0, 3)


def _choose(store: Store, name: str | None) -> tuple[str, Series]:
    """The series of this name; by default m, or else the only magnetisation or vector."""
    if series := store.series.get(name or "m", lambda: None)():
        return name or "m", series
    fields = {key: found for key, opened in store.series.items() if (found := opened())}
    vectors = [key for key, found in fields.items() if found.shape[3] == 3]
    names = list(filter(MAGNETISATION.fullmatch, vectors)) or vectors or list(fields)
    if not names:
        raise ValueError(
            "it holds no array of shape (t, z, y, x, c), as amumax's zarr stores and HDF5 files "
            "do, and no field of ubermag: read the array yourself, and save it as .npy"
        )
    if name or len(names) > 1:
        raise ValueError(
            f"its arrays are {', '.join(map(repr, fields))}: name one with array= (--array on the "
            "command line)" + f"; got {name!r}" * bool(name)
        )
    return names[0], fields[names[0]]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Store]:
    """A run's folder, one series in it, or an HDF5 file."""
    path = path.absolute()
    try:
        with contextlib.ExitStack() as files:
            if path.is_file():
                yield _hdf5_store(path, files)
                return
            is_series = _is_hdf5_series(path) or _is_zarr_array(path)
            folders = [path] if is_series else sorted(filter(Path.is_dir, path.iterdir()))
            run = path.parent if is_series else path
            series = {folder.name: partial(_series_in, folder, files) for folder in folders}
            yield Store(run, {**_attributes(run), **_attributes(path)}, _ovf_series(path) | series)
    except (PermissionError, TooLargeError):
        raise
    except (OSError, KeyError, TypeError, RuntimeError, json.JSONDecodeError) as error:
        raise ValueError(f"it is truncated or damaged: {error}") from None


def _attributes(folder: Path) -> Attributes:
    if (folder / ".zattrs").is_file():
        return dict(json.loads((folder / ".zattrs").read_bytes()))
    return dict(_third_version(folder).get("attributes", {}))


def _third_version(folder: Path) -> dict[str, Node]:
    path = folder / "zarr.json"
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}


def _is_zarr_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or _third_version(folder).get("node_type") == "array"


def _is_hdf5_series(folder: Path) -> bool:
    return (folder / f"{folder.name}.h5").is_file() and (folder.parent / ".zattrs").is_file()


def _ovf_series(folder: Path) -> dict[str, Callable[[], Series | None]]:
    groups: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("[!.]*.ovf")):
        groups.setdefault(re.sub(r"(?<=.)\d{6}$", "", path.stem), []).append(path)
    return {name: partial(_of_ovf_files, paths) for name, paths in groups.items()}


def _of_ovf_files(paths: Sequence[Path]) -> Series:
    def at(index: int) -> Snapshot:
        data = read_segment(paths[index], None, None, may_be_lazy=False)
        values = backend.to_host(data.values).transpose(2, 1, 0, 3)
        return Snapshot(values, data.unit, check_grid(data.grid).cell)

    def time(path: Path) -> float:
        with path.open("rb") as file:
            return time_in(re.sub("# Desc: ", "", file.read(2**11).decode("latin-1"))) or 0.0

    first = syntax.segments(syntax.contents(paths[0]))[0]
    shape = *(first.count(f"{axis}nodes") for axis in "zyx"), first.components
    return Series(len(paths), shape, list(map(time, paths)), at)


def _series_in(folder: Path, files: contextlib.ExitStack) -> Series | None:
    if _is_zarr_array(folder):
        array = optional("zarr", "amumax").open_array(str(folder), mode="r")
        return _stacked(array, partial(_zarr_step, folder, array))
    path = folder / f"{folder.name}.h5"
    return _numbered(_hdf5_file(path, files)) if path.is_file() else None


def _stacked(array: Node, at: Callable[[int], np.ndarray]) -> Series | None:
    if len(getattr(array, "shape", ())) != 5 or not math.prod(array.shape):
        return None
    times = _times(array.attrs.get("t", ()))
    return Series(array.shape[0], array.shape[1:], times, lambda index: Snapshot(at(index)))


def _times(stored: Node) -> list[float]:
    return np.asarray(stored, float).ravel().tolist()


def _zarr_step(folder: Path, array: Node, index: int) -> np.ndarray:
    """zarr reads a missing chunk as zeros, which is how a run that was stopped would look."""
    sizes = getattr(array, "shards", None) or array.chunks
    ranges = [range(-(-n // size)) for n, size in zip(array.shape[1:], sizes[1:])]
    keys = [list(map(str, key)) for key in itertools.product([index // sizes[0]], *ranges)]
    missing = sum(
        not any((folder / mark.join(parts)).is_file() for mark in "./" for parts in (k, ["c", *k]))
        for k in keys
    )
    if missing == len(keys):
        raise ValueError(f"it is truncated: it has no data for time {index}")
    if missing:
        warn(
            f"{missing} of the {len(keys)} chunks of time {index} are missing, and are read as "
            "zero: that is wrong if the run was stopped while it saved them"
        )
    try:
        return np.asarray(array[index])
    except ValueError as error:  # a chunk of another size
        raise OSError(error) from None


def _hdf5_file(path: Path, files: contextlib.ExitStack) -> Node:
    return files.enter_context(optional("h5py", "amumax").File(path, "r"))


def _hdf5_store(path: Path, files: contextlib.ExitStack) -> Store:
    file = _hdf5_file(path, files)
    if "0" not in file:
        stacks = {key: partial(_stacked, file[key], file[key].__getitem__) for key in file}
        return Store(path.parent, dict(file.attrs), stacks)
    attributes = {**_attributes(path.parent.parent), **_attributes(path.parent), **file.attrs}
    return Store(path.parent.parent, attributes, {path.stem: partial(_numbered, file)})


def _numbered(file: Node) -> Series | None:
    if len(shape := getattr(file.get("0"), "shape", ())) != 4:
        return None
    count = 1 + max(int(key) for key in file if key.isdecimal())
    return Series(
        count, shape, _times(file.get("t", ())), lambda index: Snapshot(file[str(index)][()])
    )
