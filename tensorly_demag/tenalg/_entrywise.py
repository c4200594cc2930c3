"""Functions of tensors, entry by entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import tensorly as tl

from .._algebra.compress import Projection, compress
from .._algebra.contract import mode_product, total
from .._algebra.entrywise import Entrywise, NotFiniteError, entrywise, with_components
from .._algebra.fields import total_norm
from .._algebra.formats import Dense, Tensor, Tucker
from .._algebra.parameters import documented
from .._algebra.parse import parse_alike
from .._algebra.ranges import SketchLimits
from .._algebra.recompression import Recompression, truncate
from .._algebra.scale import balanced_together, evened
from .._algebra.sums import result_format
from .._core import backend
from .._core.autograd import refuse_gradient
from .._core.budget import BUDGET
from .._core.errors import cap_cause, report_error
from .._core.precision import NOISE, common_dtype, double_of
from .._core.threads import serial_blas
from .._core.torch_modes import eager
from .._core.typing import Array, FieldLike, Rank, Result, TensorLike
from ._products import finish_dense

#: Up to this many entries are all evaluated, which takes about as long as sampling them would.
_AFFORDABLE = 2**20
#: A grid of samples has twice the rank to the power of the order, which beyond this order would
#: leave room for no useful rank.
_HIGHEST_ORDER = 4


@documented
@eager
def apply(
    function: Callable[..., Array | Sequence[Array]],
    *tensors: TensorLike,
    tol: float | None = None,
    rank: Rank = None,
) -> Result:
    """A function of one or more tensors, entry by entry, without expanding them.

    For factorised tensors this is a cross approximation, which looks first wherever their factors
    show a feature, however narrow. **Its error is estimated from samples.** A spike that the
    function makes of smooth input, with no tail that leads to it, can be missed. If the result
    does not compress, an `AccuracyWarning` gives the error reached.

    Parameters
    ----------
    function : callable
        Takes an array of the active backend for each tensor, all of one shape, and returns an
        array of that shape, or a tuple or list of them. Each entry may depend only on the same
        entries of its arguments. Samples of factorised tensors come in double precision.
    tensors : array, CPTensor, TuckerTensor or TTTensor
        Of equal shape. Unless one is an array or they have at most 2²⁰ entries, their order is at
        most 4.
    tol : float, optional
        Relative Frobenius error, all results taken together. Without ``tol`` and ``rank`` it is
        1e-8, or 1e-5 in single precision, and the result for an array is exact.
    $rank

    Returns
    -------
    tensor or list of tensor
        A list if the function returns a tuple or a list. It has the format that the tensors share,
        otherwise Tucker. With an array, the exact result is dense and the recompressed one Tucker.

    Examples
    --------
    >>> ramp = tl.tensor(np.linspace(0, 1, 2000)[:, None])
    >>> wave = tld.tenalg.apply(tl.cos, (tl.ones((1, 1, 1)), [ramp] * 3), tol=1e-6)
    >>> round(float(tld.tenalg.entries(wave, (-1, -1, -1))), 4)
    0.5403
    """
    if not callable(function) or not tensors:
        raise ValueError("apply takes a function, and then one or more tensors")
    parsed = parse_alike({f"tensors[{index}]": tensor for index, tensor in enumerate(tensors)})
    is_list = [False]

    def listed(*arrays: Array) -> Sequence[Array]:
        found: Result = function(*arrays)
        is_list[0] = isinstance(found, list | tuple)
        return list(found) if is_list[0] else [found]

    results = _applied(listed, parsed, tol, rank)
    return results if is_list[0] else results[0]


@documented
@eager
def normalise(M: FieldLike, tol: float | None = None, rank: Rank = None) -> Result:
    """Vectors of unit length with the directions of ``M``, by `apply`.

    A vector of length zero stays zero. In factorised components, so does one whose length is only
    rounding, which is below 1e-12 of their root mean square, or 1e-6 in single precision.

    Parameters
    ----------
    M : array of shape (..., 3), or three tensors
        Real, and in any formats.
    tol : float, optional
        Relative Frobenius error, the components taken together; 1e-8 by default, or 1e-5 in single
        precision. Arrays are normalised exactly.
    $rank

    Returns
    -------
    array or list of 3 tensors
        In the form of ``M``. Under a rank cap, arrays give Tucker tensors.

    Examples
    --------
    >>> grid = tld.Grid((500, 500, 500), 1 / 500)
    >>> m = tld.tenalg.normalise(tld.sample(lambda x, y, z: (x, y, 1 + z), grid), tol=1e-6)
    >>> round(sum(float(tld.tenalg.entries(part, (499, 200, 7))) ** 2 for part in m), 4)
    1.0
    """
    if backend.is_array(M) and M.ndim and M.shape[-1] == 3:
        (whole,) = (Dense([M]),) if M.ndim == 1 else parse_alike({"M": M})
        parts: list[Tensor] = [Dense([whole.dense()[..., c]]) for c in range(3)]
    elif isinstance(M, list | tuple) and len(M) == 3:
        parts = parse_alike({f"M[{index}]": part for index, part in enumerate(M)})
    else:
        raise ValueError("M must be an array of shape (..., 3), or a list of three components")
    if "complex" in (dtype := parts[0].dtype):
        raise ValueError(f"M must be real; got the complex dtype {dtype}")
    if any(isinstance(part, Dense) for part in parts):
        Recompression.of("tucker", tol, rank, parts[0].shape, dtype)  # which checks them
        results = _applied(_scaled_to_unit, parts, tol if rank else None, rank)
        return tl.stack(results, axis=-1) if backend.is_array(M) and not rank else results
    parts = balanced_together(parts)[0]
    size = total_norm(list(map(_orthonormal, parts))) / math.sqrt(math.prod(parts[0].shape))
    least = size * (1e-6 if dtype == "float32" else 1e-12)
    return _applied(lambda *arrays: unit_vectors(arrays, least), parts, tol, rank, dtype)


def unit_vectors(components: Sequence[Array], least: float = 0.0) -> list[Array]:
    """Divide vectors by their length, and give zero for those no longer than ``least``."""
    squares = total(each * each for each in components)
    is_empty = squares <= least * least
    factor = (squares > least * least) / (squares + is_empty) ** 0.5
    return [each * factor for each in components]


def _scaled_to_unit(*components: Array) -> list[Array]:
    """Do as `unit_vectors` for any sizes, whose squares could leave the dtype's range."""
    sizes = total(abs(backend.detach(each)) / 4 for each in components)
    return unit_vectors([each / (sizes + (sizes == 0)) for each in components])


