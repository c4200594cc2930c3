"""Factorised tensors from a device, which a call takes to the host and back.

They are small, and their ranks are decided there. The device still does the large products.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from .._algebra.formats import Factorised
from .._algebra.parse import is_number, unchecked
from .._core import backend
from .._core.autograd import in_transform, tracks_gradient
from .._core.devices import fetched
from .._core.labels import label_of, labelled
from .._core.typing import Array, Result


class Hosted(NamedTuple):
    """These arguments are on the host, and came from the device of ``like``."""

    values: Result
    factor: Result
    like: Array

    @classmethod
    def of(cls, values: object, factor: Result, count: int) -> Hosted | None:
        """Fetch a source of so many components, if it and its factor have only plain factors."""
        parts = [values] if count == 1 else values if isinstance(values, list | tuple) else [None]
        has_mask = not (factor is None or is_number(factor))
        found = list(map(unchecked, [*parts, *[factor] * has_mask]))
        tensors = [tensor for tensor in found if tensor]
        arrays = [array for tensor in tensors for array in tensor.arrays]
        kinds = {(backend.place(array), backend.dtype_name(array)) for array in arrays}
        if len(tensors) < len(found) or len(kinds) != 1 or backend.on_host(like := arrays[0]):
            return None
        is_tracked = any(map(tracks_gradient, [*arrays, factor])) or in_transform(like)
        if is_tracked or backend.owner(like) != backend.name():
            return None
        host = iter(fetched(arrays))
        given = [(type(tensor), [next(host) for _ in tensor.arrays]) for tensor in tensors]
        plain = [own if kind.format == "tt" else (own[0], own[1:]) for kind, own in given]
        factor = plain.pop() if has_mask else float(factor) if backend.is_array(factor) else factor
        return cls(plain[0] if count == 1 else plain, factor, like)

    def returned(self, result: Result) -> Result:
        """Put a result of the host on the device."""
        placed = partial(backend.from_host, like=self.like)

        def moved(part: Result) -> Result:
            tensor: Factorised | None = unchecked(part)
            return tensor.map(placed).export() if tensor else placed(part)

        found = list(map(moved, result)) if isinstance(result, list) else moved(result)
        return labelled(found, label) if (label := label_of(result)) else found
