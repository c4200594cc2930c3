"""Half-spaces and quadrics, and regions that are made of other regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._cut import EVERYWHERE, Boxes, Cut, Cutter, Region, below_plane, length, meeting, unit


class HalfSpace:
    """This is the side of a plane through ``point`` from which its ``normal`` points away."""

    bounds = holes = EVERYWHERE

    def __init__(self, normal: np.ndarray, point: np.ndarray) -> None:
        self._normal, self._point = normal, point

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        def cut(boxes: Boxes) -> Cut:
            slope = self._normal[:, None] * (boxes.high - boxes.low)
            offset = self._normal @ ((boxes.low + boxes.high) / 2 - self._point[:, None])
            normal, offset = unit(slope), offset / length(slope)
            return Cut(below_plane(normal, offset), 0 * offset, normal, offset, 0 * offset)

        return cut


class Quadric:
    """This is where ``|matrix (x - centre)| < 1``: an ellipsoid, or with two rows a cylinder."""

    holes = EVERYWHERE

    def __init__(self, matrix: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> None:
        self._matrix, self._centre = matrix, centre
        self.bounds = np.array([centre - reach, centre + reach])

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        return self._cut

    def _cut(self, boxes: Boxes) -> Cut:
        sizes, columns = boxes.high - boxes.low, length(self._matrix)[:, None]
        mapped = np.einsum("ap,pn->an", self._matrix, boxes.low + sizes / 2 - self._centre[:, None])
        radius, sides = length(mapped).clip(1e-9), columns * sizes
        slope = np.einsum("ap,an->pn", self._matrix, mapped / radius) * sizes
        across = abs(slope).sum(0)
        is_full = radius * (radius + across) + sides.sum(0) ** 2 / 4 < 1
        result, near = Cut.whole(is_full), np.flatnonzero(~is_full & (radius - across / 2 < 1))
        radius, slope, sides = radius[near], slope[:, near], sides[:, near]
        # The tangent plane is moved by the mean over the box of the surface's distance from it.
        steepness = length(slope).clip(1e-30)
        sag = abs(length(sides) ** 2 - steepness**2) / (24 * radius * steepness)
        normal, offset = slope / steepness, (radius - 1) / steepness + sag
        # A box that reaches past the centre may hold the far side too.
        sag += (1 - 2 * radius / across[near].clip(1e-30)).clip(0)
        error, bend = (sag / 2).clip(1e-15, 1), (3 * sag).clip(0, 1)
        result.put(near, Cut(below_plane(normal, offset), error, normal, offset, bend))
        return result


class Shifted:
    """This is a region that has been moved."""

    def __init__(self, region: Region, shift: np.ndarray) -> None:
        self._region, self._shift = region, shift[:, None]
        self.bounds, self.holes = region.bounds + shift, region.holes + shift

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        cut = self._region.cutter([own - shift for own, shift in zip(edges, self._shift)])
        return lambda boxes: cut(Boxes(boxes.low - self._shift, boxes.high - self._shift))


class _Complement:
    def __init__(self, region: Region) -> None:
        self.region, self.bounds, self.holes = region, region.holes, region.bounds

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        inner = self.region.cutter(edges)

        def cut(boxes: Boxes) -> Cut:
            fraction, error, normal, offset, bend = inner(boxes)
            return Cut(1 - fraction, error, -normal, -offset, bend)

        return cut


class _Intersection:
    """Intersections of intersections become one, so that a thousand holes do not nest."""

    def __init__(self, regions: Sequence[Region]) -> None:
        lists = (each.regions if isinstance(each, _Intersection) else [each] for each in regions)
        self.regions: list[Region] = [each for own in lists for each in own]
        bounds, holes = (np.array([getattr(r, n) for r in regions]) for n in ("bounds", "holes"))
        self.bounds = np.array([bounds[:, 0].max(0), bounds[:, 1].min(0)])
        self.holes = np.array([holes[:, 0].min(0), holes[:, 1].max(0)])

    def cutter(self, edges: Sequence[np.ndarray]) -> Cutter:
        cutters = [region.cutter(edges) for region in self.regions]

        def cut(boxes: Boxes) -> Cut:
            result = Cut.whole(np.zeros(boxes.low.shape[1], bool))
            result.fraction[meeting(boxes, self.bounds)] = 1
            span = np.array([boxes.low.min(1, initial=np.inf), boxes.high.max(1, initial=-np.inf)])
            for region, cutter in zip(self.regions, cutters):
                if ((region.holes[0] < span[1]) & (region.holes[1] > span[0])).all():
                    near = meeting(boxes, region.holes)
                    near = near[(result.fraction[near] > 0) | (result.error[near] > 0)]
                    result.put(near, _common(result.at(near), cutter(boxes.at(near))))
            return result

        return cut


def complement(region: Region) -> Region:
    return region.region if isinstance(region, _Complement) else _Complement(region)


def intersection(*regions: Region) -> Region:
    return _Intersection(regions) if regions[1:] else regions[0]


def union(*regions: Region) -> Region:
    return complement(intersection(*map(complement, regions)))


def _common(first: Cut, second: Cut) -> Cut:
    """Intersect two cuts of boxes in which the first is not surely empty."""
    takes_second = ~first.is_open | ~second.is_open & (second.fraction == 0)
    both = np.flatnonzero(first.is_open & second.is_open)
    result = Cut(*(np.where(takes_second, b, a) for a, b in zip(first, second)))
    result.put(both, _crossed(first.at(both), second.at(both)))
    return result


def _crossed(a: Cut, b: Cut) -> Cut:
    """Blend two rules for boxes that both regions cut, each by how little it can err.

    Planes that do not meet in the box give the most or the least that can be common. Planes that
    vary along different axes give the product.
    """
    most, least = np.minimum(a.fraction, b.fraction), (a.fraction + b.fraction - 1).clip(0)
    sign, bends = np.where((a.normal * b.normal).sum(0) < 0, -1, 1), a.bend + b.bend
    spread = abs(a.normal - sign * b.normal).sum(0) / 2 + bends
    meet = (spread - abs(a.offset - sign * b.offset) * (bends < 1)).clip(0)
    share = abs(a.normal * b.normal).sum(0) + bends
    weight = (share + 1e-300) / (meet + share + 1e-300)
    fraction = weight * np.where(sign > 0, most, least) + (1 - weight) * a.fraction * b.fraction
    error = np.minimum(np.minimum(meet, share) / 8, most - least) + a.error + b.error
    # Each surface counts by its own f (1 - f), and by how much of it the other leaves.
    weights = [x.fraction * (1 - x.fraction) * y.fraction for x, y in ((a, b), (b, a))]
    is_second = b.fraction < a.fraction
    normal, offset, bend = (np.where(is_second, y, x) for x, y in zip(a[2:], b[2:]))
    mean = unit(weights[0] * a.normal + weights[1] * b.normal)
    is_edge = (meet > 1e-9) & (
        length(weights[0] * a.normal + weights[1] * b.normal) > 0.3 * sum(weights)
    )
    bend = np.where(sign > 0, np.minimum(bend + meet, 1), 1)
    return Cut(fraction, error, np.where(is_edge, mean, normal), offset, bend)
