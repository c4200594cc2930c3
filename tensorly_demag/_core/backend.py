"""What TensorLy's backends lack. Only this package names torch or cupy.

Elsewhere, arrays are touched only through ``tensorly`` functions, these helpers, and the
operators and methods that NumPy, PyTorch and CuPy share.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import math
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from types import ModuleType
from typing import TypeGuard

import numpy as np
import scipy.fft
import scipy.linalg.blas
import tensorly as tl
from numpy.typing import ArrayLike

from .typing import Array, Scalar, TorchTensor

_SUPPORTED = ("numpy", "pytorch", "cupy")
_UNSUPPORTED = ("jax", "tensorflow", "paddle")


def name() -> str:
    """Name of the active TensorLy backend."""
    return str(tl.get_backend())


@contextlib.contextmanager
def using(backend: str) -> Iterator[None]:
    """Switch this thread's backend; ``tl.backend_context`` resets every thread's on leaving."""
    require_supported(name())
    if name() == backend:
        yield
        return
    # TensorLy has no call that lets a thread follow the default again.
    own = vars(tl.backend._THREAD_LOCAL_DATA)
    before = dict(own)
    tl.set_backend(backend, local_threadsafe=True)
    try:
        yield
    finally:
        own.clear()
        own.update(before)


def owner(array: Array) -> str:
    """Name of the backend that an array belongs to."""
    if isinstance(array, np.ndarray):
        return "numpy"
    package = type(array).__module__.partition(".")[0]
    return "pytorch" if is_torch(array) else {"jaxlib": "jax"}.get(package, package)


def is_torch(array: object) -> TypeGuard[TorchTensor]:
    return hasattr(array, "requires_grad")


def is_batched(array: object) -> bool:
    """Whether torch's ``vmap`` is mapping over an array, whose values then cannot be read."""
    if not is_torch(array):
        return False
    transforms = library("torch")._C._functorch
    while transforms.is_functorch_wrapped_tensor(array):
        if transforms.is_batchedtensor(array):
            return True
        array = transforms.get_unwrapped(array)
    return False


def is_array(value: object) -> TypeGuard[Array]:
    return hasattr(value, "dtype") and hasattr(value, "shape") and hasattr(value, "ndim")


def library(package: str) -> ModuleType:
    """An array library, imported on use."""
    return sys.modules.get(package) or importlib.import_module(package)


def _module(array: Array | None = None) -> ModuleType:
    """The array library; a third-party backend is reached through NumPy's dispatch."""
    if isinstance(array, np.ndarray):
        return np
    return library({"pytorch": "torch", "cupy": "cupy"}.get(name(), "numpy"))


def fft(like: Array) -> ModuleType:
    """The module holding fft, ifft, rfft and irfft, all called as ``f(x, n, axis, norm)``."""
    return scipy.fft if isinstance(like, np.ndarray) else _module().fft


def require_supported(backend: str) -> None:
    if backend in _UNSUPPORTED:
        raise TypeError(
            f"the {backend} backend is not supported: use numpy, pytorch or cupy, "
            "and convert arrays with numpy.asarray"
        )


def require_native(array: Array, argument: str) -> None:
    """Refuse an array of another backend than the active one."""
    require_supported(name())
    if not tl.is_tensor(array):
        require_supported(origin := owner(array))
        switch = f", or call tensorly.set_backend({origin!r})" * (origin in _SUPPORTED)
        raise TypeError(
            f"{argument} is a {origin} array but TensorLy's active backend is {name()}: "
            f"convert it{switch}"
        )


def dtype_name(array: Array) -> str:
    """The dtype as NumPy spells it."""
    return _spell(array.dtype)


@functools.cache
def _spell(dtype: Hashable) -> str:
    return getattr(dtype, "name", None) or str(dtype).removeprefix("torch.")


def place(array: Array) -> Hashable:
    """Backend and device of an array, as a dictionary key."""
    return owner(array), device_name(array)


def device_name(array: Array) -> str:
    return str(getattr(array, "device", "cpu"))


def on_host(array: Array) -> bool:
    """Whether the array lives in the CPU's memory."""
    return isinstance(array, np.ndarray) or (is_torch(array) and array.device.type == "cpu")


def cast(array: Array, dtype: str) -> Array:
    """The array in another dtype: no copy if it has it already, and gradients flow."""
    if is_torch(array):
        return array.to(getattr(library("torch"), dtype))
    return array.astype(dtype, copy=False)


def placed_like(array: TorchTensor, like: TorchTensor) -> Array:
    """A tensor of torch with the dtype and device of another, through which gradients flow."""
    return array.to(like)


