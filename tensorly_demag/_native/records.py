"""The structures of ``records.hpp``, field for field, and how they are laid out in memory."""

from __future__ import annotations

import ctypes
import enum
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

#: An array, for which its address stands; None is the null pointer.
Pointer: TypeAlias = np.ndarray | None
#: Rows or columns of the corner's matrices that are summed side by side.
TILE = 6
#: Layers whose tables are summed side by side.
LAYER_TILE = 8
#: The most pairs of vectors in an item of the lead passes, and the largest radix.
LARGEST_GROUP, LARGEST_RADIX = 16, 127
#: The Gaussians whose tables a point holds at once.
GROUP = 12
#: A Gaussian is gone at this argument, up to which its tail is a series of this many terms.
LARGEST_ARGUMENT, TAIL_TERMS = 7.5, 22
ALIGNMENT = 64


class Level(NamedTuple):
    """The butterflies that split transforms of ``size`` points into ``radix`` shorter ones."""

    radix: int
    size: int
    #: ``exp(-2 pi i j k / size)`` for butterfly j and point k, and ``exp(2 pi i k / radix)``.
    twiddles: Pointer
    roots: Pointer


class Fft(NamedTuple):
    depth: int = 0
    levels: Pointer = None


class Window(NamedTuple):
    """Where the values of a source or a target lie in a padded line."""

    start: int = 0
    cells: int = 0


class Fold(NamedTuple):
    """The matrices for cosines and sines, each by tile of rows, column, and row in the tile."""

    even: Pointer = None
    odd: Pointer = None


class Transform(NamedTuple):
    """The y or z axis of a stage. With neither an FFT nor folds, it is not transformed."""

    length: int = 0
    source: Window = Window()
    target: Window = Window()
    fft: Fft = Fft()
    forward: Fold = Fold()
    backward: Fold = Fold()
    #: Of the tables.
    rows: int = 0
    #: For each frequency: its row of the tables, its sign, and its place in the corner or -1.
    places: Pointer = None
    #: How many places the corner has, and the phase of each.
    corner: int = 0
    phases: Pointer = None


class Columns(NamedTuple):
    """The columns of a stage's input or output, in the order of memory."""

    number: int = 0
    #: How many make up a plane of z, if those lie together; else 0.
    plane: int = 0
    #: Where each lies in a slab's work space.
    places: Pointer = None
    #: For the far stage, the column with the opposite frequencies along y and z.
    partners: Pointer = None


class Layers(NamedTuple):
    """Tables between layers that are too many to keep, and are summed from their terms on use.

    The stage's own tables then hold the terms' factors, by block, row of y, table, term and lane.
    """

    terms: int = 0
    #: By output layer, kind, tile of input layers, term, and layer in the tile.
    matrices: Pointer = None
    kinds: int = 0
    #: Which kind of matrix each table has.
    kind: Pointer = None


class Stage(NamedTuple):
    #: Vectors of lead frequencies.
    blocks: int = 0
    inputs: int = 0
    outputs: int = 0
    y: Transform = Transform()
    z: Transform = Transform()
    #: Whether the tables join every layer along z to every other, and the layers' weights.
    is_layered: bool = False
    weights: Pointer = None
    source: Columns = Columns()
    target: Columns = Columns()
    #: The distance between lines in a slab, and the columns that are transformed together.
    pitch: int = 0
    batch: int = 0
    table_count: int = 0
    #: By block, row of y, row of z, table and lane.
    tables: Pointer = None
    #: Whether they are those of a plain field. If not, the uses say what to do with them: each is
    #: an output, an input, a table, whether it is odd along y and along z, and whether times -i.
    is_symmetric: bool = False
    use_count: int = 0
    uses: Pointer = None
    layers: Layers = Layers()


class Lead(NamedTuple):
    length: int
    source: Window
    target: Window
    fft: Fft
    #: A phase for each point, which shifts all frequencies by half their spacing or not at all.
    tilt: Pointer
    #: Where each frequency and its negative lie in a transformed line; ``length`` for padding.
    positions: Pointer
    partners: Pointer
    #: Pairs of vectors in one item of work.
    group: int


class Corner(NamedTuple):
    """The low frequencies of the near stage, by block and column."""

    blocks: int = 0
    pitch: int = 0
    #: Columns in one item of work.
    piece: int = 0
    phases: Pointer = None
    #: Along the lead axis: by block of outputs, input, cosine or sine, and lane.
    forward: Pointer = None
    backward: Pointer = None


class Plan(NamedTuple):
    lead: Lead
    near: Stage
    corner: Corner = Corner()
    far: Stage = Stage()


class Line(NamedTuple):
    """One axis of a batch of points. Its arrays are padded to ``pitch``, with cells of no width."""

    cells: int
    derivative: int
    pitch: int
    faces: Pointer
    #: A point within this distance of a face lies on it.
    slack: Pointer
    positions: Pointer
    #: Work space for three tables of each Gaussian of a group.
    tables: Pointer


