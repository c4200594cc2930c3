"""A picture of one plane of a field."""

from __future__ import annotations

import math
import numbers
from typing import Any, TypeAlias

import numpy as np

from .._algebra.parse import parse_components
from .._core import backend
from .._core.extras import optional
from .._core.typing import FieldLike
from .._core.validation import check_choice
from .._geometry.grid import Grid
from .._geometry.points import Points

#: ``matplotlib.axes.Axes``; Matplotlib is imported on use.
Axes: TypeAlias = Any

_PIXELS, _ARROWS = 1024, 20
_LENGTH_UNITS = (("nm", 1e-9), ("µm", 1e-6), ("mm", 1e-3), ("m", 1.0))


def plot_slice(
    values: FieldLike,
    grid: Grid | Points,
    axis: str | None = None,
    index: int | None = None,
    *,
    component: str | None = None,
    name: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one plane of a vector or scalar field, with arrows, a colour bar and units.

    Only that plane is read, at no more than 1024 points a side, so the field may be of any size.
    A plane that is only a line is drawn as curves. It needs the ``plot`` extra.

    Parameters
    ----------
    values : array of shape (..., 3), three tensors, or one tensor
        In any format.
    grid : Grid or Points
        Where the values lie.
    axis : {"x", "y", "z"}, optional
        The plane's normal: by default z, or an axis of length 1.
    index : int, optional
        The plane's position along it; the middle by default.
    component : {"x", "y", "z", "norm"}, optional
        What the colour shows; by default the component along ``axis``, or the norm if that is
        zero. Arrows show the two components in the plane.
    name, unit : str, optional
        For the colour bar: H in A/m for a vector, and the potential in A for a scalar.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice(axis, (None, *"xyz"), "axis")
    check_choice(component, (None, *"xyz", "norm"), "component")
    if not isinstance(grid, Grid | Points):
        raise ValueError(f"grid must be a Grid or Points; got {type(grid).__name__}")
    flat = [p for p in range(3) if grid.shape[p] == 1]
    normal = "xyz".index(axis) if axis else (flat or [2])[-1]
    length = grid.shape[normal]
    index = length // 2 if index is None else index
    if not isinstance(index, numbers.Integral) or not -length <= index < length:
        raise ValueError(f"index must be a position along an axis of length {length}; got {index}")
    rows = [np.argsort(c)[:: math.ceil(len(c) / _PIXELS)] for c in grid.centres]
    rows[normal] = np.array([index % length])
    plane = _read(values, grid, rows).squeeze(normal)
    is_vector = plane.shape[2] == 3
    name = name or ("H" if is_vector else "φ")
    unit = ("A/m" if is_vector else "A") if unit is None else unit
    suffix = f" ({unit})" if unit else ""

    ax = ax or optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    extent = max(abs(centres).max() for centres in grid.centres)
    symbol, scale = next(
        (u for u in _LENGTH_UNITS if extent < 2e3 * u[1] and extent < 0.1), _LENGTH_UNITS[-1]
    )
    across = [p for p in range(3) if p != normal]
    labels = [f"{'xyz'[p]} ({symbol})" for p in across]
    centres = [grid.centres[p][rows[p]] / scale for p in across]
    ax.set_title(f"{'xyz'[normal]} = {grid.centres[normal][index] / scale:.4g} {symbol}")
    if 1 in plane.shape[:2]:
        long = int(plane.shape[1] > 1)
        names = [f"{name}{c}" for c in "xyz"] if is_vector else name
        ax.plot(centres[long], plane.reshape(-1, plane.shape[2]), ".-", label=names)
        ax.set(xlabel=labels[long], ylabel=name + suffix)
        ax.legend()
        return ax

    colour = plane[..., 0]
    if is_vector:
        shown = component or (
            "xyz"[normal] if abs(plane[..., normal]).max() > 1e-5 * abs(plane).max() else "norm"
        )
        colour = (
            np.linalg.norm(plane, axis=2) if shown == "norm" else plane[..., "xyz".index(shown)]
        )
        name = f"|{name}|" if shown == "norm" else f"{name}{shown}"
    mesh = centres
    if isinstance(grid, Grid):
        mesh = [np.append(grid.edges[p][rows[p]], grid.edges[p][-1]) / scale for p in across]
    _draw_colours(ax, mesh, colour, name + suffix, signed=not name.startswith("|"))
    if is_vector and abs(plane[..., across]).max() > 1e-5 * abs(plane).max():
        _draw_arrows(ax, centres, plane[..., across])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax


def _read(values: FieldLike, grid: Grid | Points, rows: list[np.ndarray]) -> np.ndarray:
    parts = [
        backend.to_host(part.rows(rows).dense()).reshape(*map(len, rows), -1)
        for part in parse_components(values, grid.shape)
    ]
    plane = np.concatenate(parts, axis=3)
    if plane.shape[3] not in (1, 3) or np.iscomplexobj(plane):
        raise ValueError(
            f"values must have 1 or 3 real components; got {plane.shape[3]} of {plane.dtype}"
        )
    return plane


def _draw_colours(
    ax: Axes, mesh: list[np.ndarray], colour: np.ndarray, label: str, signed: bool
) -> None:
    limit = float(np.nanmax(abs(colour))) or 1.0
    style = {"cmap": "RdBu_r", "vmin": -limit} if signed else {"cmap": "YlOrRd", "vmin": 0}
    image = ax.pcolormesh(*mesh, colour.T, vmax=limit, rasterized=True, **style)
    ratio = np.ptp(mesh[0]) / np.ptp(mesh[1])
    ax.set_aspect("equal" if 0.1 < ratio < 10 else "auto")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _draw_arrows(ax: Axes, centres: list[np.ndarray], vectors: np.ndarray) -> None:
    spans = [np.ptp(c) for c in centres]
    counts = [max(round(_ARROWS * span / max(spans)), 5) for span in spans]
    picks = [
        np.unique(np.searchsorted(c, c[0] + span * (np.arange(count) + 0.5) / count))
        for c, span, count in zip(centres, spans, counts)
    ]
    u, v = vectors[np.ix_(*picks)].T
    if longest := float(np.hypot(u, v).max()):
        where = [c[pick] for c, pick in zip(centres, picks)]
        ax.quiver(
            *where, u, v, pivot="middle", minlength=0, scale=longest * counts[0] * 1.1, color="0.15"
        )
