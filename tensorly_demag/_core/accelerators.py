"""ducc0 and numba, which speed up the dense route if they are installed and not turned off.

The environment variable ``TENSORLY_DEMAG_DISABLE`` turns them off: ``ducc0``, ``numba``, or both
with a comma between them.
"""

from __future__ import annotations

import functools
import importlib.util
import os
import sys
from types import ModuleType
from typing import Literal, TypeAlias, get_args

Accelerator: TypeAlias = Literal["ducc0", "numba"]
_SWITCH = "TENSORLY_DEMAG_DISABLE"


def is_available(name: Accelerator) -> bool:
    """Whether it may be used, without the cost of importing it."""
    disabled = os.environ.get(_SWITCH, "").lower().replace(",", " ").split()
    if unknown := set(disabled) - set(get_args(Accelerator)):
        raise ValueError(f"{_SWITCH} may name ducc0 and numba; got {', '.join(sorted(unknown))}")
    if name in disabled:
        return False
    return sys.modules[name] is not None if name in sys.modules else _is_installed(name)


@functools.cache
def _is_installed(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


def load(name: Accelerator) -> ModuleType | None:
    """The module, or None if it is turned off, absent or broken."""
    return _import(name) if is_available(name) else None


@functools.cache
def _import(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:  # as numba raises beside a NumPy that is too new for it
        return None