def _applied(
    function: Callable[..., Sequence[Array]],
    tensors: Sequence[Tensor],
    tol: float | None,
    rank: Rank,
    dtype: str | None = None,
) -> list[Result]:
    shape, like, dtype = tensors[0].shape, tensors[0].like, dtype or tensors[0].dtype
    if any(isinstance(tensor, Dense) for tensor in tensors):
        exact = _checked(function, [tensor.dense() for tensor in tensors])
        for array in exact:
            if not backend.all_finite(array):
                raise NotFiniteError(np.argwhere(~np.isfinite(backend.to_host(array)))[0])
        return [finish_dense(Dense([array]), tol, rank) for array in exact]
    way_out = "apply the function to arrays, "
    refuse_gradient((array for tensor in tensors for array in tensor.arrays), "apply", way_out)
    if len(shape) > _HIGHEST_ORDER and math.prod(shape) > _AFFORDABLE:
        raise ValueError(
            f"apply cannot serve order {len(shape)}: factorised tensors of more than {_AFFORDABLE} "
            f"entries must have an order of at most {_HIGHEST_ORDER}"
        )
    goal, active = Recompression.of(result_format(tensors), tol, rank, shape, dtype), backend.name()

    def on_host(*arrays: np.ndarray) -> np.ndarray:
        with backend.using(active):
            found = _checked(function, [backend.from_host(each[0], like) for each in arrays])
            refuse_gradient(found, "apply", way_out)
            values = np.stack(list(map(backend.to_host, found)))
        return values.astype(double_of(values.dtype.name), copy=False)

    limits = goal.limits() if goal.tol else replace(goal.limits(), tol=1e-10)
    found = _projected(on_host, tensors, limits)
    core, _, *factors = found.tensor.map(lambda array: backend.from_host(array, like)).arrays
    is_complex = "complex" in backend.dtype_name(core)
    real = backend.dtype_name(backend.zeros((1,), like, dtype).real)
    goal = replace(goal, dtype=common_dtype([real, "complex64"]) if is_complex else real)
    parts = [Tucker([each, *factors]).astype(backend.dtype_name(core)) for each in core]
    allowed = (1 - BUDGET.storage - BUDGET.margin) * goal.working_tol * found.norm
    with serial_blas(core):
        left = max(allowed - found.error, allowed / 2)
        results, dropped = truncate(parts, goal.format, left, goal.caps, goal.dtype)
    reached = (found.error + dropped) / (found.norm or 1.0) + goal.rounding
    report_error(
        goal.tol, reached, goal.dtype, cap_cause(goal.caps) or "the result does not compress"
    )
    return list(map(goal.store, results))


