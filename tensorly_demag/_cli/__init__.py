"""The ``tensorly-demag`` command: arguments in, one line or JSON record for each file out."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Sequence

from .version import show_version


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line; the status is 1 if any file failed, and 2 for bad arguments."""
    argv = sys.argv[1:] if argv is None else argv
    try:
        try:
            if list(argv) == ["--version"]:  # which need not wait for NumPy, SciPy and TensorLy
                show_version()
            from .arguments import parse_arguments
            from .running import run_all

            return run_all(parse_arguments(argv))
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("tensorly-demag: interrupted", file=sys.stderr)
        return 130
    except OSError as error:  # only the printing can get here
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again
            if not isinstance(error, BrokenPipeError):
                print(f"tensorly-demag: error: cannot print: {error.strerror}", file=sys.stderr)
        return 1
