"""A picture of one plane of a field."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

import numpy as np

from .._algebra.parse import parse_components
from .._core import backend
from .._core.errors import brief
from .._core.extras import optional
from .._core.labels import label_of
from .._core.typing import FieldLike
from .._core.validation import check_choice
from .._geometry.grid import Grid
from .._geometry.points import Points, check_place, is_scattered
from .directions import Axes, colours_of, draw_wheel

_PIXELS, _ARROWS = 1024, 20
#: The share of the longest arrow below which none is drawn, and the luminance that counts as dark.
_SHORTEST, _DARK, _LUMINANCE = 0.08, 0.28, (0.3, 0.59, 0.11)
#: These are the units of the usual symbols.
_UNITS = {
    "H": "A/m",
    "M": "A/m",
    "B": "T",
    "mu0H": "T",
    "A": "T m",
    "J": "A/m^2",
    "φ": "A",
    "phi": "A",
}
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
    A line, or scattered points, are drawn as curves. It needs the ``plot`` extra.

    Parameters
    ----------
    values : array of shape (..., 3), three tensors, or one tensor
        The field, in any format.
    grid : Grid or Points
        Where the values lie.
    axis : {"x", "y", "z"}, optional
        The plane's normal: by default z, or an axis of length 1.
    index : int, optional
        The plane's position along it; the middle by default.
    component : {"x", "y", "z", "norm", "direction"}, optional
        What the colour shows; by default the component along ``axis``, or the norm if that is
        zero. Arrows show the two components in the plane. ``"direction"`` suits a magnetisation:
        hue is the angle in the plane, lightness the normal component, and empty cells are blank.
    name, unit : str, optional
        For the colour bar. A result of an operator's method or of a solver brings its own. Other
        values are H if they are vectors, and otherwise the potential. The unit follows a name such
        as ``"B"``, and is left out for an unknown one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> film = tld.Grid((64, 64, 1), 2e-9)
    >>> m = tld.sample(tld.states.vortex, film, normalised=True)
    >>> tld.plot_slice(m, film, component="direction").get_xlabel()
    'x (nm)'
    """
    grid = check_place(grid)
    check_choice(axis, (None, *"xyz"), "axis")
    check_choice(component, (None, *"xyz", "norm", "direction"), "component")
    normal, rows = _plane_of(grid, axis, index)
    plane = _read(values, grid, rows)
    is_vector = plane.shape[-1] == 3
    symbol, own = label_of(values) or (None, None)
    name = name or symbol or ("M" if component == "direction" else "H" if is_vector else "φ")
    unit = next(each for each in (unit, own, _UNITS.get(name), "") if each is not None)
    suffix = f" ({unit})" if unit else ""
    ax = ax or optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    extent = max(abs(centres).max() for centres in grid.centres)
    symbol, scale = next(
        (u for u in _LENGTH_UNITS if extent < 2e3 * u[1] and extent < 0.1), _LENGTH_UNITS[-1]
    )
    if is_scattered(grid):
        path = np.cumsum([0, *np.linalg.norm(np.diff(grid.centres), axis=0)]) / scale
        return _draw_curves(ax, path, plane, f"distance along the points ({symbol})", name, suffix)
    plane, across = plane.squeeze(normal), [p for p in range(3) if p != normal]
    labels = [f"{'xyz'[p]} ({symbol})" for p in across]
    centres = [grid.centres[p][rows[p]] / scale for p in across]
    level = round(grid.centres[normal][rows[normal][0]] / scale, 9) + 0.0
    ax.set_title(f"{'xyz'[normal]} = {level:.4g} {symbol}")
    if 1 in plane.shape[:2]:
        long = int(plane.shape[1] > 1)
        return _draw_curves(ax, centres[long], plane, labels[long], name, suffix)
    mesh = centres
    if isinstance(grid, Grid):
        mesh = [np.append(grid.edges[p][rows[p]], grid.edges[p][-1]) / scale for p in across]
    if is_vector and component == "direction":
        colours = colours_of(plane[..., [*across, normal]])
        ax.pcolormesh(*mesh, colours.swapaxes(0, 1), rasterized=True)
        draw_wheel(ax, [f"{name}{'xyz'[p]}" for p in (*across, normal)])
    else:
        colour, name = _shown(plane, component, normal, name)
        colours = _draw_colours(ax, mesh, colour, name + suffix, signed=not name.startswith("|"))
    ratio = np.ptp(mesh[0]) / np.ptp(mesh[1])
    ax.set(xlabel=labels[0], ylabel=labels[1], aspect="equal" if 0.1 < ratio < 10 else "auto")
    if is_vector and _is_visible(plane, across):
        _draw_arrows(ax, centres, np.nan_to_num(plane[..., across]), colours)
    return ax