def _projected(function: Entrywise, tensors: Sequence[Tensor], limits: SketchLimits) -> Projection:
    """Approximate a function on the host: from samples, or from all entries if they are few.

    They count as few up to a far larger number if the samples do not converge.
    """
    size = math.prod(tensors[0].shape)
    if size > _AFFORDABLE:
        inputs = [_orthonormal(tensor).map(backend.to_host) for tensor in tensors]
        with backend.using("numpy"), serial_blas(inputs[0].core):
            inputs = [with_components(each.core[None], each.factors) for each in inputs]
            found = entrywise(function, inputs, limits)
        if found.error <= limits.tol * found.norm or size > 16 * _AFFORDABLE:
            return found
    values = function(*(backend.to_host(evened(each).double().dense())[None] for each in tensors))
    if not np.isfinite(values).all():
        raise NotFiniteError(np.argwhere(~np.isfinite(values))[0][1:])
    with backend.using("numpy"):
        tucker, lost = compress(Dense([values]), limits)
    core = mode_product(tucker.core, tucker.factors[0], 0)
    return Projection(with_components(core, tucker.factors[1:]), lost)


def _orthonormal(tensor: Tensor) -> Tucker:
    return compress(evened(tensor), SketchLimits(NOISE))[0]


def _checked(function: Callable[..., Sequence[Array]], arrays: Sequence[Array]) -> list[Array]:
    """Call a user's function, and give each result the shape of its arguments and a float dtype."""
    with np.errstate(all="ignore"):  # what is not finite is reported by its index
        found = function(*arrays)
    like, results = arrays[0], []
    for value in found:
        array = value if tl.is_tensor(value) else backend.from_host(np.asarray(value), like)
        name = backend.dtype_name(array)
        if tuple(array.shape) not in ((), tuple(like.shape)) or name.startswith(("obj", "str")):
            raise ValueError(
                f"function must return numbers of its arguments' shape {tuple(like.shape)}; "
                f"got {name} of shape {tuple(array.shape)}"
            )
        if array.ndim == 0 or not name.startswith(("float", "complex")):
            kinds = [backend.dtype_name(like.real), *["complex64"] * ("complex" in name)]
            array = backend.cast(array, kind := common_dtype(kinds)) + backend.zeros(
                like.shape, like, kind
            )
        results.append(array)
    if not results:
        raise ValueError("function must return at least one array")
    return results
