"""A stage in the backend's own calls: by FFTs, or by matrix products.

Data go by (component, ..., lead, z, y). A stage transforms the lead axis, finishes a band of its
frequencies at a time, and transforms the lead axis back.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._core.precision import common_dtype
from ..._core.typing import Array
from ..._geometry.placement import Span
from ..._kernel.frames import Harmonics
from .design import Design
from .multiplier import Multiplier, Pick, Use
from .stacked import Stacked


class _Column(NamedTuple):
    """A column holds what one input, turned along some axes, gives to a run of outputs."""

    input: int
    turns: tuple[int, ...]
    outputs: slice
    #: The tables go by input layer, output, lead frequency, z and y.
    tables: Array


class Stage(ABC):
    #: The transformed lead axis has the shape ``rows``, and each row grows to ``growth`` numbers.
    rows: tuple[int, ...]
    growth: int
    _stacked: Stacked | None = None

    def __init__(self, design: Design, multiplier: Multiplier, like: Array) -> None:
        self._like, self._dtype = like, backend.dtype_name(like)
        self._shapes = [[shape[p] for p in (3, *design.order)] for shape in design.shapes]
        self._is_layered = design.layered is not None
        self._components = max(shape[0] for shape in self._shapes)
        self._weights = self._placed(design.layer_weights[:, None])
        self._picks, self._columns = self._frequencies(), list[_Column]()
        rows = (len(p.rows) if p else axis.rows for p, axis in zip(self._picks, multiplier.axes))
        #: The tables of one lead frequency hold about this many numbers.
        self.table_entries = len(multiplier.uses) * math.prod(list(rows)[1:])

    @property
    def spectrum_dtype(self) -> str:
        return self._dtype

    def tabulated(self, multiplier: Multiplier, band: slice = slice(None)) -> Stage:
        """Return a copy that can `finish` a band of lead frequencies, which it counts from 0."""
        stage, lead = copy.copy(self), self._picks[0] or Pick(np.arange(self.rows[-1]))
        lead = Pick(*(values[band] for values in np.broadcast_arrays(*lead)))
        groups: dict[tuple[int, tuple[int, ...]], list[Use]] = {}
        for use in multiplier.uses:
            groups.setdefault((use.input, self._turns(use)), []).append(use)
        stage.rows, stage._picks = (*self.rows[:-1], len(lead.rows)), [lead, *self._picks[1:]]
        pairs = {(use.output, use.input) for use in multiplier.uses}
        is_plain = len(pairs) == len(multiplier.uses) and not any(turns for _, turns in groups)
        if is_plain and not (self._is_layered or isinstance(self._like, np.ndarray)):
            counts = [shape[0] for shape in self._shapes[::-1]]
            settings = stage._picks, self._phase, counts, self._placed, self._like
            stage._stacked = Stacked(multiplier, *settings)
            return stage
        stage._columns = [stage._column(multiplier, *key, uses) for key, uses in groups.items()]
        return stage

    def finish(self, spectrum: Array, band: slice) -> Array:
        """Take a band of the source's spectrum to that of the target."""
        return self._backward(self._multiplied(self._forward(spectrum), band))

    def quadratic(self, spectrum: Array, band: slice) -> float:
        given = self._forward(spectrum)
        product = self._multiplied(given, band)
        return self._dot(given, product * self._weights if self._is_layered else product, band)

    def _placed(self, values: np.ndarray) -> Array:
        dtype = common_dtype([self._dtype, "complex64"]) if np.iscomplexobj(values) else self._dtype
        return backend.from_host(np.ascontiguousarray(values, dtype), self._like)

    def _column(
        self, multiplier: Multiplier, input: int, turns: tuple[int, ...], uses: Sequence[Use]
    ) -> _Column:
        outputs = range(min(use.output for use in uses), max(use.output for use in uses) + 1)
        layers, tables = self._shapes[0][3] if self._is_layered else 1, np.zeros(0)
        dtype = np.result_type(self._dtype, *(self._phase(use) for use in uses))
        for use in uses:
            table = multiplier.table(use.key, self._picks, use.sign)
            table = table.reshape(len(table), -1, layers, table.shape[2]).transpose(2, 3, 1, 0)
            if not tables.size:
                tables = np.zeros((layers, len(outputs), *table.shape[1:]), dtype)
            tables[:, outputs.index(use.output)] += table * self._phase(use)
        return _Column(input, turns, slice(outputs.start, outputs.stop), self._placed(tables))

    def _multiplied(self, data: Array, band: slice) -> Array:
        if self._stacked:
            return self._stacked.times(data, band)
        count, _, _, layers = self._shapes[1]
        layers, result = layers if self._is_layered else data.shape[-2], None
        shape = count, *data.shape[1:-2], layers, data.shape[-1]
        for column in self._columns:
            given = data[column.input]
            for axis in column.turns:
                given = backend.flip(given, axis) * self._minus_plus(axis)
            for layer in range(column.tables.shape[0]):
                tables = column.tables[(layer, slice(None), *[None] * (given.ndim - 3), band)]
                values = given[..., layer : layer + 1, :] if self._is_layered else given
                if result is None and tables.shape[0] == count:
                    result = tables * values
                    continue
                result = backend.zeros(shape, data) if result is None else result
                part = result[column.outputs]
                part += tables * values
        return backend.zeros(shape, data) if result is None else result

    def _minus_plus(self, axis: int) -> Array:
        raise NotImplementedError

    def _turns(self, use: Use) -> tuple[int, ...]:
        return ()

    def _frequencies(self) -> list[Pick | None]:
        return [None] * 3

    def _dot(self, given: Array, product: Array, band: slice) -> float:
        return backend.dot(given, product)

    @abstractmethod
    def lead_forward(self, data: Array) -> Array: ...

    @abstractmethod
    def lead_backward(self, spectrum: Array) -> Array: ...

    @abstractmethod
    def _phase(self, use: Use) -> complex: ...

    @abstractmethod
    def _forward(self, data: Array) -> Array: ...

    @abstractmethod
    def _backward(self, data: Array) -> Array: ...


