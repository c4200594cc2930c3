"""Numbers as people and spreadsheets write them, with either decimal mark and with thousands."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import AnyStr

_DIGITS = re.compile(r"[-+\u2212]?[\d.,]*")
#: Marks between thousands that are never decimal ones.
_SPACES = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(?!\d))")
_GROUPED = {m: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:\{m}\d{{3}})+(?![\d{m}eE])") for m in ".,"}


def plain_spelling(texts: Iterable[str]) -> Callable[[str], str]:
    """A function that respells any of a file's numbers as Python reads them.

    Whether "800,000" has a decimal mark is told from the file's other numbers.
    """
    decimal, grouping = set[str](), set[str]()
    for text in texts:
        for mark, other in (".,", ",."):
            if mark in text and (count := _digits(text).count(mark)):
                if not _GROUPED[mark].match(text):
                    decimal.add(mark)
                elif count > 1 or other in _digits(text):
                    grouping.add(mark)

    def respelt(text: str) -> str:
        text = _SPACES.sub("", text).replace("\u2212", "-")
        for mark, other in (".,", ",."):
            if mark in text and _GROUPED[mark].match(text):
                is_grouping = mark not in decimal and (mark in grouping or other in decimal)
                if is_grouping or text.count(mark) > 1 or other in text:
                    return text.replace(mark, "").replace(",", ".")
                if mark in grouping or (mark == "," and decimal != {","}):
                    raise ValueError(
                        f"the {'comma' if mark == ',' else 'point'} in {text!r} may mark thousands "
                        "or decimals, and the other numbers do not tell: save them without "
                        "thousands, and with decimal points"
                    )
        return text.replace(",", ".")

    return respelt


def _digits(text: str) -> str:
    return (_DIGITS.match(text) or [""])[0]


def is_surely_whole(last: AnyStr, others: Collection[AnyStr]) -> bool:
    """Whether a file's last number, with nothing after it, is not the start of a longer one."""
    return last in others and not any(other.startswith(last) and other != last for other in others)


def is_stunted(last: str, others: Sequence[str]) -> bool:
    """Whether it is shorter than all the others in its column, and so most likely cut."""
    return len(others) > 8 and len(last) < min(map(len, others))
