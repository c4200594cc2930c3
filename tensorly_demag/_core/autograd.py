"""Gradients on torch. On other backends nothing is ever tracked."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from . import backend
from .backend import library
from .torch_modes import eager
from .typing import Array, LinearMap, Result, TorchTensor


def tracks_gradient(array: object) -> bool:
    """Whether autograd, in either direction, or a ``torch.func`` transform follows this array."""
    if not backend.is_torch(array):
        return False
    torch = library("torch")
    return (
        (array.requires_grad and torch.is_grad_enabled())
        or torch._C._functorch.is_functorch_wrapped_tensor(array)
        or torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    )


def tracked_among(values: object) -> list[TorchTensor]:
    """The tensors with a gradient in nested lists, or the value itself if it is one."""
    if not isinstance(values, list | tuple) or "torch" not in sys.modules:
        return [values] if tracks_gradient(values) else []
    return [
        found for each in values if not isinstance(each, float) for found in tracked_among(each)
    ]


def in_transform(like: Array) -> bool:
    """Whether a ``torch.func`` transform is running, under which no array can go to the host."""
    return backend.is_torch(like) and library("torch")._C._are_functorch_transforms_active()


def apply_linear(forward: LinearMap, adjoint: LinearMap, array: Array) -> Array:
    """``forward(array)``, differentiated by its known adjoint rather than step by step."""
    if tracks_gradient(array) or in_transform(array):
        return _linear_function().apply(array, forward, adjoint)
    return forward(array)


def as_constant(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(*arrays)``, with no derivative. It sees plain arrays, even under a transform."""
    return _constant_function().apply(function, *map(backend.detach, arrays))


def first_order_only(array: Array, what: str) -> Array:
    """The array, with a refusal in the way of any second derivative."""
    return _first_order_function(what).apply(array)


@functools.cache
def _first_order_function(what: str) -> Any:
    def forward(array: TorchTensor, *needed: Array) -> Array:
        return array.clone()

    def setup_context(context: Any, inputs: Sequence[Array], output: Array) -> None:
        context.save_for_backward(inputs[0])
        context.save_for_forward(inputs[0])

    def passing(context: Any, change: Array) -> Array:
        return refusing.apply(change, *context.saved_tensors)

    def refuse(*_: object) -> None:
        raise NotImplementedError(f"{what} offers first derivatives only")

    refusing = _function("Refusing", forward, setup_context, backward=refuse, jvp=refuse)
    return _function("FirstOrder", forward, setup_context, backward=passing, jvp=passing)


@functools.cache
def _linear_function() -> Any:
    def forward(array: TorchTensor, apply: LinearMap, adjoint: LinearMap) -> Array:
        return backend.detach(eager(apply)(array.detach()))

    def setup_context(context: Any, inputs: Sequence[LinearMap], output: Array) -> None:
        context.maps = inputs[1:]

    def backward(context: Any, gradient: Array) -> tuple[Array, None, None]:
        with backend.using("pytorch"):  # autograd may get here after a switch of backend
            return _linear_function().apply(gradient, *context.maps[::-1]), None, None

    def jvp(context: Any, tangent: Array, *_: None) -> Array:
        return _linear_function().apply(tangent, *context.maps)

    return _function("LinearMap", forward, setup_context, backward, jvp)


@functools.cache
def _constant_function() -> Any:
    def forward(function: Callable[..., Array], *arrays: Array) -> Array:
        return function(*arrays)

    def setup_context(context: Any, inputs: Sequence[object], output: Array) -> None:
        context.mark_non_differentiable(output)

    def jvp(context: object, *tangents: Array | None) -> None:
        return None

    return _function("Constant", forward, setup_context, jvp)


def _function(name: str, *methods: Callable[..., object], **named: Callable[..., object]) -> Any:
    """A ``torch.autograd.Function``, which ``vmap`` applies to one member of a batch at a time."""
    torch = library("torch")

    def vmap(info: Any, axes: Sequence[int | None], *inputs: TorchTensor) -> tuple[Array, int]:
        members = (
            [x if axis is None else x.select(axis, index) for x, axis in zip(inputs, axes)]
            for index in range(info.batch_size)
        )
        return torch.stack([made.apply(*member) for member in members]), 0

    named |= {method.__name__: method for method in (*methods, vmap)}
    static = {key: staticmethod(method) for key, method in named.items()}
    made: Any = type(name, (torch.autograd.Function,), static)
    return made


@contextlib.contextmanager
def plain_arrays() -> Iterator[None]:
    """A context for building cached arrays, which inference mode or a transform would spoil."""
    with contextlib.ExitStack() as stack:
        if backend.name() == "pytorch":
            torch = library("torch")
            if torch.is_inference_mode_enabled():
                stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch._C._DisableFuncTorch())
        yield


def in_one_library(*values: Result) -> tuple[ModuleType, Sequence[Result]]:
    """Return NumPy and the values; or if one has a gradient, torch and the values as tensors."""
    if not (tracked := tracked_among(values)):
        return np, values
    torch = library("torch")
    return torch, [
        torch.as_tensor(x, dtype=torch.float64, device=tracked[0].device) for x in values
    ]


def refuse_gradient(arrays: Iterable[object], what: str, way_out: str = "") -> None:
    """Raise where autograd would otherwise be cut without a word."""
    if any(map(tracks_gradient, arrays)):
        raise NotImplementedError(
            f"{what} offers no gradient, and its input requires one: {way_out}"
            "detach the input, or call it with gradients switched off"
        )