class Fourier(Stage):
    """This stage works by FFTs. Its tables hold both signs of the frequencies along y and z."""

    def __init__(self, design: Design, multiplier: Multiplier, like: Array) -> None:
        bases = [design.stages[0].bases[p] for p in design.order]
        self._bases = [basis if isinstance(basis, Harmonics) else None for basis in bases]
        super().__init__(design, multiplier, like)
        self._lead = self._bases[0] or Harmonics(1, 0, True)
        self._counts = self._placed(self._lead.counts[:, None, None])
        self._kept = [self._targets(design, place) for place in range(3)]
        lengths = (b.period if b else n for b, n in zip(self._bases[1:], self._shapes[0][2:]))
        self.rows, self.growth = (self._lead.rows,), 2 * self._components * math.prod(lengths)

    def _targets(self, design: Design, place: int) -> slice | Array:
        """Find where the targets lie in a padded line that starts with the source."""
        mirror, basis = design.mirrors[design.order[place]], self._bases[place]
        shift, count = 0, self._shapes[1][place + 1]
        if mirror:
            shift = (mirror.source.start - mirror.target.start) * (-1) ** design.is_transposed
        if basis is None or 0 <= shift <= basis.period - count:
            return slice(shift, shift + count)
        return backend.from_host((shift + np.arange(count)) % basis.period, self._like)

    @property
    def spectrum_dtype(self) -> str:
        return common_dtype([self._dtype, "complex64"])

    def _frequencies(self) -> list[Pick | None]:
        return [
            Pick.signed(basis, np.arange(basis.period if place else basis.rows)) if basis else None
            for place, basis in enumerate(self._bases)
        ]

    def _phase(self, use: Use) -> complex:
        return [1.0, -1j, -1.0, 1j][sum(use.odd)]

    def _dot(self, given: Array, product: Array, band: slice) -> float:
        product *= self._counts[band]
        return backend.dot(backend.as_pairs(given), backend.as_pairs(product))

    def lead_forward(self, data: Array) -> Array:
        return backend.fft(data).rfft(data, self._lead.period, 1)

    def lead_backward(self, spectrum: Array) -> Array:
        lines = backend.fft(spectrum).irfft(spectrum, self._lead.period, 1, "forward")
        return lines[:, self._kept[0]]

    def _forward(self, data: Array) -> Array:
        for basis, axis in zip(self._bases[1:], (3, 2)):
            data = backend.fft(data).fft(data, basis.period, axis) if basis else data
        return data

    def _backward(self, data: Array) -> Array:
        in_place = {"overwrite_x": True} if isinstance(data, np.ndarray) else {}
        for place, axis in ((2, 2), (1, 3)):
            if self._bases[place]:
                data = backend.fft(data).ifft(data, None, axis, "forward", **in_place)
                data = data[(slice(None),) * axis + (self._kept[place],)]
        return data


