"""The syntax of OVF files: segments, their headers, and the numbers in their data blocks."""

from __future__ import annotations

import errno
import gzip
import io
import itertools
import math
import mmap
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from .._core.errors import TooLargeError
from .._core.memory import check_fits, memory_limit
from ._data import PathLike, decoded, marked_encoding
from ._raw import FileArray

#: The first number of a binary block, by bytes per number.
CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}

Bytes: TypeAlias = bytes | bytearray | memoryview | mmap.mmap

_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|\Z)")
_END_OF_DATA = re.compile(rb"(?<!#)#[ \t]*end[ \t]*:[ \t]*data", re.IGNORECASE)
_SPACE = re.compile(rb"\s*+(?:(?:##[^\r\n]*+|#[ \t]*+(?=[\r\n]))\s*+)*+")
_COMMENT = re.compile(rb"#[^\r\n]*")
_TEXT_PIECE = 2**22
#: The most lines outside the data, and the most bytes of text for each number and beyond that.
_MOST_LINES, _NUMBER_BYTES, _SPARE_BYTES = 10**6, 256, 2**23
#: The share of memory that an unzipped file may take.
_UNZIPPED_FRACTION = 0.25
_REPEATABLE = ("begin", "end", "title", "boundary")


@dataclass
class Segment:
    """A header, by keys in lower case without spaces, and the place of its data."""

    version: int
    header: dict[str, str] = field(default_factory=dict)
    #: Bytes per number, or 0 for text.
    width: int = 0
    data: slice = field(default_factory=lambda: slice(0, 0))
    says_irregular: bool = False
    has_commas: bool = False

    def number(self, key: str) -> float | None:
        text = self.header.get(key)
        if not text:
            return None
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"the header's {key} must be a finite number; got {text!r}")
        return value

    def count(self, key: str) -> int:
        value = self.number(key)
        if value is None:
            raise ValueError(f"the header has no {key}")
        if value < 1 or value != int(value):
            raise ValueError(
                f"the header's {key} must be a positive integer; got {self.header[key]}"
            )
        return int(value)

    @property
    def is_irregular(self) -> bool:
        kind = self.header.get("meshtype", "").lower()
        if kind not in ("", "rectangular", "irregular"):
            raise ValueError(
                f"the header's meshtype must be rectangular or irregular; got {kind!r}"
            )
        lists_points = "pointcount" in self.header and "xnodes" not in self.header
        return kind == "irregular" if kind else self.says_irregular or lists_points

    @property
    def components(self) -> int:
        return self.count("valuedim") if self.version == 2 or "valuedim" in self.header else 3

    @property
    def table_shape(self) -> tuple[int, int]:
        """Rows and columns of the numbers that the header announces."""
        if self.is_irregular:
            return self.count("pointcount"), 3 + self.components
        return math.prod(self.count(f"{axis}nodes") for axis in "xyz"), self.components


class Unmapped:
    """The bytes of a file that is too large even to be mapped. Only its headers can be read."""

    def __init__(self, path: PathLike) -> None:
        self._bytes = FileArray(os.fspath(path), 0, np.dtype("u1"), (os.path.getsize(path),))

    def __len__(self) -> int:
        return self._bytes.shape[0]

    def __getitem__(self, part: slice) -> bytes:
        return self._bytes[part,].tobytes()


def _near(data: Bytes | Unmapped, start: int) -> Bytes:
    """The bytes from a position on, as far as a line may reach."""
    if isinstance(data, Unmapped):
        return data[start : start + 2**16]
    return memoryview(data)[start : start + 2**20]


def contents(path: PathLike) -> Bytes | Unmapped:
    """A file's bytes, mapped rather than read where possible, unzipped, and with no BOM."""
    with open(path, "rb") as file:
        try:
            data: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) == errno.ENOMEM:
                return Unmapped(path)
            data = file.read()  # it is empty, or a pipe
    if data[:2] == b"\x1f\x8b":
        data = _unzipped(data)
    encoding = marked_encoding(bytes(data[:4]))
    if encoding == "utf-8-sig":  # binary data may follow, so only the mark is dropped
        return memoryview(data)[3:]
    return decoded(bytes(data)).encode() if encoding else data


