"""Gradients on torch. On other backends nothing is ever tracked."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable
from typing import Any

from . import backend
from .backend import library
from .typing import Array, LinearMap, TorchTensor


def tracks_gradient(array: object) -> bool:
    """Whether autograd would record an operation on this array."""
    return bool(getattr(array, "requires_grad", False)) and library("torch").is_grad_enabled()


def apply_linear(forward: LinearMap, adjoint: LinearMap, array: Array) -> Array:
    """``forward(array)``, differentiated by its known adjoint rather than step by step."""
    if tracks_gradient(array):
        return _linear_function().apply(array, forward, adjoint)
    return forward(array)


@functools.cache
def _linear_function() -> Any:
    def forward(context: Any, array: TorchTensor, apply: LinearMap, adjoint: LinearMap) -> Array:
        context.maps = adjoint, apply
        return backend.detach(apply(array.detach()))

    def backward(context: Any, gradient: Array) -> tuple[Array, None, None]:
        with backend.using("pytorch"):  # autograd may get here after a switch of backend
            return apply_linear(context.maps[0], context.maps[1], gradient), None, None

    methods = {"forward": staticmethod(forward), "backward": staticmethod(backward)}
    return type("LinearMap", (library("torch").autograd.Function,), methods)


def plain_arrays() -> contextlib.AbstractContextManager[object]:
    """A context for building cached arrays, which inference mode would spoil for autograd."""
    if backend.name() == "pytorch" and library("torch").is_inference_mode_enabled():
        return library("torch").inference_mode(False)
    return contextlib.nullcontext()


def refuse_gradient(arrays: Iterable[object], what: str, way_out: str = "") -> None:
    """Raise where autograd would otherwise be cut without a word."""
    if any(map(tracks_gradient, arrays)):
        raise NotImplementedError(
            f"{what} offers no gradient, and its input requires one: {way_out}"
            "detach the input, or call it with gradients switched off"
        )
