"""What ``--version`` prints."""

from __future__ import annotations

import sys
from typing import NoReturn

from .._native.library import engine
from .._version import __version__


def show_version() -> NoReturn:
    try:
        print(f"{__version__} ({engine()})")
    except ValueError as error:
        print(f"tensorly-demag: error: {error}", file=sys.stderr)
        sys.exit(2)
    sys.exit(0)
