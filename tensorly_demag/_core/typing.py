"""Names for what the package takes and returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

Shape: TypeAlias = tuple[int, ...]
Window: TypeAlias = tuple[slice, ...]

Value = TypeVar("Value")

Item = TypeVar("Item")
Format: TypeAlias = Literal["dense", "cp", "tucker", "tt"]
Method: TypeAlias = Literal["auto", "low-rank", "dense"]
OnEdge: TypeAlias = Literal["raise", "nan"]
QuantityName: TypeAlias = Literal["field", "potential"]
#: A cap on ranks as a user gives it, and once checked: one for each rank of the format.
Rank: TypeAlias = int | Sequence[int] | float | Literal["same"] | None
Caps: TypeAlias = Sequence[int] | None
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None


class Shaped(Protocol):
    """An array of any library, or a stand-in for one such as a dask array."""

    @property
    def shape(self) -> Shape: ...

    @property
    def ndim(self) -> int: ...


#: An array of the active backend. NumPy's interface stands for the part that torch and CuPy share
#: with it, so that a type checker can follow the arithmetic.
Array: TypeAlias = NDArray[Any]
#: A number, which on a device stays an array of no axes until it is needed.
Scalar: TypeAlias = Any
LinearMap: TypeAlias = Callable[[Array], Array]
#: One of TensorLy's factorised tensors.
Container: TypeAlias = CPTensor | TuckerTensor | TTTensor
#: An array, a factorised tensor, or the plain tuple form of one.
TensorLike: TypeAlias = Shaped | Container | Sequence[Array | Sequence[Array] | None]
#: Values on a grid: one tensor, perhaps with components along a last axis, or a list of them.
FieldLike: TypeAlias = TensorLike | Sequence[TensorLike]
#: A result: an array or a container, or a list of them for the components, as the input decides.
Result: TypeAlias = Any


# Objects of optional libraries, which are not imported for the sake of their types.
TorchTensor: TypeAlias = Any
DaskArray: TypeAlias = Any
#: Block sizes, in any form that dask takes.
Chunks: TypeAlias = str | int | dict[int, int] | Sequence[int | Sequence[int]]
