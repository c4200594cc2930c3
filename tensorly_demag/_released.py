"""The modules that pickles of earlier releases name, and where their contents are now."""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "_checks": "_core.errors",
    "_functions": "_operator.functions",
    "_kernel.separable": "_core.cache",
    "_kernels": "_kernel.export",
    "_operator.magnetostatics": "_iron.magnetostatics",
    "_operator.sampling": "_sample",
    "_plot": "_interop.plotting",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # as tools ask of every module, which must not import it
            raise AttributeError(name)
        home = _MOVED[self.__name__.partition(".")[2]]
        return getattr(importlib.import_module(f".{home}", __package__), name)


def register_old_modules() -> None:
    for old in _MOVED:
        sys.modules[f"{__package__}.{old}"] = _Moved(f"{__package__}.{old}")
