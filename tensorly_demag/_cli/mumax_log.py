"""What mumax3 says in a run's log, and not in its files: which axes were periodic."""

from __future__ import annotations

import re
from pathlib import Path

from ..io._data import decoded

#: The mesh is set near the start, and a log may go on for gigabytes.
_BYTES = 2**22
_COMMENT = re.compile(r"//[^\r\n]*|/\*.*?\*/", re.DOTALL)
_CALL = re.compile(r"(?im)\bSet(?:PBC|Mesh)[ \t]*\(([^;\r\n]{0,999})\)")


def periodic_axes(folder: Path) -> str:
    """The axes for which the script asks for images, by anything but a plain 0."""
    try:
        if not (log := folder / "log.txt").is_file():
            return ""
        with log.open("rb") as file:
            text = decoded(file.read(_BYTES))
    except OSError:
        return ""
    found = set()
    for call in _CALL.findall(_COMMENT.sub("", text)):
        while re.search(r"\([^()]*\)", call):
            call = re.sub(r"\([^()]*\)", "_", call)
        if len(counts := call.split(",")) in (3, 9):
            found |= {a for a, n in zip("xyz", counts[-3:]) if not re.fullmatch(r"\s*[0.]+\s*", n)}
    return "".join(sorted(found))
