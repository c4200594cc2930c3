"""A user's input: checked once on the way in, and the form in which results go back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import Tensor
from .._algebra.parse import is_number, parse
from .._algebra.scale import ldexp
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.backend import is_array
from .._core.errors import brief, not_finite
from .._core.typing import Array, Format, Result, Shape, Value
from .._geometry.grid import Grid
from .._geometry.points import Points
from .._interop.ubermag import UbermagField, to_field


class Scale(NamedTuple):
    """A scale is a number times a factor of about 1, which carries any gradient."""

    size: float
    tracked: float | Array


@dataclass(frozen=True, eq=False)
class Input:
    """An input is ``components`` times ``scale``: a number, or a scalar with a gradient."""

    components: Components
    scale: float | Array
    #: Whether it came as a film, with no axis for its one layer.
    is_flat: bool
    #: Whether it came as a list of arrays.
    is_list: bool
    #: The ubermag field that it came from, if any.
    ubermag: UbermagField | None = None

    @classmethod
    def of(
        cls, values: object, factor: object, grid: Grid, count: int, names: tuple[str, str]
    ) -> Self:
        """Check values with ``count`` components against a grid, and a factor for them.

        The factor is None, a number, or one for each cell. Errors call the two by ``names``.
        """
        (name, factor_name), last = names, (count,) * (count > 1)
        layered = with_layer(values, grid.shape, last)
        parts, mask = _parts(layered, grid.shape, count, name), None
        scale = checked_number(factor, factor_name) if is_number(factor) else 1.0
        if factor is not None and not is_number(factor):
            mask = checked_tensor(with_layer(factor, grid.shape, ()), grid.shape, factor_name)
        components = Components.of(parts, mask, name)
        is_extreme = isinstance(scale, float) and scale and abs(math.log10(abs(scale))) > 30
        if is_extreme or not components.is_dense:  # an ordinary array is spared the pass
            components, shift = components.balanced()
            scale = (
                float(np.ldexp(scale, shift)) if isinstance(scale, float) else ldexp(scale, shift)
            )
        is_list = components.is_dense and len(parts) > 1
        return cls(components, scale, layered is not values, is_list)

    def split_scale(self) -> Scale:
        if isinstance(self.scale, float):
            return Scale(self.scale, 1.0)
        # A value that cannot be read is taken to lie halfway, in digits, from 1 to iron's Ms.
        size = 1e3 if backend.is_batched(self.scale) else abs(float(backend.detach(self.scale)))
        return Scale(size or 1.0, self.scale / (size or 1.0))

    def like_input(
        self, result: Array, target: Grid | Points | None, output: Format | None, unit: str
    ) -> Result:
        """Return a dense result, whose components are last, in the form that the input had."""
        given = self.components
        if output is None and self.ubermag is not None:
            return to_field(result, self.ubermag, target, unit)
        if self.is_flat and target is None:
            result = result[(slice(None),) * _thin_axis(given.shape) + (0,)]
        if result.shape[-1] == 1:
            return result[..., 0]
        if self.is_list and output is None and result.ndim > 2:
            return [result[..., axis] for axis in range(result.shape[-1])]
        return result


def with_layer(values: Value, shape: Shape, components: Shape) -> Value | Array:
    """Give an array that leaves out the axis of a single layer that axis."""
    if 1 in shape and is_array(values) and values.ndim == 2 + len(components):
        axis = _thin_axis(shape)
        if tuple(values.shape) == (*shape[:axis], *shape[axis + 1 :], *components):
            return values[(slice(None),) * axis + (None,)]
    return values


def _thin_axis(shape: Shape) -> int:
    return max(axis for axis, count in enumerate(shape) if count == 1)


def _parts(values: object, shape: Shape, count: int, name: str) -> list[Tensor]:
    if count == 1:
        return [checked_tensor(values, shape, name)]
    if is_array(values):
        return [checked_tensor(values, (*shape, count), name)]
    if isinstance(values, list | tuple) and len(values) == count:
        return [checked_tensor(part, shape, f"{name}[{i}]") for i, part in enumerate(values)]
    raise ValueError(
        f"{name} must be one array of shape {(*shape, count)}, or a list of "
        f"{'three' if count == 3 else count} components; got {type(values).__name__}"
        + (f" of length {len(values)}" if isinstance(values, list | tuple) else "")
    )


def checked_tensor(tensor: object, shape: Shape, argument: str) -> Tensor:
    found = tuple(tensor.shape) if is_array(tensor) else shape
    names = [name for name in getattr(tensor, "dims", ()) if name in ("x", "y", "z")]
    if len(names) == 3 and tuple(getattr(tensor, "dims", ()))[:3] != ("x", "y", "z"):
        raise ValueError(f"{argument} needs x, y, z first: use .transpose('x', 'y', 'z', ...)")
    if found == shape:
        parsed = parse(tensor, argument)
        found = parsed.shape
    if found != shape:
        reverse = f"{argument}.transpose{tuple(reversed(range(len(shape))))}"
        hint = f". That is the order of mumax: pass {reverse}" * (found == shape[::-1])
        raise ValueError(f"{argument} must have shape {shape} to match the grid; got {found}{hint}")
    if "complex" in parsed.dtype:
        raise ValueError(f"{argument} must be real; got the complex dtype {parsed.dtype}")
    return parsed


def checked_number(value: Any, argument: str) -> float | Array:
    if isinstance(value, complex) or (is_array(value) and "complex" in backend.dtype_name(value)):
        raise ValueError(f"{argument} must be real; got {brief(value)}")
    if backend.is_batched(value):
        return value
    number = float(backend.detach(value))
    if not math.isfinite(number):
        raise not_finite(argument)
    return value if tracks_gradient(value) else number
