"""An option that is given twice keeps its last value, and the user is told."""

from __future__ import annotations

import argparse
import math

from .values import Folder, Number

#: What the user may have meant.
_HINTS = {
    "Ms": ". For a shape and a material, give the shape's file with --fill",
    "periodic": ". Give all axes at once, as in --periodic xy",
}


class Store(argparse.Action):
    """argparse's usual action, which also lists each value in the options' ``given``."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: object,
        flag: str | None = None,
    ) -> None:
        setattr(options, self.dest, value)
        if flag:
            vars(options).setdefault("given", {}).setdefault(self, []).append(value)


def warnings_of(options: argparse.Namespace) -> list[str]:
    found = []
    for action, (*earlier, last) in vars(options).get("given", {}).items():
        if dropped := [value for value in earlier if not _is_same(value, last)]:
            found.append(
                f"{action.option_strings[-1]} is given more than once: {_text(last)} is used, and "
                f"not {' or '.join(map(_text, dropped))}{_HINTS.get(action.dest, '')}"
            )
    return found


def _is_same(a: object, b: object) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return all(map(_is_same, a, b))
    return math.isclose(a, b) if isinstance(a, float) and isinstance(b, float) else a == b


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    if isinstance(value, Number):
        return value.text
    if value is True:
        return "the usual name"
    return f"{value.path}/" if isinstance(value, Folder) else str(value) or "none"
