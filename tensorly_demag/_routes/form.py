"""What the planner knows of an input. Nothing below it asks the input itself."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

from .._core.typing import Format, Method, Shape

#: Values are held as one array, as factors, or as a stream of NumPy's blocks.
Kind: TypeAlias = Literal["array", "factors", "stream"]


class Form(NamedTuple):
    """A form says how an input is held, what is wanted of it, and how much room there is."""

    kind: Kind
    #: The work may be done in this precision.
    dtype: str
    #: A step should keep within so many bytes.
    memory: float
    method: Method
    #: The format of the result, or an integral of it: with the input itself, or with another state.
    result: Format | Literal["energy", "integral"] = "dense"
    #: The input has these Tucker ranks, or at least these. None stands for ranks beyond use.
    ranks: Shape | None = None
    #: An array that has yet to be compressed will be sketched with so many columns.
    sketch: int = 0
    #: A stream comes in blocks of these lengths, and may write so many bytes to temporary files.
    chunks: tuple[Shape, ...] = ()
    disk: float = 0.0
    #: Along one axis, an array is empty but for the layers from a first one up to a stop.
    layers: tuple[int, int, int] | None = None
    #: A plan may not wait for a device, so its array cannot go to the host.
    may_wait: bool = True
