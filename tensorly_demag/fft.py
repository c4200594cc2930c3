"""Discrete Fourier transforms that keep a tensor's format.

The transform of a CP, Tucker or TT tensor is the same tensor with each factor transformed, so
the cost is that of a few one-dimensional FFTs.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence

from ._algebra.parameters import documented
from ._algebra.parse import parse_loaded
from ._core import backend
from ._core.precision import common_dtype
from ._core.torch_modes import eager
from ._core.typing import Result, TensorLike
from ._core.validation import check_choice, is_count

__all__ = ["fftn", "ifftn"]


@documented
@eager
def fftn(
    tensor: TensorLike,
    shape: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: str | None = None,
) -> Result:
    """The n-dimensional DFT, as `numpy.fft.fftn` defines it.

    Parameters
    ----------
    $tensor
    $shape

    Returns
    -------
    tensor
        In the format and ranks given. Every array in it is complex, weights and core included,
        since torch cannot multiply a real matrix by a complex one.

    Examples
    --------
    >>> ones = (None, [tl.ones((4, 1)), tl.ones((4, 1))])
    >>> spectrum = tld.fft.fftn(ones, shape=(8, 8))
    >>> spectrum.shape, complex(spectrum.to_tensor()[0, 0])
    ((8, 8), (16+0j))
    """
    return _transform("fft", tensor, shape, axes, norm)


@documented
@eager
def ifftn(
    tensor: TensorLike,
    shape: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: str | None = None,
) -> Result:
    """The inverse of `fftn`, as `numpy.fft.ifftn` defines it.

    Parameters
    ----------
    $tensor
    $shape

    Returns
    -------
    tensor
        Complex, in the format and ranks given.

    Examples
    --------
    >>> ones = (None, [tl.ones((4, 1)), tl.ones((4, 1))])
    >>> complex(tld.fft.ifftn(tld.fft.fftn(ones)).to_tensor()[1, 2])
    (1+0j)
    """
    return _transform("ifft", tensor, shape, axes, norm)


def _transform(
    name: str,
    tensor: TensorLike,
    shape: Sequence[int] | None,
    axes: Sequence[int] | None,
    norm: str | None,
) -> Result:
    check_choice(norm, (None, "backward", "ortho", "forward"), "norm")
    result = parse_loaded(tensor)
    result = result.astype(common_dtype([result.dtype, "complex64"]))
    function = getattr(backend.fft(result.like), name)
    for axis, length in _lengths(result.shape, shape, axes):
        result = result.along(axis, lambda matrix, n=length: function(matrix, n, 0, norm))  # type: ignore[misc]
    return result.export()


def _lengths(
    current: Sequence[int], shape: Sequence[int] | None, axes: Sequence[int] | None
) -> list[tuple[int, int]]:
    order = len(current)
    shape, axes = ([int(v)] if isinstance(v, numbers.Integral) else v for v in (shape, axes))
    if axes is None:
        axes = range(order) if shape is None else range(-len(shape), 0)
    if not all(isinstance(axis, numbers.Integral) and -order <= int(axis) < order for axis in axes):
        raise ValueError(
            f"shape and axes must fit a tensor of order {order}; got axes {list(axes)}"
        )
    shape = [-1] * len(axes) if shape is None else shape
    if len(shape) != len(axes) or not all(n == -1 or is_count(n) for n in shape):
        raise ValueError(f"shape must hold a positive length for each of {len(axes)} axes: {shape}")
    return [(axis % order, current[axis] if n == -1 else int(n)) for axis, n in zip(axes, shape)]
