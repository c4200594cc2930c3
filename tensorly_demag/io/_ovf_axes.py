"""Where the cells of a rectangular OVF mesh lie. Its header says so twice, and may disagree."""

from __future__ import annotations

from typing import NamedTuple

from ._ovf_syntax import Segment


class Spacing(NamedTuple):
    """The lowest cell centre and the step, in the file's unit."""

    first: float
    step: float
    #: What to warn of, if no reading has most of the header behind it.
    doubt: str = ""


def bounds_of(segment: Segment, axis: str) -> list[float]:
    given = segment.number(f"{axis}min"), segment.number(f"{axis}max")
    return sorted(bound for bound in given if bound is not None)


def axis_of(segment: Segment, axis: str) -> Spacing:
    """The reading that most of the base, the step, the count and the two bounds support."""
    count, bounds = segment.count(f"{axis}nodes"), bounds_of(segment, axis)
    first, step = segment.number(f"{axis}base"), segment.number(f"{axis}stepsize")
    extent = bounds[-1] - bounds[0] if bounds else 0.0
    size = extent / count if step is None else abs(step)
    if first is not None:
        first += min(step or 0, 0) * (count - 1)
    if not extent or not size:
        if first is None:
            is_upper = len(bounds) == 1 and segment.number(f"{axis}min") is None
            first = (bounds[0] if bounds else 0.0) + size * (0.5 - count * is_upper)
        return Spacing(first, size)
    # Bounds enclose the cells or, as some write them, their centres: the first is so far inside.
    fits = [w for w in (0.5, 0) if abs(extent / size - (count - 1 + 2 * w)) <= _slack(count)]
    if not fits:
        return _with_another_step(axis, count, bounds, first, size)
    fitted = Spacing(bounds[0] + fits[0] * size, size)
    if first is None:
        return fitted
    by_base, slack = (first - bounds[0]) / size, _slack(abs(first) / size)
    if any(abs(by_base - inside) <= slack for inside in fits):
        return Spacing(first, size)
    # The format lets the bounds be any box around the centres, as they are after clipping.
    if slack < by_base < 1 - slack:
        return Spacing(
            first,
            size,
            f"the header's {axis}base and its bounds place the cells "
            f"{abs(by_base - fits[0]):.2g} of a cell apart: the base is used",
        )
    if step is None and abs(by_base) <= slack and count > 1:
        return fitted._replace(
            doubt=f"the header has no {axis}stepsize, and its bounds may be faces or centres: they "
            "are taken as faces. If they are centres, give cell= (--cell on the command line)"
        )
    return fitted


def _with_another_step(
    axis: str, count: int, bounds: list[float], first: float | None, step: float
) -> Spacing:
    """The bounds do not fit the step. They outvote it if the base is half their cell inside."""
    extent = bounds[1] - bounds[0]
    size = extent / count
    if first is not None and abs(2 * (first - bounds[0]) - size) < min(
        abs(step - size) / 4, _slack(0) * size
    ):
        return Spacing(first, size)
    return Spacing(
        bounds[0] + step / 2 if first is None else first,
        step,
        f"the header's bounds along {axis} span {extent:g}, which does not fit {count} nodes "
        f"{step:g} apart: the lattice may not be rectangular, or a site's volume not that of a "
        "cell. The steps are used; to change them, give cell= (--cell on the command line)",
    )


def _slack(cells: float) -> float:
    """How many cells a length of so many may be off by, from the few digits that a header holds."""
    return 1e-2 + 1e-4 * cells