def _unzipped(data: bytes | mmap.mmap) -> bytearray:
    result, limit = bytearray(), memory_limit()
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            while piece := stream.read(_TEXT_PIECE):
                result += piece
                if b"#" not in result[:_TEXT_PIECE]:
                    break  # this is no OVF file, as the caller will say
                if len(result) > _UNZIPPED_FRACTION * limit.size:
                    raise TooLargeError(
                        f"it unzips to over {len(result) / 1e9:.1f} GB, and the limit is a quarter "
                        f"of memory ({limit}): unzip it first"
                    )
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"the gzip stream is truncated or damaged ({error})") from error
    return result


def segments(data: Bytes | Unmapped) -> list[Segment]:
    """Every segment of a file, each checked to be all there. No data are read."""
    lines = _Lines(data)
    first = next((line for line in lines if line), "")
    found = re.match(r"#\s*oommf.*?([012])\.\d+", first, re.IGNORECASE)
    if not found:
        raise ValueError(f"this is not an OVF file: it begins with {first[:40]!r}, not '# OOMMF'")
    blank = Segment(max(int(found[1]), 1), says_irregular="irregular" in first.lower())
    result: list[Segment] = []
    announced, current = 1, replace(blank, header={})
    for key, value in _entries(lines):
        words = value.lower().split()
        if key == "segmentcount":
            announced = Segment(1, {"segment count": value}).count("segment count")
        elif key == "begin" and "".join(words).startswith("data"):
            lines.position = _locate(data, lines.position, current, "".join(words))
            result.append(current)
            current = replace(blank, header={})
        elif key == "desc":
            current.header[key] = (
                f"{current.header[key]}\n{value}" if key in current.header else value
            )
        elif current.header.setdefault(key, value) != value and key not in _REPEATABLE:
            raise ValueError(f"the header gives {key} twice: {current.header[key]!r} and {value!r}")
    if len(result) < announced or "begin" in current.header:
        raise ValueError(f"the file is truncated: it holds data for {len(result)} of its segments")
    return result


class _Lines:
    """Stripped lines of text from a position that the caller may move."""

    def __init__(self, data: Bytes | Unmapped) -> None:
        self.data, self.position, self._count = data, 0, itertools.count()

    def __iter__(self) -> Iterator[str]:
        while self.position < len(self.data):
            if next(self._count) > _MOST_LINES:
                raise ValueError(f"its headers pass the limit of {_MOST_LINES} lines")
            found: Any = _LINE.match(_near(self.data, self.position))
            self.position += found.end()
            try:
                text = found[1].decode()
            except UnicodeDecodeError:
                text = found[1].decode("cp1252", errors="replace")
            yield text.strip("\0\x1a\ufeff").strip()


def _entries(lines: _Lines) -> Iterator[tuple[str, str]]:
    """Keys and values. The specification ignores what stands between a header and its data."""
    is_between = False
    for line in lines:
        if line and not line.startswith("#") and not is_between:
            raise ValueError(f"a header line must begin with '#'; got {line[:40]!r}")
        key, colon, value = line[1:].partition(":")
        if colon and line.startswith("#") and not line.startswith("##") and "##" not in key:
            key = "".join(key.lower().split())
            value = (value if key == "desc" else value.partition("##")[0]).strip()
            if is_between and not (key == "begin" and value.lower().startswith("data")):
                continue
            is_between = (key, value.lower()) == ("end", "header")
            yield key, value


def _locate(data: Bytes | Unmapped, start: int, segment: Segment, kind: str) -> int:
    """Find the end of a data block, and check that it can hold what the header announces."""
    widths = {"datatext": 0, "datacsv": 0, "databinary4": 4, "databinary8": 8}
    if start >= len(data):
        raise ValueError("the file is truncated: it ends where its data should begin")
    if kind not in widths:
        raise ValueError(f"the data must be Text, CSV, Binary 4 or Binary 8; got {kind[4:]!r}")
    segment.width, count = widths[kind], math.prod(segment.table_shape)
    segment.has_commas = kind == "datacsv"
    end = start + (count + 1) * segment.width if segment.width else start + 2 * count - 1
    if end > len(data):
        raise ValueError(
            f"the file is truncated: its header announces {count} numbers, "
            f"but only {len(data) - start} bytes follow"
        )
    if not segment.width:
        end = _end_of_text(_mapped(data), start, count)
    tail = _near(data, end)
    space: Any = _SPACE.match(tail)
    if not (marker := _END_OF_DATA.match(tail, space.end())):
        raise ValueError(
            f"no '# End: Data' follows the {count} numbers that the header announces: "
            "the file is truncated, or its header is wrong"
        )
    segment.data = slice(start, end)
    rest: Any = _LINE.match(tail, marker.end())
    return end + int(rest.end())


