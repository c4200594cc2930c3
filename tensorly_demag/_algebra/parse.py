"""From what a user passes to a checked `Tensor`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TypeGuard, cast

import numpy as np
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.backend import is_array
from .._core.errors import not_finite
from .._core.memory import CHUNK, check_fits
from .._core.precision import common_dtype
from .._core.typing import Array, FieldLike, Result, Shape, TensorLike
from .formats import CP, TT, Dense, Factorised, Streamed, Tensor, Tucker, as_tucker, is_dask
from .formats.dense import empty_block
from .formats.streamed import on_one_device
from .formats.tt import as_train

#: Libraries whose arrays lie in a file, and are read from it.
_ON_DISK = ("h5py", "zarr", "netCDF4")


def parse(tensor: object, argument: str = "tensor") -> Tensor:
    """Recognise an array, one of TensorLy's containers, or the plain tuple form of one.

    Factors are checked for NaN here; a dense array is checked by the first pass over it.
    """
    if is_array(tensor):
        return _parse_dense(tensor, argument)
    kind, arrays = _recognise(tensor, argument)
    for array in arrays:
        backend.require_native(array, argument)
    if not _consistent(kind, [tuple(array.shape) for array in arrays]):
        shapes = ", ".join(str(tuple(array.shape)) for array in arrays)
        raise ValueError(
            f"{argument} is not a {kind.__name__} tensor of order 2 or more: "
            f"its arrays have shapes {shapes}"
        )
    dtype = common_dtype(map(backend.dtype_name, arrays))
    arrays = [backend.cast(array, dtype) for array in arrays]
    if not all(map(backend.all_finite, arrays)):
        raise not_finite(argument)
    return kind(arrays)


def unchecked(tensor: object) -> Factorised | None:
    """Recognise a factorised tensor without reading its values. Anything else gives None."""
    try:
        kind, arrays = _recognise(tensor, "tensor")
    except ValueError:
        return None
    return kind(arrays) if _consistent(kind, [tuple(array.shape) for array in arrays]) else None


def parse_loaded(tensor: TensorLike, argument: str = "tensor") -> Tensor:
    """As `parse`, for a caller that needs a dense tensor in memory."""
    return _loaded(parse(tensor, argument))


def _loaded(tensor: Tensor) -> Tensor:
    if not isinstance(tensor, Dense):
        return tensor
    loaded = Dense([tensor.dense()], tensor.argument)
    if not backend.all_finite(loaded.array):
        raise not_finite(tensor.argument)
    return loaded


def parse_alike(tensors: Mapping[str, TensorLike], same_shape: bool = True) -> list[Tensor]:
    """Parse the named operands of one operation and give them a common dtype."""
    parsed = on_one_device([parse(tensor, argument) for argument, tensor in tensors.items()])
    parsed = [_loaded(tensor) for tensor in parsed]
    if len({t.shape if same_shape else t.order for t in parsed}) > 1:
        shapes = ", ".join(f"{name} has {t.shape}" for name, t in zip(tensors, parsed))
        raise ValueError(f"the {'shapes' if same_shape else 'orders'} must agree, but {shapes}")
    dtype = common_dtype(tensor.dtype for tensor in parsed)
    return [tensor.astype(dtype) for tensor in parsed]


def parse_operands(operands: Mapping[str, TensorLike | complex]) -> list[Tensor]:
    """Do as `parse_alike` for a sum or a product, in which a number stands for a constant tensor.

    CP tensors become trains if they meet trains at an order that no Tucker core could hold.
    """
    tensors = {name: value for name, value in operands.items() if not is_number(value)}
    if not tensors:
        raise ValueError(f"at least one of {', '.join(operands)} must be a tensor")
    parsed = dict(zip(tensors, as_trains_if_needed(parse_alike(tensors))))
    like = next(iter(parsed.values()))
    results = [parsed.get(name) or _constant(value, like, name) for name, value in operands.items()]
    dtype = common_dtype(tensor.dtype for tensor in results)
    return [tensor.astype(dtype) for tensor in results]


def as_trains_if_needed(tensors: list[Tensor]) -> list[Tensor]:
    """Turn CP tensors among trains into trains, where the order makes a Tucker core too large."""
    if {tensor.format for tensor in tensors} != {"cp", "tt"} or tensors[0].order <= 5:
        return tensors
    widths = zip(tensors[0].shape, *(cast(Factorised, tensor).widths for tensor in tensors))
    if math.prod(min(n, max(sum(own), math.prod(own))) for n, *own in widths) < CHUNK // 2:
        return tensors
    return [as_train(tensor) if isinstance(tensor, CP) else tensor for tensor in tensors]


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) or (is_array(value) and value.ndim == 0)


def _constant(value: object, like: Tensor, name: str) -> Tensor:
    """Return a number as a tensor of rank 1, with the shape, format and precision of another."""
    number = (
        cast(Array, value)
        if tracks_gradient(value)
        else backend.from_host(backend.as_host(value), like.like)
    )
    is_complex = "complex" in backend.dtype_name(number)
    number = backend.cast(number, dtype := common_dtype([like.dtype, *["complex64"] * is_complex]))
    if not backend.all_finite(number):
        raise not_finite(name)
    cp = CP([number.reshape(1), *(backend.zeros((n, 1), like.like, dtype) + 1 for n in like.shape)])
    if isinstance(like, Dense):
        return Dense([cp.dense()])
    return as_train(cp) if isinstance(like, TT) else cp if isinstance(like, CP) else as_tucker(cp)


def is_collection(value: object) -> TypeGuard[Sequence[TensorLike]]:
    """Whether a value is a list of factorised tensors, rather than the parts of one."""
    return (
        isinstance(value, list | tuple)
        and len(value) > 0
        and not (value[0] is None or is_array(value[0]))
    )


def _parse_dense(array: Array, argument: str) -> Dense:
    if hasattr(array, "dims") and hasattr(array, "coords"):  # xarray's wrapper around an array
        array = cast(Array, array.data)
        array = backend.from_host(array) if type(array) is np.ndarray else array
    if array.ndim < 2 or 0 in array.shape:
        raise ValueError(
            f"{argument} must have 2 or more non-empty axes; got shape {tuple(array.shape)}"
        )
    if getattr(array.dtype, "kind", "f") not in "biufc":
        raise ValueError(f"{argument} must hold numbers; got dtype {array.dtype}")
    block = empty_block(array)
    if isinstance(block, np.ma.MaskedArray):
        call = "dask.array.ma.filled(array, 0)" if is_dask(array) else ".filled(0)"
        raise ValueError(f"{argument} is a masked array: fill it first, as with {call}")
    if is_dask(array) or isinstance(array, np.memmap):
        if not isinstance(block, np.ndarray):
            backend.require_native(block, f"a block of {argument}")
        return Streamed([array], argument)
    if backend.owner(array) in _ON_DISK:
        way_out = "wrap it with dask.array.from_array, so that it is read block by block"
        check_fits(array.shape, array.dtype.name, None, argument, way_out)
        array = backend.from_host(array[...], dtype=array.dtype.name)
    backend.require_native(array, argument)
    return Dense([backend.cast(array, common_dtype([backend.dtype_name(array)]))], argument)


def _recognise(tensor: object, argument: str) -> tuple[type[Factorised], list[Array]]:
    tensor = (
        list(tensor) if isinstance(tensor, CPTensor | TuckerTensor | TTTensor) else _listed(tensor)
    )
    if isinstance(tensor, list | tuple) and len(tensor) > 0:
        if all(map(is_array, tensor)):
            return TT, list(tensor)
        head, factors = tensor[0], _listed(tensor[-1])
        is_pair = len(tensor) == 2 and isinstance(factors, list | tuple) and len(factors) > 0
        if is_pair and all(map(is_array, factors)) and (head is None or is_array(head)):
            if head is None:
                head = backend.zeros(factors[0].shape[-1:], factors[0]) + 1
            return CP if head.ndim == 1 else Tucker, [head, *factors]
    raise ValueError(
        f"{argument} must be an array, a CPTensor, a TuckerTensor or a TTTensor, or the tuple "
        f"form of one; got {type(tensor).__name__}"
    )


def _listed(value: object) -> Result:
    """Turn torch's ``ParameterList``, which is no sequence to Python, into a list."""
    is_parameters = any(kind.__name__ == "ParameterList" for kind in type(value).__mro__)
    return list(cast(Sequence[Array], value)) if is_parameters else value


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


def is_component_list(values: FieldLike, shape: Shape) -> bool:
    """Whether a value lists tensors of this shape, rather than the parts of one tensor."""
    if not isinstance(values, list | tuple) or not values or not is_array(values[0]):
        return is_collection(values)
    arrays = [value for value in values if is_array(value)]
    is_pair = len(values) == 2 and len(arrays) == 1
    return not is_pair and all(tuple(array.shape) == shape for array in arrays)


def parse_components(values: FieldLike, shape: tuple[int, ...]) -> list[Tensor]:
    """A field on a grid: one array (components last), one tensor, or a list of tensors."""
    is_list = is_component_list(values, shape)
    if len(shape) == 1 and is_array(values) and tuple(values.shape) == shape:
        return [Dense([parse(values[:, None], "values").dense()[:, 0]], "values")]
    parts = [
        parse(part, "values")
        for part in (values if is_list and isinstance(values, Sequence) else [values])
    ]
    for part in parts:
        extra = part.order - len(shape)
        if part.shape[: len(shape)] != shape or extra > (not is_list and isinstance(part, Dense)):
            raise ValueError(f"values must have the grid's shape {shape}; got {part.shape}")
    return parts
