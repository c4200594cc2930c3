"""The modules that pickles of earlier releases name, and where their contents are now."""

import importlib
import sys

_MOVED = {
    "_checks": "_core.errors",
    "_functions": "_operator.functions",
    "_kernel.separable": "_core.cache",
    "_kernels": "_kernel.export",
    "_plot": "_interop.plotting",
    "_sample": "_operator.sampling",
}


def register_old_modules() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = importlib.import_module(f".{new}", __package__)
