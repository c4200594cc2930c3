"""A plan as one operation of torch, which ``torch.compile`` and the tracers can put in a graph."""

from __future__ import annotations

import functools
import secrets
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from . import backend
from .torch_modes import is_recording
from .typing import Array, Shape, TorchTensor


class Recordable(Protocol):
    def _recorded(self, M: Array, gradient: Array | None) -> Array:
        """Return the result, or with the ``gradient`` of the result that of the argument."""


#: A key is random, so that a graph from another process cannot meet the wrong plan.
_PLANS = weakref.WeakValueDictionary[int, Recordable]()


def recording(plan: Recordable, shape: Shape) -> Callable[[Array], Array | None] | None:
    """Return a function that puts a plan's call into a graph, if one is being recorded."""
    torch = backend.library("torch")
    if not hasattr(torch.library, "custom_op"):  # before torch 2.4
        return None
    operation, key = _operation(), secrets.randbits(62)
    _PLANS[key] = plan

    def record(M: Array) -> Array | None:
        is_wanted = torch.compiler.is_compiling() or is_recording(torch)
        return operation(M, None, key, list(shape)) if is_wanted else None

    return record


@functools.cache
def _operation() -> Any:
    def run(M: Array, gradient: Array | None, key: int, shape: Sequence[int]) -> Array:
        if (plan := _PLANS.get(key)) is None:
            raise RuntimeError("this graph calls a plan that no longer exists: keep the plan")
        with backend.using("pytorch"):
            given = None if gradient is None else backend.detach(gradient)
            return backend.contiguous(plan._recorded(backend.detach(M), given)).reshape(shape)

    def fake(M: TorchTensor, gradient: Array | None, key: int, shape: Sequence[int]) -> Array:
        return M.new_empty(shape)

    def keep(ctx: Any, inputs: Sequence[object], output: Array) -> None:
        ctx.save_for_backward(inputs[0])
        ctx.is_first, ctx.key = inputs[1] is None, inputs[2]

    def backward(ctx: Any, gradient: Array) -> tuple[Array | None, ...]:
        if not ctx.is_first:
            raise NotImplementedError("in a graph, a plan offers first derivatives only")
        (M,) = ctx.saved_tensors
        return operation(M, gradient, ctx.key, list(M.shape)), None, None, None

    schema = "(Tensor M, Tensor? gradient, int key, SymInt[] shape) -> Tensor"
    custom_op = backend.library("torch").library.custom_op
    operation = custom_op("tensorly_demag::plan", run, mutates_args=(), schema=schema)
    operation.register_fake(fake)
    operation.register_autograd(backward, setup_context=keep)
    return operation
