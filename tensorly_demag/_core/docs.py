"""Text that several docstrings share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


def sharing(text: str) -> Callable[[Function], Function]:
    """A decorator that replaces each line ``$name`` of a docstring by a paragraph of ``text``.

    A paragraph is named by its first word, or by a first line ``[name]``.
    """
    entries = {}
    for paragraph in textwrap.dedent(text).strip().split("\n\n"):
        name = re.split(r"\W+", paragraph.lstrip("["))[0]
        entries[name] = paragraph.removeprefix(f"[{name}]\n")

    def fill(function: Function) -> Function:
        function.__doc__ = re.sub(
            r"(?m)^( *)\$(\w+)$",
            lambda line: textwrap.indent(entries[line[2]], line[1]),
            function.__doc__ or "",
        )
        return function

    return fill
