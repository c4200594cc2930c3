"""Writing a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ._data import PathLike


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once all of it is on disk."""
    final = Path(path).resolve()
    if not final.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if final.exists() and not final.is_file():
        raise OSError(f"cannot write {path}: it exists and is not a regular file")
    temporary = final.with_name(f".{final.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with _removed_if_killed(temporary), temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
        os.replace(temporary, final)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def scratch_file(folder: PathLike) -> Iterator[BinaryIO]:
    """A file that is removed afterwards, whatever happens."""
    path = Path(folder, f".{secrets.token_hex(8)}.part")
    try:
        with _removed_if_killed(path), path.open("xb") as file:
            yield file
    except OSError as error:
        if error.filename != str(path):
            raise
        raise type(error)(error.errno, error.strerror, str(path.parent)) from None
    finally:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def _removed_if_killed(path: Path) -> Iterator[None]:
    """Remove a file before a signal ends the process. The program's own handlers are left be."""

    def end(number: int, frame: object) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [n for n in numbers if is_main and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
