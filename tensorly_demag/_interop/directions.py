"""The colours of a magnetisation: hue for its angle in the plane, lightness for the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._core.extras import optional

#: ``matplotlib.axes.Axes``; Matplotlib is imported on use.
Axes: TypeAlias = Any

#: A cell is empty if its vector is shorter than this share of the longest.
_EMPTY = 1e-3
#: Lightness stays this far from black and white, so that no state looks empty.
_MARGIN = 0.1
#: Pixels across the colour wheel.
_WHEEL = 129


def colours_of(vectors: np.ndarray) -> np.ndarray:
    """RGBA for vectors of (first in the plane, second, normal). Empty cells are transparent."""
    lengths = np.nan_to_num(np.linalg.norm(vectors, axis=-1))
    is_filled = lengths > _EMPTY * lengths.max()
    u, v, w = np.moveaxis(
        np.nan_to_num(vectors) / np.where(is_filled, lengths, np.inf)[..., None], -1, 0
    )
    hue = np.stack([np.arctan2(v, u) / (2 * np.pi) % 1, *np.ones((2, *u.shape))], axis=-1)
    pure = optional("matplotlib.colors", "plot").hsv_to_rgb(hue)
    grey = 0.5 + (0.5 - _MARGIN) * np.sign(w)
    share = abs(w)[..., None]
    return np.dstack([((1 - share) * pure + share * grey[..., None]).clip(0, 1), is_filled])


def draw_wheel(ax: Axes, names: Sequence[str]) -> None:
    """A key: along the normal at the centre, in the plane on a ring, and against it at the rim."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, _WHEEL)] * 2)
    r = np.hypot(u, v)
    across = np.pi * np.sinc(r)
    vectors = np.dstack([u * across, v * across, np.cos(np.pi * r)]) * (r <= 1)[..., None]
    wheel = ax.inset_axes((1.03, 0, 0.2, 1))
    wheel.imshow(colours_of(vectors), origin="lower", extent=(-1, 1, -1, 1))
    wheel.set_axis_off()
    wheel.text(1.08, 0, names[0], va="center")
    wheel.text(0, 1.08, names[1], ha="center", va="bottom")
    wheel.text(
        0, -1.15, f"light: +{names[2]}\ndark: -{names[2]}", ha="center", va="top", size="small"
    )
