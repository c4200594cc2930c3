"""A design, as the records that the compiled engine works from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ..._kernel.frames import Harmonics
from ..._native import records
from ..._native.records import LAYER_TILE, TILE, Window, aligned
from .corner import CornerMap
from .design import Design
from .multiplier import Key, Multiplier, Pick, Use
from .periods import radices

#: The lines of one item of a lead pass, and a batch of columns along z, take this many bytes.
_GROUP_BYTES, _BATCH_BYTES = 2**21, 2**14
#: A pass is cut into at least this many items, so that threads can share it.
_ITEMS = 8
#: From this many rows along z, a matrix product writes each row of y of a table in its place.
_TALL = 24
#: The pairs of components whose tables a plain field has, in the order that the library takes.
_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)

_Keys: TypeAlias = Sequence[tuple[Key, int]]
_Picks: TypeAlias = Sequence[Pick | None]


class _Recorded(NamedTuple):
    record: records.Transform
    pick: Pick | None
    #: For each place in the corner, that of the opposite frequency.
    partners: np.ndarray


class _Planned(NamedTuple):
    """A transform in place leaves the frequency with each of these ``indices`` at each position."""

    fft: records.Fft
    indices: np.ndarray


class Recorder:
    """A recorder builds the records of one design, for one dtype and one width of vector."""

    def __init__(self, design: Design, dtype: str, width: int) -> None:
        self._design, self._dtype, self._bytes = design, dtype, 2 * width
        self.lanes, self.packer = width // np.dtype(dtype).itemsize, records.Packer(dtype)
        self._bases = [_harmonics(design, p) for p in design.order]

    def plan(self, tables: Sequence[Multiplier], maps: Sequence[CornerMap | None]) -> records.Plan:
        basis, axes = self._bases[0], [self._near_axis(p, maps[p]) for p in (1, 2)]
        near = self._stage(
            tables[0], basis.rows, axes, self._design.order[2] < self._design.order[1]
        )
        lead = self._lead(near)
        if len(tables) == 1:
            return records.Plan(lead, near)
        axes = [self._far_axis(axis, maps[p]) for p, axis in enumerate(axes, 1)]
        far = self._stage(tables[1], tables[1].axes[0].rows, axes, None)
        return records.Plan(lead, near, self._corner(maps[0], far), far)

    def _windows(self, place: int) -> list[Window]:
        """Place the input and the output in a padded line, so that their mirrors coincide."""
        axis = self._design.order[place]
        if (mirror := self._design.mirrors[axis]) is None:
            return [Window(0, shape[axis]) for shape in self._design.shapes]
        middle = max(mirror.source.start, mirror.target.start)
        both = [Window(middle - fold.start, fold.length) for fold in (mirror.source, mirror.target)]
        return both[:: -1 if self._design.is_transposed else 1]

    def _phases(self, place: int, harmonics: np.ndarray) -> np.ndarray:
        """Return the phases that measure waves from the mirror, for harmonics in half steps."""
        mirror, period = self._design.mirrors[self._design.order[place]], self._bases[place].period
        middle = 2 * max(mirror.source.start, mirror.target.start) - 1 if mirror else 0
        return _turns(middle * harmonics.astype(np.int64), 4 * period)

    def _fft(self, length: int) -> _Planned:
        levels, size, indices = [], length, np.zeros(length, np.int64)
        for radix in radices(length) or ():
            points, stride = np.arange(radix), size // radix
            phases = _turns(-np.outer(np.arange(stride), points), size), _turns(points, radix)
            levels.append(records.Level(radix, size, *map(self.packer.reals, phases)))
            indices.reshape(-1, radix, stride)[...] += points[:, None] * (length // size)
            size = stride
        return _Planned(records.Fft(len(levels), self.packer.pack(tuple(levels))), indices)

    def _lead(self, near: records.Stage) -> records.Lead:
        basis = self._bases[0]
        length, rows = basis.period, np.arange(basis.rows)
        fft, indices = self._fft(length)
        where, places = np.empty_like(indices), np.full((2, near.blocks * self.lanes), length)
        where[indices] = np.arange(length)
        places[:, : basis.rows] = where[rows], where[-rows - basis.is_tilted]
        tilt = self.packer.reals(_turns(-np.arange(length) * basis.is_tilted, 2 * length))
        pairs = max(near.source.number, near.target.number) // (2 * self.lanes * _ITEMS)
        group = min(_GROUP_BYTES // (length * self._bytes), pairs, records.LARGEST_GROUP)
        source, target = self._windows(0)
        positions, partners = map(self.packer.integers, places)
        return records.Lead(length, source, target, fft, tilt, positions, partners, max(group, 1))

    def _near_axis(self, place: int, corner: CornerMap | None) -> _Recorded:
        basis, (source, target) = self._bases[place], self._windows(place)
        fft, indices = self._fft(basis.period)
        signed = Pick.signed(basis, indices)
        # The tables' rows are stored in the order in which they are first needed.
        first = np.sort(np.unique(signed.rows, return_index=True)[1])
        rows, pick = np.argsort(signed.rows[first])[signed.rows], None
        if self._design.order[place] == self._design.layered:
            count, length = source.cells * target.cells, max(source.cells, target.cells)
        else:
            count, length = basis.rows, basis.period
            pick = Pick(signed.rows[first], 1 / basis.counts[signed.rows[first]])
        places, phases = np.zeros((length, 3), np.int64), np.ones(length, complex)
        places[:, 0], places[:, 1], places[:, 2] = rows, signed.signs, np.arange(length)
        partners = np.argsort(indices)[-indices] if pick else np.arange(length)
        if corner:
            top = 2 * corner.matrices.shape[2] - 2
            harmonics = 2 * signed.signs * signed.rows
            places[:, 2] = np.where(abs(harmonics) <= top, (harmonics + top) // 2, -1)
            phases = self._phases(place, np.arange(-top, top + 1, 2))
            partners = np.arange(len(phases))[::-1]
        record = records.Transform(length, source, target, fft, rows=count)
        record = record._replace(places=self.packer.integers(places))
        record = record._replace(corner=len(phases), phases=self.packer.reals(phases))
        return _Recorded(record, pick, partners)

    def _far_axis(self, near: _Recorded, corner: CornerMap | None) -> _Recorded:
        window = Window(0, near.record.corner)
        if corner is None:  # the spectrum stays as it is
            record = near.record._replace(fft=records.Fft())
            return near._replace(
                record=record._replace(source=window, target=window) if near.pick else record
            )
        rows, ahead = corner.matrices.shape[1], corner.matrices / 2
        back = ahead.swapaxes(1, 2).copy()
        back[:, 0] *= 2  # the frequency 0 has no partner to share with
        steps = np.arange(-rows, rows)
        places = np.stack(
            [np.maximum(steps, ~steps), np.where(steps < 0, -1, 1), steps * 0 - 1], axis=1
        )
        folds = self._fold(ahead), self._fold(back)
        record = records.Transform(2 * rows, window, window, records.Fft(), *folds, rows)
        record = record._replace(places=self.packer.integers(places))
        return _Recorded(record, Pick(np.arange(rows), 0.5), near.partners)

    def _fold(self, matrices: np.ndarray) -> records.Fold:
        tiles = _padded(matrices, TILE, 1).reshape(2, -1, TILE, matrices.shape[2]).swapaxes(2, 3)
        return records.Fold(*map(self.packer.reals, tiles))

    def _corner(self, corner: CornerMap | None, far: records.Stage) -> records.Corner:
        basis, lanes = self._bases[0], self.lanes
        matrices = corner.matrices if corner else np.array([np.eye(basis.rows)] * 2)
        matrices = _padded(_padded(matrices, lanes, 1), lanes, 2)
        harmonics = 2 * np.arange(matrices.shape[2]) + basis.is_tilted
        phases = self._phases(0, harmonics * bool(corner)).reshape(-1, 1, lanes)
        ways = (
            self.packer.reals(m.reshape(2, -1, lanes, m.shape[2]).transpose(1, 3, 0, 2))
            for m in (matrices, matrices.swapaxes(1, 2))
        )
        tiles = -(-max(far.source.number, far.target.number) // TILE)
        piece = TILE * min(max(tiles // _ITEMS, 1), 32)
        parts = self.packer.reals(np.hstack([phases.real, phases.imag]))
        return records.Corner(len(phases), TILE * tiles, piece, parts, *ways)

    def _stage(
        self, multiplier: Multiplier, rows: int, axes: Sequence[_Recorded], is_z_outer: bool | None
    ) -> records.Stage:
        """Record a stage. ``is_z_outer`` is None for the far one, which has the design's order."""
        design, (y, z) = self._design, (axis.record for axis in axes)
        slots = [np.argsort(design.order) if s[3] == 3 else np.arange(s[3]) for s in design.shapes]
        uses = sorted(Use(slots[1][u.output], slots[0][u.input], *u[2:]) for u in multiplier.uses)
        plain = _plain_keys(uses, z.length) if design.layered is None else None
        keys = plain or list(dict.fromkeys(use[2:] for use in uses))
        blocks = -(-rows // self.lanes)
        lead = np.arange(blocks * self.lanes)
        picks = [Pick(lead % rows, lead < rows), *(axis.pick for axis in axes)]
        signed = [(key, sign * (-1) ** (sum(p for _, p in key) > 1)) for key, sign in keys]
        if design.sums_terms:
            tables, layers = self._terms(multiplier, signed, picks, z.source.cells)
        else:
            tables, layers = (
                self._tables(multiplier, signed, picks, y.rows, z.rows),
                records.Layers(),
            )
        listed = [(*use[:2], keys.index(use[2:]), *use.odd[1:], sum(use.odd) % 2) for use in uses]
        pitch = max(y.length, y.source.cells) | 1

        def columns(along: Window, across: Window, slots: np.ndarray) -> records.Columns:
            ys, zs, count = np.arange(along.cells)[:, None], np.arange(across.cells), len(slots)
            cells, partners = along.start + ys + 3 * pitch * zs, None
            if is_z_outer is None:
                slots = np.arange(count)
                opposite = axes[0].partners[ys] * across.cells + axes[1].partners[zs]
                partners = self.packer.integers(count * opposite[:, :, None] + slots)
            places = (cells.T if is_z_outer else cells)[:, :, None] + pitch * slots
            plane = along.cells * count * bool(is_z_outer)
            return records.Columns(places.size, plane, self.packer.integers(places), partners)

        return records.Stage(
            blocks,
            inputs=len(slots[0]),
            outputs=len(slots[1]),
            y=y,
            z=z,
            is_layered=design.layered is not None,
            weights=self.packer.reals(np.resize(design.layer_weights, z.length)),
            source=columns(y.source, z.source, slots[0]),
            target=columns(y.target, z.target, slots[1]),
            pitch=pitch,
            batch=max(_BATCH_BYTES // (3 * z.length * self._bytes), 1),
            table_count=len(keys),
            tables=tables,
            is_symmetric=bool(plain),
            use_count=len(uses),
            uses=self.packer.integers(listed),
            layers=layers,
        )

    def _tables(
        self, multiplier: Multiplier, keys: _Keys, picks: _Picks, width: int, height: int
    ) -> np.ndarray:
        blocks = len(cast(Pick, picks[0]).rows) // self.lanes
        tables = aligned((blocks, width, height, len(keys), self.lanes), self._dtype)
        for index, (key, sign) in enumerate(keys):
            if height < _TALL:
                values = multiplier.table(key, picks, sign).reshape(width, height, blocks, -1)
                tables[:, :, :, index] = np.moveaxis(values, 2, 0)
                continue
            y, z = multiplier.across(key, picks, sign)
            lead = multiplier.factor(key, picks, 0).reshape(len(y), blocks, -1)
            for block in range(blocks):
                np.matmul(z.T, y.T[:, :, None] * lead[:, block], out=tables[block, :, :, index])
        return tables

    def _terms(
        self, multiplier: Multiplier, keys: _Keys, picks: _Picks, layers: int
    ) -> tuple[np.ndarray, records.Layers]:
        kinds, factors = {key[2]: key for key, _ in keys}, []
        for key, sign in keys:
            y, lead = multiplier.across(key, picks, sign)[0], multiplier.factor(key, picks, 0)
            factors.append(np.einsum("ky,kbl->bykl", y, lead.reshape(len(y), -1, self.lanes)))
        tiles = -(-layers // LAYER_TILE)
        outputs = self._design.shapes[1][self._design.order[2]]
        matrices = aligned((outputs, len(kinds), tiles, len(y), LAYER_TILE), self._dtype)
        for index, key in enumerate(kinds.values()):
            values = multiplier.factor(key, picks, 2).reshape(len(y), outputs, layers)
            for k, term in enumerate(values):
                matrices[:, index, :, k] = _padded(term, LAYER_TILE, 1).reshape(outputs, tiles, -1)
        kind = self.packer.integers([list(kinds).index(key[2]) for key, _ in keys])
        record = records.Layers(len(y), matrices, len(kinds), kind)
        return self.packer.reals(np.stack(factors, axis=2)), record


def _harmonics(design: Design, axis: int) -> Harmonics:
    basis = design.stages[0].bases[axis]
    return basis if isinstance(basis, Harmonics) else Harmonics(1, 0, True)


def _plain_keys(uses: Sequence[Use], height: int) -> list[tuple[Key, int]] | None:
    """List the tables and their signs in the library's order, if they are like a plain field's."""
    found = {(use.output, use.input): use for use in uses}
    pairs = _PAIRS[: 4 if height == 1 else 6]
    if len(found) < len(uses) or set(found) != {*pairs, *(pair[::-1] for pair in pairs)}:
        return None
    is_plain = all(
        use.odd == tuple(pair.count(p) % 2 for p in range(3)) and use[2:] == found[pair[::-1]][2:]
        for pair, use in found.items()
    )
    return [found[pair][2:] for pair in pairs] if is_plain else None


def _turns(steps: np.ndarray, period: int) -> np.ndarray:
    """Return the twiddle factors ``exp(2 pi i steps / period)``, reduced so as to lose no digit."""
    return np.exp(2j * math.pi / period * ((steps + period // 2) % period - period // 2))


def _padded(array: np.ndarray, multiple: int, axis: int) -> np.ndarray:
    missing = [*array.shape[:axis], -array.shape[axis] % multiple, *array.shape[axis + 1 :]]
    return np.concatenate([array, np.zeros(missing)], axis)