def beside(array: Array, like: Array) -> Array:
    """An array of the backend on the device of another, in its own dtype. Gradients flow."""
    return array.to(device=like.device) if is_torch(array) else array


def from_host(values: ArrayLike, like: Array | None = None, dtype: str | None = None) -> Array:
    """Host values on the active backend, on the device of ``like`` (or the default one)."""
    values = np.asarray(values, dtype=dtype)
    backend = name() if like is None else owner(like)
    if backend in ("numpy", "dask"):
        return values
    require_supported(backend)
    if backend == "pytorch":
        values = np.require(values, requirements=["C", "W"])
        if any(step < 0 for step in values.strides):  # a reversed axis of length 1
            values = values.copy()
        device = None if like is None else like.device
        return library("torch").as_tensor(values, device=device)
    if backend == "cupy" and like is not None:
        with using(backend), like.device:  # type: ignore[attr-defined]
            return tl.tensor(values, dtype=values.dtype)
    return tl.tensor(values, dtype=values.dtype)


def to_host(array: Array) -> np.ndarray:
    """A NumPy array of the same values, which may share their memory."""
    if is_torch(array):
        return np.asarray(array.detach().resolve_conj().resolve_neg().cpu().numpy())
    return np.asarray(array if isinstance(array, np.ndarray) else tl.to_numpy(array))


def as_host(values: object) -> np.ndarray:
    """Numbers, lists of them, or an array of the active backend, as a NumPy array."""
    return to_host(values) if is_array(values) and tl.is_tensor(values) else np.asarray(values)


def converters() -> list[Callable[[np.ndarray], object]]:
    """Ways to hand host values to a user's function: as they are, and to torch if it is in use."""
    return [np.asarray, *([library("torch").from_numpy] if "torch" in sys.modules else [])]


def zeros(shape: Sequence[int], like: Array, dtype: str | None = None) -> Array:
    """Zeros on the device of ``like``, in its dtype unless another is named."""
    dtype = dtype or dtype_name(like)
    if is_torch(like):
        return like.new_zeros(tuple(shape), dtype=getattr(library("torch"), dtype))
    if isinstance(like, np.ndarray):
        return np.zeros(tuple(shape), dtype)
    if owner(like) != "cupy":
        return tl.zeros(tuple(shape), dtype=np.dtype(dtype))
    with using("cupy"), like.device:
        return tl.zeros(tuple(shape), dtype=np.dtype(dtype))


def empty(shape: Sequence[int], like: Array, dtype: str | None = None) -> Array:
    """As `zeros`, for an array that is about to be overwritten."""
    if isinstance(like, np.ndarray):
        return np.empty(tuple(shape), dtype or like.dtype.type)
    if is_torch(like):
        return like.new_empty(
            tuple(shape), dtype=getattr(library("torch"), dtype or dtype_name(like))
        )
    return zeros(shape, like, dtype)


def eye(size: int, like: Array) -> Array:
    """An identity matrix with the dtype and device of ``like``."""
    return from_host(np.eye(size), like, dtype_name(like))


def permute(array: Array, axes: Sequence[int]) -> Array:
    """A view with the axes reordered; unlike ``tl.transpose`` it needs no active backend."""
    return array.permute(*axes) if is_torch(array) else array.transpose(*axes)


def flip(array: Array, axis: int) -> Array:
    """The array reversed along an axis; like `permute` it needs no active backend."""
    if is_torch(array):
        return array.flip(axis)
    return array[(slice(None),) * axis + (slice(None, None, -1),)]


def contiguous(array: Array) -> Array:
    """The array in C order, copied only if needed."""
    if is_torch(array):
        return array.contiguous()
    return array if array.flags.c_contiguous else array.copy()


def joined(arrays: Sequence[Array], axis: int) -> Array:
    """The arrays end to end along an axis; a single one is not copied."""
    return arrays[0] if len(arrays) == 1 else _module(arrays[0]).concatenate(arrays, axis)


def put_product(out: Array, a: Array, b: Array) -> None:
    """``out[...] = a @ b``, on NumPy without a temporary."""
    if isinstance(out, np.ndarray):
        np.matmul(a, b, out=out)
    else:
        out[...] = a @ b


def add_multiple(total: Array, weight: float, array: Array) -> None:
    """``total += weight * array`` for contiguous arrays of one dtype, in one pass over them."""
    if isinstance(total, np.ndarray) and total.size < 2**31:
        axpy = scipy.linalg.blas.saxpy if total.itemsize == 4 else scipy.linalg.blas.daxpy
        axpy(array.reshape(-1), total.reshape(-1), a=weight)
    elif is_torch(total):
        total.add_(array, alpha=weight)
    else:
        total += weight * array


