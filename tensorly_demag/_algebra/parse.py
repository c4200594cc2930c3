"""From what a user passes to a checked `Tensor`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

from .. import _backend
from .._backend import Array
from .._checks import not_finite
from .dense import Dense, Streamed, is_dask
from .formats import CP, TT, Factorised, Tensor, Tucker

_INEXACT = ("float32", "float64", "complex64", "complex128")


def is_array(value: Any) -> bool:
    return hasattr(value, "dtype") and hasattr(value, "shape") and hasattr(value, "ndim")


def common_dtype(dtypes: Iterable[str]) -> str:
    """The dtype of a result: integers count as float64, and half precision as float32."""
    names = {
        name if name in _INEXACT else "float32" if name.endswith("float16") else "float64"
        for name in dtypes
    }
    return names.pop() if len(names) == 1 else np.result_type(*names).name


def parse(tensor: Any, argument: str = "tensor") -> Tensor:
    """Recognise an array, one of TensorLy's containers, or the plain tuple form of one.

    Factors are checked for NaN here; a dense array is checked by the first pass over it.
    """
    if is_array(tensor):
        return _parse_dense(tensor, argument)
    kind, arrays = _recognise(tensor, argument)
    if kind is CP and arrays[0] is None:
        arrays[0] = _backend.zeros(arrays[1].shape[-1:], arrays[1]) + 1
    for array in arrays:
        _backend.require_native(array, argument)
    if not _consistent(kind, [tuple(array.shape) for array in arrays]):
        shapes = ", ".join(str(tuple(array.shape)) for array in arrays)
        raise ValueError(
            f"{argument} is not a {kind.__name__} tensor of order 2 or more: "
            f"its arrays have shapes {shapes}"
        )
    dtype = common_dtype(map(_backend.dtype_name, arrays))
    arrays = [_backend.cast(array, dtype) for array in arrays]
    if not all(map(_backend.all_finite, arrays)):
        raise not_finite(argument)
    return kind(arrays)


def parse_loaded(tensor: Any, argument: str = "tensor") -> Tensor:
    """As `parse`, for a caller that needs a dense tensor in memory."""
    parsed = parse(tensor, argument)
    if isinstance(parsed, Dense):
        parsed = Dense([parsed.dense()], argument)
        if not _backend.all_finite(parsed.array):
            raise not_finite(argument)
    return parsed


def parse_alike(tensors: dict[str, Any], same_shape: bool = True) -> list[Tensor]:
    """Parse the named operands of one operation and give them a common dtype."""
    parsed = [parse_loaded(tensor, argument) for argument, tensor in tensors.items()]
    if len({t.shape if same_shape else t.order for t in parsed}) > 1:
        shapes = ", ".join(f"{name} has {t.shape}" for name, t in zip(tensors, parsed))
        raise ValueError(f"the {'shapes' if same_shape else 'orders'} must agree, but {shapes}")
    dtype = common_dtype(tensor.dtype for tensor in parsed)
    return [tensor.astype(dtype) for tensor in parsed]


def is_collection(value: Any) -> bool:
    """Whether a value is a list of factorised tensors, rather than the parts of one."""
    return (
        isinstance(value, list | tuple)
        and len(value) > 0
        and not (value[0] is None or is_array(value[0]))
    )


def _parse_dense(array: Array, argument: str) -> Dense:
    if array.ndim < 2 or 0 in array.shape:
        raise ValueError(
            f"{argument} must have 2 or more non-empty axes; got shape {tuple(array.shape)}"
        )
    if getattr(array.dtype, "kind", "f") not in "biufc":
        raise ValueError(f"{argument} must hold numbers; got dtype {array.dtype}")
    if isinstance(array, np.ma.MaskedArray):
        raise ValueError(f"{argument} is a masked array: fill it first, as with .filled(0)")
    if is_dask(array) or isinstance(array, np.memmap):
        return Streamed([array], argument)
    _backend.require_native(array, argument)
    return Dense([_backend.cast(array, common_dtype([_backend.dtype_name(array)]))], argument)


def _recognise(tensor: Any, argument: str) -> tuple[type[Factorised], list[Array]]:
    if isinstance(tensor, CPTensor | TuckerTensor | TTTensor):
        tensor = list(tensor)
    if isinstance(tensor, list | tuple) and len(tensor) > 0:
        if all(map(is_array, tensor)):
            return TT, list(tensor)
        head, factors = tensor[0], tensor[-1]
        is_pair = len(tensor) == 2 and isinstance(factors, list | tuple) and len(factors) > 0
        if is_pair and all(map(is_array, factors)) and (head is None or is_array(head)):
            return CP if head is None or head.ndim == 1 else Tucker, [head, *factors]
    raise ValueError(
        f"{argument} must be an array, a CPTensor, a TuckerTensor or a TTTensor, or the tuple "
        f"form of one; got {type(tensor).__name__}"
    )


def _consistent(kind: type[Factorised], shapes: Sequence[tuple[int, ...]]) -> bool:
    if any(0 in shape for shape in shapes):
        return False
    if kind is TT:
        return (
            len(shapes) > 1
            and all(len(shape) == 3 for shape in shapes)
            and [1, *(shape[2] for shape in shapes)] == [*(shape[0] for shape in shapes), 1]
        )
    head, factors = shapes[0], shapes[1:]
    return (
        len(factors) > 1
        and all(len(shape) == 2 for shape in factors)
        and tuple(shape[1] for shape in factors) == (head * len(factors) if kind is CP else head)
    )


def is_component_list(values: Any, shape: tuple[int, ...]) -> bool:
    """Whether a value lists tensors of this shape, rather than the parts of one tensor."""
    if not isinstance(values, list | tuple) or not values or not is_array(values[0]):
        return is_collection(values)
    arrays = [value for value in values if is_array(value)]
    is_pair = len(values) == 2 and len(arrays) == 1
    return not is_pair and all(tuple(array.shape) == shape for array in arrays)


def parse_components(values: Any, shape: tuple[int, ...]) -> list[Tensor]:
    """A field on a grid: one array (components last), one tensor, or a list of tensors."""
    is_list = is_component_list(values, shape)
    parts = [parse(part, "values") for part in (values if is_list else [values])]
    for part in parts:
        extra = part.order - len(shape)
        if part.shape[: len(shape)] != shape or extra > (not is_list and isinstance(part, Dense)):
            raise ValueError(f"values must have the grid's shape {shape}; got {part.shape}")
    return parts
