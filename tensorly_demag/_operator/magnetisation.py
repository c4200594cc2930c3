"""A user's magnetisation: checked once on the way in, and the form in which results go back."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from .._algebra.fields import Components
from .._algebra.formats import Tensor
from .._algebra.parse import parse
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.backend import is_array
from .._core.errors import not_finite
from .._core.typing import Array, FieldLike, Format, Result, Shape, TensorLike
from .._geometry.grid import Grid
from .._geometry.points import Points
from .._interop.ubermag import UbermagField, from_field, is_field, to_field

MagnetisationLike: TypeAlias = FieldLike | UbermagField
SaturationLike: TypeAlias = float | TensorLike | UbermagField | None


@dataclass(frozen=True, eq=False)
class Magnetisation:
    """M in A/m is ``components`` times ``scale``, which is a number or a scalar with a gradient."""

    components: Components
    scale: float | Array
    #: The ubermag field that it came from, if any.
    source: UbermagField | None

    @classmethod
    def of(cls, M: MagnetisationLike, Ms: SaturationLike, grid: Grid, suffix: str = "") -> Self:
        """Check a magnetisation and a saturation against a grid."""
        name, mask_name = f"M{suffix}", f"Ms{suffix}"
        source = M if is_field(M) else None
        parts = _parts(from_field(M, grid, name) if is_field(M) else M, grid.shape, name)
        given = from_field(Ms, grid, mask_name) if is_field(Ms) else Ms
        if isinstance(given, numbers.Number) or (is_array(given) and given.ndim == 0):
            return cls(Components.of(parts, None, name), _checked_number(given, mask_name), source)
        mask = None if given is None else _checked(given, grid.shape, mask_name)
        return cls(Components.of(parts, mask, name), 1.0, source)

    def like_input(
        self, result: Array, target: Grid | Points | None, output: Format | None
    ) -> Result:
        """A dense result, components last, in the form in which M was given."""
        if output is None and self.source is not None:
            return to_field(result, self.source, target)
        if result.shape[3] == 1:
            return result[..., 0]
        is_stacked = self.components.stacked or output
        return result if is_stacked else [result[..., axis] for axis in range(3)]


def _parts(M: FieldLike, shape: Shape, name: str) -> list[Tensor]:
    if is_array(M):
        return [_checked(M, (*shape, 3), name)]
    if isinstance(M, list | tuple) and len(M) == 3:
        return [_checked(part, shape, f"{name}[{i}]") for i, part in enumerate(M)]
    raise ValueError(
        f"{name} must be one array of shape {(*shape, 3)}, or a list of three "
        f"components; got {type(M).__name__}"
        + (f" of length {len(M)}" if isinstance(M, list | tuple) else "")
    )


def _checked(tensor: object, shape: Shape, argument: str) -> Tensor:
    found = tuple(tensor.shape) if is_array(tensor) else shape
    if found == shape:
        parsed = parse(tensor, argument)
        found = parsed.shape
    if found != shape:
        raise ValueError(f"{argument} must have shape {shape} to match the grid; got {found}")
    if "complex" in parsed.dtype:
        raise ValueError(f"{argument} must be real; got the complex dtype {parsed.dtype}")
    return parsed


def _checked_number(value: Any, argument: str) -> float | Array:
    if isinstance(value, complex) or (is_array(value) and "complex" in backend.dtype_name(value)):
        raise ValueError(f"{argument} must be real; got {value}")
    number = float(backend.detach(value))
    if not math.isfinite(number):
        raise not_finite(argument)
    return value if tracks_gradient(value) else number
