"""A stand-in for a device of torch's that is not the default one.

Its tensors refuse to mix with those of the CPU, as CUDA's do. The arithmetic is the CPU's.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("xpu")
#: These take tensors of two devices. An index may lie on the CPU too.
_BRIDGES = {"copy_", "__getitem__", "__setitem__", "__get__", "backward", "grad"}


class Placed(torch.Tensor):
    """A tensor on the device."""

    __torch_function__ = torch._C._disabled_torch_function_impl


def place(tensor):
    return tensor if isinstance(tensor, Placed) else tensor.as_subclass(Placed)


def _is_mixed(tensors, name):
    """A single number on the CPU may take part in arithmetic, but cannot be joined to others."""
    counted = [t for t in tensors if t.ndim or isinstance(t, Placed) or name in ("stack", "cat")]
    return len({isinstance(tensor, Placed) for tensor in counted}) > 1


class Mode(TorchFunctionMode):
    def __init__(self, has_double=True):
        super().__init__()
        self._missing = () if has_double else (torch.float64, torch.complex128)

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords, name = dict(keywords or {}), getattr(function, "__name__", "")
        tensors = [t for t in tree_leaves([arguments, keywords]) if isinstance(t, torch.Tensor)]
        is_placed = any(isinstance(tensor, Placed) for tensor in tensors)
        if is_placed and name == "__get__" and function.__self__ is torch.Tensor.device:
            return DEVICE
        if is_placed and name in ("numpy", "__array__"):
            raise TypeError("can't convert a tensor on the device to numpy")
        if name == "cpu":
            return arguments[0].as_subclass(torch.Tensor)
        if keywords.get("device") is not None:
            is_placed, keywords["device"] = keywords["device"] == DEVICE, "cpu"
        elif name == "to" and len(tensors) == 2:
            is_placed = isinstance(tensors[1], Placed)
        elif name == "__getitem__" and is_placed and not isinstance(tensors[0], Placed):
            raise RuntimeError("indices on the device cannot index a tensor on the CPU")
        elif name not in _BRIDGES and _is_mixed(tensors, name):
            raise RuntimeError(f"{name} expected all tensors to be on the same device")
        result = function(*arguments, **keywords)
        if is_placed and any(
            getattr(t, "dtype", None) in self._missing for t in tree_leaves(result)
        ):
            raise TypeError("this device has no float64")
        return tree_map_only(torch.Tensor, place, result) if is_placed else result