def strides(array: Array) -> tuple[int, ...]:
    """Steps in memory along each axis, in any one unit."""
    return tuple(array.stride() if is_torch(array) else array.strides)


def as_pairs(array: Array) -> Array:
    """A complex array as real numbers, with a last axis of (real, imaginary)."""
    array = contiguous(array)
    if is_torch(array):
        return _module().view_as_real(array.resolve_conj())
    return array.reshape(-1).view(array.real.dtype).reshape(*array.shape, 2)


def from_pairs(array: Array) -> Array:
    """The inverse of `as_pairs`."""
    array = contiguous(array)
    if is_torch(array):
        return _module().view_as_complex(array)
    return array.view(np.promote_types(array.dtype, np.complex64))[..., 0]


def triangle(matrix: Array) -> Array:
    """The R of the library's own QR decomposition; `linalg.triangle` may know a quicker way."""
    result = _module(matrix).linalg.qr(matrix, mode="r")
    return result[1] if is_torch(matrix) else result


def singular_values(matrix: Array) -> np.ndarray:
    """The singular values alone, on the host."""
    if is_torch(matrix):
        return to_host(_module().linalg.svdvals(matrix))
    return to_host(_module().linalg.svd(matrix, compute_uv=False))


def all_finite(array: Array) -> bool:
    """Whether no entry is NaN or infinite, as far as can be told."""
    return is_batched(array) or bool(_module(array).isfinite(array).all())


def norm(array: Array) -> float:
    """Frobenius norm as a Python float, whatever the strides and outside any gradient."""
    flat = array.ravel(order="K") if isinstance(array, np.ndarray) else detach(array).reshape(-1)
    if "complex" in dtype_name(flat):
        flat = as_pairs(flat)
    result = math.sqrt(dot(flat, flat))
    safe = 1e12 if dtype_name(flat) == "float32" else 1e140
    if not 1 / safe < result < safe**1.1 and 0 < (largest := float(abs(flat).max())) < math.inf:
        flat = flat / largest  # the squares would leave the dtype's range
        return largest * math.sqrt(dot(flat, flat))
    return result


#: A norm that stays on a device is held between this and its inverse, where squares fit float64.
UNREAD_RANGE = 1e140
#: In float32 it is at least this, which is too small to be trusted and so has the work repeated.
_LEAST_SINGLE = 1e-15


def unread_norm(array: Array) -> Scalar:
    """As `norm`, but a device keeps its answer, so that nothing waits for it."""
    if on_host(array):
        return norm(array)
    array = detach(array)
    size = _module().linalg.vector_norm(array) if is_torch(array) else (array * array).sum() ** 0.5
    is_single = dtype_name(array) == "float32"
    return size.clip(_LEAST_SINGLE) if is_single else size.clip(1 / UNREAD_RANGE, UNREAD_RANGE)


def read(*scalars: Scalar) -> Sequence[float]:
    """Numbers as Python's floats. Those on a device are fetched together."""
    if not (unread := [each.reshape(1) for each in scalars if not isinstance(each, float)]):
        return scalars
    values = iter(to_host(joined(unread, 0)).tolist())
    return [each if isinstance(each, float) else next(values) for each in scalars]


#: Products that are summed in the arrays' own precision, before their sums are added in float64.
_RUN = 2**10


def dot(a: Array, b: Array) -> float:
    """The sum of ``a * b`` for real arrays of one shape, with no copy of them in float64."""
    a, b = a.reshape(-1), b.reshape(-1)
    if not isinstance(a, np.ndarray):
        step = _RUN**2 * 4
        starts = range(0, a.shape[0], step)
        return math.fsum(float((a[i : i + step] * b[i : i + step]).sum()) for i in starts)
    if len(a) <= 4 * _RUN and a.dtype == b.dtype == float:
        return float(np.vdot(a, b))
    # Not BLAS for long ones: its threads would go on spinning, on cores that are needed next.
    whole = len(a) // _RUN * _RUN
    with np.errstate(over="ignore", invalid="ignore"):
        runs = np.einsum("ij,ij->i", a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
        return float(runs.sum(dtype=float) + np.einsum("i,i", a[whole:], b[whole:]))


def detach(array: Array) -> Array:
    """The array outside autograd, for error bookkeeping that is not part of a result."""
    return array.detach() if is_torch(array) else array
