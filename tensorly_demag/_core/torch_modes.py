"""Keeping torch's modes away from our work: reduced precision, compilation and tracing."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import ParamSpec

from . import backend
from .errors import TooLargeError
from .memory import out_of_memory
from .typing import Value

_Arguments = ParamSpec("_Arguments")


def eager(function: Callable[_Arguments, Value]) -> Callable[_Arguments, Value]:
    """Have a function run as written, in full precision, whatever mode torch is in.

    If it runs out of memory, it says so by the package's own error.
    """

    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Value:
        torch = sys.modules["torch"]
        _refuse_tracing(torch)
        with contextlib.ExitStack() as stack:
            for device in ("cpu", "cuda") if torch._C._is_any_autocast_enabled() else ():
                stack.enter_context(torch.autocast(device, enabled=False))
            stack.enter_context(_full_precision.held(torch))
            return function(*arguments, **keywords)

    @functools.wraps(function)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Value:
        torch = sys.modules.get("torch")
        if torch is not None and "torch._dynamo" in sys.modules:  # a compiler may be watching
            result: Value = torch.compiler.disable(dispatch)(*arguments, **keywords)
            return result
        return dispatch(*arguments, **keywords)

    def dispatch(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Value:
        try:
            return (guarded if backend.name() == "pytorch" else function)(*arguments, **keywords)
        except (MemoryError, RuntimeError) as error:
            is_full = isinstance(error, MemoryError) or "out of memory" in str(error)
            if is_full and not isinstance(error, TooLargeError):
                raise out_of_memory(error) from None
            raise

    return wrapper


def is_recording(torch: ModuleType) -> bool:
    """Tell whether one of torch's tracers is following the calls."""
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    is_proxied = proxies and torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY)
    return bool(is_proxied or torch.jit.is_tracing())


def _refuse_tracing(torch: ModuleType) -> None:
    if is_recording(torch) or getattr(torch.compiler, "is_exporting", bool)():
        raise NotImplementedError(
            "tensorly_demag cannot be traced, as torch.func.linearize, torch.jit.trace, "
            "torch.export and make_fx would do: its steps depend on the values of its input. "
            "Call it directly, trace an operator's plan, or use torch.func.jvp or torch.compile"
        )


class _FullPrecision:
    """Products in float32 without TF32 or bfloat16. The last call to leave undoes the setting."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self, torch: ModuleType) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._set(torch)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()

    def _set(self, torch: ModuleType) -> None:
        switches = [
            getattr(each, "matmul", None) for each in (torch.backends.cuda, torch.backends.mkldnn)
        ]
        before = [(s, s.fp32_precision) for s in switches if s and hasattr(s, "fp32_precision")]
        if before and all(value in ("none", "ieee") for _, value in before):
            return
        for switch, value in before:
            self._undo.callback(setattr, switch, "fp32_precision", value)
        with contextlib.suppress(RuntimeError):  # raised once the newer switches have been used
            self._undo.callback(
                torch.set_float32_matmul_precision, torch.get_float32_matmul_precision()
            )
            torch.set_float32_matmul_precision("highest")
        for switch, _ in before:
            switch.fp32_precision = "ieee"


_full_precision = _FullPrecision()
