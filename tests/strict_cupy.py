"""A stand-in for CuPy, for TensorLy's own cupy backend to be registered over.

Its arrays refuse to mix with host arrays or to turn into them, it offers only calls that CuPy
documents, and it logs every transfer. The arithmetic is NumPy's, so it says nothing of a GPU.
"""

import contextlib
import operator
import types

import numpy as np
import scipy.fft

#: Sizes of the arrays that went to the host, and to the device.
downloads, uploads = [], []
#: The calls that did work: those that returned a view, or their own argument, are left out.
launches = []
#: The dtypes of the arrays that those made.
dtypes = set()


class Device(contextlib.nullcontext):
    id, mem_info = 0, (2**33, 2**34)

    def __repr__(self):
        return "<CUDA Device 0>"


def _inward(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_inward, value))
    return value._data if isinstance(value, ndarray) else value


def _outward(value):
    if isinstance(value, tuple):
        return tuple(map(_outward, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _on_device(function):
    def call(*args, **kwargs):
        args = _inward(args)
        result = function(*args, **{k: _inward(v) for k, v in kwargs.items()})
        name = getattr(function, "__name__", "")
        is_view = isinstance(result, np.ndarray) and any(
            isinstance(a, np.ndarray) and np.may_share_memory(a, result) for a in args
        )
        if not is_view or name.startswith("__i"):
            launches.append(name)
            dtypes.add(str(getattr(result, "dtype", "")))
        return _outward(result)

    return call


def _to_scalar(convert):
    def call(array):
        downloads.append(array._data.size)
        return convert(array._data)

    return call


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None
    device = Device()

    def __init__(self, data):
        self._data = data

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._data)


for _name in ("shape", "ndim", "dtype", "size", "strides", "flags"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_data.{_name}")))
for _name in ("T", "real", "imag"):
    setattr(ndarray, _name, property(_on_device(operator.attrgetter(_name))))
for _name in ("float", "int", "bool", "complex"):
    setattr(ndarray, f"__{_name}__", _to_scalar(getattr(np.ndarray, f"__{_name}__")))
_ARITHMETIC = [
    p + n for p in ("", "r", "i") for n in ("add", "sub", "mul", "truediv", "pow", "matmul")
]
_SPECIAL = [
    *_ARITHMETIC,
    "neg",
    "abs",
    "and",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "getitem",
    "setitem",
]
_METHODS = "all any argmax astype clip conj copy max mean min reshape sum swapaxes transpose view"
for _name in [*(f"__{name}__" for name in _SPECIAL), *_METHODS.split()]:
    setattr(ndarray, _name, _on_device(getattr(np.ndarray, _name)))


def _array(data, dtype=None):
    if not isinstance(data, ndarray):
        uploads.append(np.size(data))
    return ndarray(np.array(data._data if isinstance(data, ndarray) else data, dtype))


def _module(name, source, functions):
    module = types.ModuleType(name)
    vars(module).update({key: _on_device(getattr(source, key)) for key in functions})
    return module


def modules():
    """The entries of ``sys.modules`` that TensorLy's cupy backend imports."""
    from tensorly.backend.core import backend_array, backend_basic_math, backend_types

    functions = (
        "moveaxis transpose copy trace where arange dot kron concatenate max flip mean argmax sum"
    )
    functions += " stack sign conj diag tensordot log2 argsort sort shape clip isfinite multiply"
    cupy = _module("cupy", np, [*functions.split(), *backend_array, *backend_basic_math])
    vars(cupy).update({name: getattr(np, name) for name in [*backend_types, "nan", "finfo"]})
    cupy.linalg = _module("cupy.linalg", np.linalg, ["svd", "qr", "eigh", "solve", "lstsq"])
    cupy.fft = _module("cupy.fft", scipy.fft, ["fft", "ifft", "rfft", "irfft"])
    cupy.get_default_memory_pool = lambda: types.SimpleNamespace(free_bytes=lambda: 2**30)
    cupy.ndarray, cupy.array, cupy.asnumpy = ndarray, _array, _to_scalar(np.array)
    extras = {
        name: types.ModuleType(name) for name in ("cupyx", "cupyx.scipy", "cupyx.scipy.special")
    }
    return {"cupy": cupy, **extras}