def _plane_of(
    grid: Grid | Points, axis: str | None, index: int | None
) -> tuple[int, list[np.ndarray]]:
    """The plane's normal, and the positions to read along each axis."""
    if is_scattered(grid):
        return 0, [np.arange(*grid.shape)]
    flat = [p for p in range(3) if grid.shape[p] == 1]
    normal = "xyz".index(axis) if axis else (flat or [2])[-1]
    length = grid.shape[normal]
    index = length // 2 if index is None else index
    if not isinstance(index, numbers.Integral) or not -length <= index < length:
        raise ValueError(
            f"index must be a position along an axis of length {length}; got {brief(index)}"
        )
    rows = [np.argsort(c)[:: math.ceil(len(c) / _PIXELS)] for c in grid.centres]
    rows[normal] = np.array([index % length])
    return normal, rows


def _is_visible(plane: np.ndarray, components: Sequence[int]) -> bool:
    sizes = abs(np.nan_to_num(plane))
    return bool(sizes[..., components].max() > 1e-5 * sizes.max())


def _shown(
    plane: np.ndarray, component: str | None, normal: int, name: str
) -> tuple[np.ndarray, str]:
    """The numbers that the colour stands for, and their name."""
    if plane.shape[2] == 1:
        return plane[..., 0], name
    component = component or ("xyz"[normal] if _is_visible(plane, [normal]) else "norm")
    if component == "norm":
        return np.linalg.norm(plane, axis=2), f"|{name}|"
    return plane[..., "xyz".index(component)], _with_axis(name, component)


def _with_axis(name: str, axis: str) -> str:
    return name.replace("/", f"{axis}/", 1) if "/" in name else name + axis


def _draw_curves(
    ax: Axes, x: np.ndarray, values: np.ndarray, label: str, name: str, suffix: str
) -> Axes:
    names = [_with_axis(name, axis) for axis in "xyz"] if values.shape[-1] == 3 else name
    ax.plot(x, values.reshape(len(x), -1), ".-", label=names)
    ax.set(xlabel=label, ylabel=name + suffix)
    ax.legend()
    return ax


def _read(values: FieldLike, grid: Grid | Points, rows: list[np.ndarray]) -> np.ndarray:
    parts = [
        backend.to_host(part.rows(rows).dense()).reshape(*map(len, rows), -1)
        for part in parse_components(values, grid.shape)
    ]
    plane = np.concatenate(parts, axis=-1)
    if plane.shape[-1] not in (1, 3) or np.iscomplexobj(plane):
        raise ValueError(
            f"values must have 1 or 3 real components; got {plane.shape[-1]} of {plane.dtype}"
        )
    return plane


def _draw_colours(
    ax: Axes, mesh: list[np.ndarray], colour: np.ndarray, label: str, signed: bool
) -> np.ndarray:
    limit = float(abs(np.nan_to_num(colour)).max()) or 1.0
    style = {"cmap": "RdBu_r", "vmin": -limit} if signed else {"cmap": "Wistia", "vmin": 0}
    image = ax.pcolormesh(*mesh, colour.T, vmax=limit, rasterized=True, **style)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    return np.asarray(image.to_rgba(colour))


def _draw_arrows(
    ax: Axes, centres: list[np.ndarray], vectors: np.ndarray, behind: np.ndarray
) -> None:
    """Black arrows, or white ones where the colours ``behind`` them are dark."""
    spans = [np.ptp(c) for c in centres]
    counts = [max(round(_ARROWS * span / max(spans)), 5) for span in spans]
    steps = [max(round(len(c) / count), 1) for c, count in zip(centres, counts)]
    picks = [np.arange((len(c) - 1) % step // 2, len(c), step) for c, step in zip(centres, steps)]
    # On uneven cells, take those nearest to where even ones would lie.
    places = [np.linspace(c[0], c[-1], len(c))[pick] for c, pick in zip(centres, picks)]
    picks = [np.unique(np.searchsorted(c[1:] + c[:-1], 2 * x)) for c, x in zip(centres, places)]
    u, v = vectors[np.ix_(*picks)].T
    if longest := float(np.hypot(u, v).max()):
        x, y = np.meshgrid(*(c[pick] for c, pick in zip(centres, picks)))
        is_dark = (behind[np.ix_(*picks)][..., :3] @ _LUMINANCE).T < _DARK
        shown, scale = np.hypot(u, v) > _SHORTEST * longest, longest * max(len(picks[0]), 8) * 1.1
        colours = np.where(is_dark[shown], "w", "k").tolist()
        ax.quiver(
            x[shown],
            y[shown],
            u[shown],
            v[shown],
            pivot="middle",
            scale=scale,
            color=colours,
            width=0.004,
        )