def _mapped(data: Bytes | Unmapped) -> Bytes:
    if isinstance(data, Unmapped):
        raise TooLargeError(
            f"it has {len(data) / 1e9:.1f} GB, and {memory_limit()}: only binary OVF can be "
            "streamed, by io.read or the command line"
        )
    return data


def _end_of_text(data: Bytes, start: int, count: int) -> int:
    """The first comment that is the end marker; one that only mentions it does not count."""
    stop = min(start + count * _NUMBER_BYTES + _SPARE_BYTES, len(data))
    for index, comment in enumerate(_COMMENT.finditer(data, start, stop)):
        if _END_OF_DATA.match(data, comment.start()):
            return comment.start()
        if index > count + _MOST_LINES:
            break
    else:
        if stop == len(data):
            return stop
    raise ValueError(
        f"its text data pass the limit of {_NUMBER_BYTES} bytes and one comment for each of the "
        f"{count} numbers that the header announces"
    )


def table(data: Bytes | Unmapped, segment: Segment) -> np.ndarray:
    """The numbers of a segment, a row for each cell or point; perhaps a view of ``data``."""
    data, count = _mapped(data), math.prod(segment.table_shape)
    if not segment.width:
        check_fits((3, count), "float64", None, "reading its table", "convert it to binary OVF")
    numbers = _binary(data, segment, count) if segment.width else _text(data, segment, count)
    if len(numbers) != count:
        raise ValueError(f"the header announces {count} numbers, but the data hold {len(numbers)}")
    return numbers.reshape(segment.table_shape)


def _binary(data: Bytes, segment: Segment, count: int) -> np.ndarray:
    return np.frombuffer(data, binary_dtype(data, segment), count + 1, segment.data.start)[1:]


def binary_dtype(data: Bytes | Unmapped, segment: Segment) -> np.dtype:
    """Version 1.0 is big-endian and 2.0 little-endian, but the check value has the last word."""
    head = _near(data, segment.data.start)
    views = [np.frombuffer(head, f"{order}f{segment.width}", 1) for order in "><"]
    for view in views:
        if view[0] == CHECK_VALUES[segment.width]:
            return view.dtype
    raise ValueError(
        f"the binary data begin with {views[segment.version - 1][0]}, "
        f"not with the check value {CHECK_VALUES[segment.width]}"
    )


def _text(data: Bytes, segment: Segment, count: int) -> np.ndarray:
    pieces, start, where = [np.zeros(0)], segment.data.start, segment.data
    while start < where.stop:
        if sum(map(len, pieces)) > count:
            raise ValueError(f"the header announces {count} numbers, but the data hold more")
        line: Any = _LINE.match(data, min(start + _TEXT_PIECE, where.stop), where.stop)
        text = _COMMENT.sub(b" ", bytes(data[start : line.end()]))
        words = (text.replace(b",", b" ") if segment.has_commas else text).split()
        try:
            pieces.append(np.fromiter(map(float, words), float, len(words)))
        except ValueError as error:
            word = str(error).partition(": b")[2][:40]
            raise ValueError(f"the text data hold {word}, which is not a number") from None
        start = line.end()
    return np.concatenate(pieces)


def split_list(text: str) -> list[str]:
    """The elements of a Tcl list: words, {braced groups} and "quoted groups"."""
    words, depth, quoted = [], 0, False
    word: str | None = None
    for token in re.findall(r"\\.|.", text):
        if depth:
            depth += (token == "{") - (token == "}")
            word = f"{word}{token if depth else ''}"
        elif word is None and token in ("{", '"'):
            word, depth, quoted = "", int(token == "{"), token == '"'
        elif quoted and token == '"':
            quoted = False
        elif quoted or not token.isspace():
            word = (word or "") + token[-1]
        elif word is not None:
            words.append(word)
            word = None
    return words if word is None else [*words, word]


def join_list(words: list[str]) -> str:
    """The inverse of `split_list`, for words without line breaks."""

    def quote(word: str) -> str:
        if re.search(r'[{}"\\#]', word):
            return re.sub(r'([{}"\\#\s])', r"\\\1", word)
        return word if re.fullmatch(r"\S+", word) else f"{{{word}}}"

    return " ".join(map(quote, words))