class Matrices(Stage):
    """This stage works by real matrices, which give each axis two classes: cosines and sines.

    Think of them as a real and an imaginary part. A component that is odd along an axis, as M_x
    is along x, meets the waves times i. With that choice all classes share one table, and do not
    couple. Where they do, because the target has another mirror, the input is turned by i.
    """

    def __init__(
        self,
        design: Design,
        waves: Sequence[Sequence[np.ndarray] | None],
        multiplier: Multiplier,
        like: Array,
    ) -> None:
        """``waves`` has for x, y and z the complex waves at the source and at the target."""
        interaction, convolution = design.interaction, design.interaction.convolution
        inputs = outputs = np.eye(3, dtype=int)[: convolution.inputs]
        if not interaction.is_definite:  # an output takes its parity from its first coupling
            spans, firsts = interaction.placement.spans, (row[0] for row in convolution.rows)
            outputs = np.array(
                [inputs[c.input] + list(map(Span.parity, spans, c.orders)) for c in firsts]
            )
        has_waves, way = [bool(waves[p]) for p in design.order], (-1) ** design.is_transposed
        self._odd = [odd[:, design.order] % 2 * has_waves for odd in (inputs, outputs)][::way]
        super().__init__(design, multiplier, like)
        self._matrices: list[list[Array | None]] = [[None] * 3, [None] * 3]
        for side, place in np.ndindex(2, 3):
            if both := waves[design.order[place]]:
                turned = both[::way][side] * 1j ** self._odd[side][:, place, None, None]
                matrix = np.stack([turned.real, turned.imag], axis=1)
                matrix = matrix[:, :, None] if place else np.concatenate(matrix.swapaxes(0, 1), 1)
                is_swapped = side != (place == 1)
                self._matrices[side][place] = self._placed(
                    matrix.swapaxes(-1, -2) if is_swapped else matrix
                )
        self._signs = self._placed(np.array([-1.0, 1.0]))
        self.rows = 1 + has_waves[0], multiplier.axes[0].rows
        self.growth = 8 * self._components * math.prod(axis.rows for axis in multiplier.axes[1:])

    def _powers(self, use: Use) -> np.ndarray:
        return np.asarray(use.odd + self._odd[1][use.output] - self._odd[0][use.input])

    def _turns(self, use: Use) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self._powers(use)[::-1] % 2).tolist())

    def _phase(self, use: Use) -> complex:
        return (-1.0) ** int((self._powers(use) // 2).sum())

    def _minus_plus(self, axis: int) -> Array:
        return self._signs.reshape(2, *[1] * (5 - axis))

    def lead_forward(self, data: Array) -> Array:
        count, length, *across = data.shape
        if (matrix := self._matrices[0][0]) is not None:
            data = _product(matrix, data.reshape(count, length, -1))
        return data.reshape(count, *self.rows, *across)

    def lead_backward(self, spectrum: Array) -> Array:
        count, classes, rows, *across = spectrum.shape
        if (matrix := self._matrices[1][0]) is not None:
            spectrum = _product(matrix, spectrum.reshape(count, classes * rows, -1))
        return spectrum.reshape(count, -1, *across)

    def _forward(self, data: Array) -> Array:
        """Transform to (component, class of z, class of y, class of lead, lead, z, y)."""
        (count, classes, rows, height, length), (_, y, z) = data.shape, self._matrices[0]
        data = data.reshape(count, 1, classes, rows * height, length)
        data = data if y is None else _product(data, y)
        middle, data = data.shape[1], data.reshape(count, 1, -1, height, data.shape[4])
        data = data if z is None else _product(z, data)
        return data.reshape(*data.shape[:2], middle, classes, rows, *data.shape[3:])

    def _backward(self, data: Array) -> Array:
        (count, first, middle, classes, rows, *last), (_, y, z) = data.shape, self._matrices[1]
        data = data.reshape(count, first, -1, *last)
        data = data if z is None else _summed(_product(z, data))
        height, data = data.shape[-2], data.reshape(count, middle, 1, -1, last[1])
        data = data if y is None else _summed(_product(data, y))
        return data.reshape(count, classes, rows, height, -1)


def _product(a: Array, b: Array) -> Array:
    """An inner length of 1 would miss BLAS, for a far slower loop."""
    return a @ b if a.shape[-1] > 1 else a * b


def _summed(classes: Array) -> Array:
    """Add up what the two classes give to the cells."""
    first = classes[:, 0]
    first += classes[:, 1]
    return first
