"""What a device can do: its precisions and its free memory. And moving many arrays at once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from . import backend
from .backend import library
from .errors import warn
from .limits import Limit
from .typing import Array, TorchTensor


class Precisions(NamedTuple):
    #: Apple's MPS has no float64.
    has_double: bool
    #: A setting from outside the program may round every product in float32 to TensorFloat-32.
    has_single: bool


#: Products of smaller matrices than this may be exact even with TensorFloat-32.
_PROBED = 128
_found: dict[Hashable, Precisions] = {}


def precisions(like: Array) -> Precisions:
    """Try the device of an array, once."""
    if (place := backend.place(like)) not in _found:
        values = np.eye(_PROBED, dtype="float32") * np.float32(1 + 2**-20)
        matrix = backend.from_host(values, like)
        has_single = float((matrix @ matrix)[0, 0]) > 1
        if not has_single:
            warn(
                "this device rounds its products in float32 to TensorFloat-32, so they are taken "
                "in float64: unset CUPY_TF32 and NVIDIA_TF32_OVERRIDE for more speed"
            )
        try:
            has_double = backend.zeros((1,), like, "float64") is not None
        except TypeError:
            has_double = False
        _found[place] = Precisions(has_double, has_single)
    return _found[place]


def free_memory(like: Array | None) -> Limit | None:
    """Ask the device of an array, if it tells. What the library keeps for reuse counts as free."""
    if backend.is_torch(like):
        size = _free_for_torch(like)
    elif like is not None and backend.owner(like) == "cupy":
        pool = getattr(library("cupy"), "get_default_memory_pool", None)
        size = like.device.mem_info[0] + (pool().free_bytes() if pool else 0)  # type: ignore[attr-defined]
    else:
        size = None
    return None if size is None else Limit(size, "the device's free memory")


def _free_for_torch(like: TorchTensor) -> float | None:
    torch, device = library("torch"), like.device
    if device.type == "cuda":
        kept = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return float(torch.cuda.mem_get_info(device)[0] + kept)
    if device.type == "mps" and hasattr(torch.mps, "recommended_max_memory"):
        return float(torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory())
    return None


def fetched(arrays: Sequence[Array]) -> list[np.ndarray]:
    """Bring arrays of one dtype to the host, with one wait."""
    flat = backend.to_host(backend.joined([array.reshape(-1) for array in arrays], 0))
    parts = np.split(flat, np.cumsum([math.prod(array.shape) for array in arrays])[:-1])
    return [part.reshape(tuple(array.shape)) for part, array in zip(parts, arrays)]
