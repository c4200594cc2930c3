"""A user's magnetisation: checked once on the way in, and the form in which results go back."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from .._algebra.fields import Components
from .._algebra.formats import Tensor
from .._algebra.parse import parse
from .._algebra.scale import ldexp
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.backend import is_array
from .._core.errors import not_finite, refuse, warn
from .._core.typing import Array, FieldLike, Format, Result, Shape, TensorLike, Value
from .._geometry.grid import Grid
from .._geometry.points import Points
from .._interop.ubermag import UbermagField, from_field, is_field, to_field
from ..io import FieldData
from .file_units import (
    Saturation,
    check_same_cells,
    saturation_for,
    scalar_values,
    why_misnamed,
    why_unfit,
)

MagnetisationLike: TypeAlias = FieldLike | FieldData | UbermagField
SaturationLike: TypeAlias = float | TensorLike | FieldData | UbermagField | None
#: The size taken for an Ms whose value cannot be read.
_USUAL_MS = 1e3


@dataclass(frozen=True, eq=False)
class Magnetisation:
    """M in A/m is ``components`` times ``scale``, which is a number or a scalar with a gradient."""

    components: Components
    scale: float | Array
    #: The ubermag field that it came from, if any.
    source: UbermagField | None
    #: Whether it came as a film, with no axis for its one layer.
    is_flat: bool

    @classmethod
    def of(cls, M: MagnetisationLike, Ms: SaturationLike, grid: Grid, suffix: str = "") -> Self:
        """Check a magnetisation and a saturation against a grid."""
        name, mask_name = f"M{suffix}", f"Ms{suffix}"
        if isinstance(Ms, FieldData):
            Ms = scalar_values(Ms, grid, mask_name)
        source = None
        object_to: Callable[[str], None] = refuse
        if is_field(M):  # whatever a field is passed with may be meant, so it only gets a warning
            source, object_to = M, warn
            M = FieldData(
                from_field(M, grid, name), grid, labels=tuple(map(str, M.vdims or ()))[:1]
            )
        given = from_field(Ms, grid, mask_name) if is_field(Ms) else Ms
        given = _with_layer(given, grid.shape, ())
        if isinstance(M, FieldData):
            M, given = _checked_data(M, given, grid, name, mask_name, object_to)
        layered = _with_layer(M, grid.shape, (3,))
        parts = _parts(layered, grid.shape, name)
        if _is_number(given):
            mask, scale = None, _checked_number(given, mask_name)
        else:
            mask, scale = (
                None if given is None else checked_tensor(given, grid.shape, mask_name),
                1.0,
            )
        components = Components.of(parts, mask, name)
        is_extreme = isinstance(scale, float) and scale and abs(math.log10(abs(scale))) > 30
        if is_extreme or not components.is_dense:  # an ordinary array is spared the pass
            components, exponent = components.balanced()
            scale = (
                float(np.ldexp(scale, exponent))
                if isinstance(scale, float)
                else ldexp(scale, exponent)
            )
        return cls(components, scale, source, layered is not M)

    def split_scale(self) -> tuple[float, float | Array]:
        """A number, and a factor of size 1 that carries any gradient; their product is `scale`."""
        if isinstance(self.scale, float):
            return self.scale, 1.0
        is_readable = not backend.is_batched(self.scale)
        size = (abs(float(backend.detach(self.scale))) or 1.0) if is_readable else _USUAL_MS
        return size, self.scale / size

    def like_input(
        self, result: Array, target: Grid | Points | None, output: Format | None, unit: str
    ) -> Result:
        """A dense result, components last, in the form in which M was given."""
        if output is None and self.source is not None:
            return to_field(result, self.source, target, unit)
        if self.is_flat and target is None:
            result = result[(slice(None),) * _thin_axis(self.components.shape) + (0,)]
        if result.shape[-1] == 1:
            return result[..., 0]
        is_stacked = (
            self.components.stacked or output or not self.components.is_dense or result.ndim == 2
        )
        return result if is_stacked else [result[..., axis] for axis in range(3)]


def _checked_data(
    data: FieldData,
    Ms: SaturationLike,
    grid: Grid,
    name: str,
    mask_name: str,
    object_to: Callable[[str], None],
) -> tuple[FieldLike, SaturationLike]:
    """The values of a file or of a field, and what they are to be multiplied by."""
    if reason := why_unfit(data):
        raise ValueError(f"{name}: {reason}")
    if reason := why_misnamed(data):
        object_to(f"{name}: {reason}; if it is one all the same, pass its .values")
    check_same_cells(data.grid, grid, name)
    plain = Ms
    if _is_number(Ms):
        number = _checked_number(Ms, mask_name)
        plain = number if isinstance(number, float) else float(backend.detach(number))
    elif Ms is not None:
        checked_tensor(Ms, grid.shape, mask_name)
    needed = saturation_for(data, Saturation(plain), f"{mask_name}=", object_to)
    return data.values, Ms if needed is plain else needed


def _thin_axis(shape: Shape) -> int:
    return max(axis for axis, count in enumerate(shape) if count == 1)


def _with_layer(values: Value, shape: Shape, components: Shape) -> Value | Array:
    """An array that leaves out the axis of a single layer, with that axis."""
    if 1 in shape and is_array(values) and values.ndim == 2 + len(components):
        axis = _thin_axis(shape)
        if tuple(values.shape) == (*shape[:axis], *shape[axis + 1 :], *components):
            return values[(slice(None),) * axis + (None,)]
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) or (is_array(value) and value.ndim == 0)


def _parts(M: FieldLike, shape: Shape, name: str) -> list[Tensor]:
    if is_array(M):
        return [checked_tensor(M, (*shape, 3), name)]
    if isinstance(M, list | tuple) and len(M) == 3:
        return [checked_tensor(part, shape, f"{name}[{i}]") for i, part in enumerate(M)]
    raise ValueError(
        f"{name} must be one array of shape {(*shape, 3)}, or a list of three "
        f"components; got {type(M).__name__}"
        + (f" of length {len(M)}" if isinstance(M, list | tuple) else "")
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


def _checked_number(value: Any, argument: str) -> float | Array:
    if isinstance(value, complex) or (is_array(value) and "complex" in backend.dtype_name(value)):
        raise ValueError(f"{argument} must be real; got {value}")
    if backend.is_batched(value):
        return value
    number = float(backend.detach(value))
    if not math.isfinite(number):
        raise not_finite(argument)
    return value if tracks_gradient(value) else number