class Term(NamedTuple):
    """What an input gives to an output, with its orders along the three lines."""

    output: int
    sign: int
    outer: int
    middle: int
    inner: int


class Points(NamedTuple):
    number: int
    #: A Gaussian that does not reach this far adds nothing at a point.
    distances: Pointer
    lines: tuple[Line, ...]
    gaussians: int
    #: The nodes, the weights, the reach in widths of a Gaussian, and the series of its tail.
    rule: tuple[Pointer, ...]
    inputs: int
    outputs: int
    #: Three for each input, by their order along the outer line.
    terms: Pointer
    #: The cells go by input and by the middle, outer and inner line, which is padded to ``pitch``.
    pitch: int
    cells: Pointer
    values: Pointer


class Stencils(NamedTuple):
    #: How many points and components there are, and rows in a stencil along two axes.
    counts: tuple[int, ...]
    #: The points of the lattice in a run, and the numbers between rows along those axes.
    steps: tuple[int, ...]
    #: Where each point's first run starts.
    offsets: Pointer
    #: For each point, along the two axes and along the run.
    weights: tuple[Pointer, ...]
    lattice: Pointer
    values: Pointer
    #: Work space for a run.
    run: Pointer


class Loop(enum.IntEnum):
    """The loops of the low-rank route."""

    FIBRES, PROJECTION, SANDWICH, COMBINATION = range(4)


class Core(NamedTuple):
    #: Along its slabs, then the middle mode, then the mode that is contracted first.
    lengths: tuple[int, ...]
    steps: tuple[int, ...]
    entries: Pointer


class Fibre(NamedTuple):
    """A fibre runs along the slabs or the middle mode, and has columns for the other one."""

    is_along_slabs: bool
    columns: Pointer
    result: Pointer


class Fibres(NamedTuple):
    core: Core
    #: All matrices have rows of this length, of which so many entries are taken from this one on.
    pitch: int
    columns: Window
    common: Pointer
    number: int
    fibres: Pointer


class Projection(NamedTuple):
    core: Core
    gaussians: int
    #: These places of the result's last mode are filled.
    columns: Window
    #: Of the result. Each matrix goes by the core's index, Gaussian, and the result's index.
    lengths: tuple[int, ...]
    matrices: tuple[Pointer, ...]
    weights: Pointer
    result: Pointer


class Band(NamedTuple):
    rows: int
    length: int
    table: Pointer


class Table(NamedTuple):
    number: int
    bands: Pointer
    #: The rows of all bands but the first, and each Gaussian's mixture of them.
    mixed: int
    mix: Pointer


class Images(NamedTuple):
    #: The addresses of a table, and of a factor's spectrum by frequency, column and part.
    table: int
    spectrum: int
    columns: int
    number: int
    #: So many samples go by frequency, part and sample, and the values by column, Gaussian, sample.
    samples: int
    values: Pointer


def address_of(array: np.ndarray) -> int:
    """Return where an array's first entry lies. Its buffer, if it has one, is the quickest way."""
    if array.flags.carray and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return int(array.__array_interface__["data"][0])


def aligned(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, raw, -address_of(raw) % ALIGNMENT)


class Packer:
    """Lays records out, and keeps alive what they point to."""

    def __init__(self, dtype: str) -> None:
        self._dtype, self._held = dtype, list[np.ndarray]()
        self._dtypes = np.dtype(dtype), np.dtype(np.int64)

    def reals(self, values: np.ndarray) -> np.ndarray:
        """In the working precision; a complex number becomes a pair."""
        if np.iscomplexobj(values):
            values = np.stack([values.real, values.imag], axis=-1)
        result = aligned(values.shape, self._dtype)
        result[...] = values
        return result

    def integers(self, values: ArrayLike) -> np.ndarray:
        """In the library's ``Int``. NumPy's default integer has only 32 bits on some platforms."""
        array = np.asarray(values)  # an empty list comes as floats
        return array.astype(np.int64, order="C", casting="safe" if array.size else "unsafe")

    def pack(self, record: tuple[object, ...]) -> np.ndarray:
        return np.array(list(self._fields(record)), np.int64)

    def address(self, array: np.ndarray, record: tuple[object, ...] = ()) -> int:
        """Keep an array alive, and return where it lies. An error names its record."""
        if not (array.flags.carray and array.dtype in self._dtypes):
            raise TypeError(
                f"the engine takes aligned arrays of int64 or {self._dtype} in C order; "
                f"got {array.dtype} with strides {array.strides} in {type(record).__name__}"
            )
        self._held.append(array)
        return address_of(array)

    def _fields(self, record: tuple[object, ...]) -> Iterator[object]:
        for field in record:
            if isinstance(field, tuple):
                yield from self._fields(field)
            elif isinstance(field, np.ndarray):
                yield self.address(field, record)
            else:
                yield field or 0
