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
from .typing import Value

_Arguments = ParamSpec("_Arguments")


def eager(function: Callable[_Arguments, Value]) -> Callable[_Arguments, Value]:
    """Have a function run as written, in full precision, whatever mode torch is in."""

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
        return (guarded if backend.name() == "pytorch" else function)(*arguments, **keywords)

    def dispatch(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Value:
        return (guarded if backend.name() == "pytorch" else function)(*arguments, **keywords)

    return wrapper


def _refuse_tracing(torch: ModuleType) -> None:
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    is_recording = proxies and torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY)
    if is_recording or torch.jit.is_tracing() or getattr(torch.compiler, "is_exporting", bool)():
        raise NotImplementedError(
            "tensorly_demag cannot be traced, as torch.func.linearize, torch.jit.trace, "
            "torch.export and make_fx would do: its steps depend on the values of its input. "
            "Call it directly, or use torch.func.jvp or torch.compile"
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
