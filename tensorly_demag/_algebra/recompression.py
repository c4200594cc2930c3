"""The second half of every recompression: truncate to what the caller asked for, or warn."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorly as tl
from tensorly.cp_tensor import CPTensor

from .._core.budget import BUDGET
from .._core.errors import cap_cause, report_error
from .._core.memory import CHUNK
from .._core.precision import NOISE, default_tol, rounding_of
from .._core.typing import Caps, Format, RandomState, Rank, Result
from .._core.validation import check_rank, check_seed, check_tol
from . import canonical
from .compress import Projection, compress
from .formats import CP, TT, Factorised, Tensor, Tucker, as_tucker
from .formats.cp import term_size
from .ranges import SketchLimits
from .rounding import Truncator, remainder, round_tt, round_tucker, tucker_to_tt
from .scale import stored
from .sums import rough_norm


def check_caps(rank: Rank, format: Format, shape: Sequence[int]) -> list[int] | None:
    """A rank cap as a list. TensorLy's fractions and its ``(1, ..., 1)`` for a train are taken."""
    order = len(shape)
    if (isinstance(rank, str) and rank == "same") or (isinstance(rank, float) and 0 < rank <= 1):
        validate = {"cp": tl.validate_cp_rank, "tt": tl.validate_tt_rank}
        sizes = tuple(map(float, shape))  # their product may overflow an integer
        found = validate.get(format, tl.validate_tucker_rank)(sizes, rank)
        rank = [max(int(value), 1) for value in np.atleast_1d(found)]
    if format == "tt" and isinstance(rank, Iterable) and not isinstance(rank, str):
        rank = list(rank)
        if len(rank) == order + 1 and rank[0] == rank[-1] == 1:
            rank = rank[1:-1]
    return check_rank(rank, {"cp": 1, "tt": order - 1}.get(format, order))


def sketch_limit(caps: Caps, format: Format) -> float:
    """The sketch size beyond which a capped result no longer improves."""
    return math.inf if caps is None else 2 * max(caps) ** (2 if format == "tt" else 1) + 24


def truncate(
    tensors: Sequence[Tucker | TT], format: Format, allowed: float, caps: Caps, dtype: str
) -> tuple[list[Factorised], float]:
    """Bring orthogonalised tensors to ``format`` within one shared absolute error."""
    if format == "cp":
        share, cap = allowed / math.sqrt(len(tensors)), caps[0] if caps else None
        pairs = [_to_cp(as_tucker(tensor), share, cap, rounding_of(dtype)) for tensor in tensors]
        return [cp for cp, _ in pairs], math.hypot(*(error for _, error in pairs))
    truncator = Truncator(allowed, len(tensors) * (tensors[0].order - (format == "tt")))
    results: list[Factorised] = []
    for tensor in tensors:
        if isinstance(tensor, TT):
            results.append(round_tt(tensor, truncator, caps))
        else:
            results.append(
                (tucker_to_tt if format == "tt" else round_tucker)(tensor, truncator, caps)
            )
    return results, truncator.spent


def _to_cp(tucker: Tucker, allowed: float, cap: int | None, rounding: float) -> tuple[CP, float]:
    cp, error = canonical.expand_orthogonally(tucker, allowed, cap)
    return (cp, error) if error <= allowed else canonical.fit(tucker, allowed, cap, None, rounding)


@dataclass(frozen=True)
class Recompression:
    """The format, accuracy and dtype that a caller wants of a toolbox result."""

    format: Format
    tol: float | None
    caps: list[int] | None
    dtype: str
    seed: int
    #: What is being recompressed was divided by two to this power.
    exponent: int

    @classmethod
    def of(
        cls,
        format: Format,
        tol: float | None,
        rank: Rank,
        shape: Sequence[int],
        dtype: str,
        random_state: RandomState = None,
        exponent: int = 0,
    ) -> Recompression:
        tol, caps = check_tol(tol), check_caps(rank, format, shape)
        if tol is None and caps is None:
            tol = default_tol(dtype)
        return cls(format, tol, caps, dtype, check_seed(random_state), exponent)

    def store(self, tensor: Tensor) -> Result:
        """A result at its true size, in TensorLy's container."""
        return stored(tensor, self.exponent, self.dtype).export()

    @property
    def rounding(self) -> float:
        return rounding_of(self.dtype)

    @property
    def working_tol(self) -> float:
        """The relative error to aim for, before the result is stored in its dtype."""
        return max((self.tol or 0.0) - self.rounding, self.rounding, NOISE)

    def limits(self, scale: float = 0.0) -> SketchLimits:
        """How far to resolve the projection; ``scale`` is the size of any terms that may cancel."""
        limit = sketch_limit(self.caps, self.format)
        start = 32 if self.tol else int(limit)
        tol, floor = BUDGET.projection * self.working_tol, 0.1 * NOISE * scale
        return SketchLimits(tol, floor, start, limit, seed=self.seed)

    def allowed(self, projection: Projection) -> float:
        """The absolute error that is left for truncation."""
        total = self.working_tol * projection.norm
        return max(remainder(total, projection.error), min(projection.error, total) / 2)

    def deliver(self, projection: Projection) -> Result:
        """Truncate a projection and hand it over in TensorLy's container."""
        allowed = self.allowed(projection)
        (result,), error = truncate(
            [projection.tensor], self.format, allowed, self.caps, self.dtype
        )
        self.report(projection, error)
        return self.store(result)

    def fit_cp(self, tensor: Tensor) -> tuple[CPTensor, float]:
        """The shortest CP form found, in TensorLy's container, and its relative error."""
        cap = self.caps[0] if self.caps else None
        if isinstance(tensor, CP) and canonical.is_too_large_to_fit(tensor):
            cp, reached = canonical.select_terms(tensor.double(), self.working_tol / 2, cap)
            if (
                reached <= self.working_tol
                or math.prod(map(min, tensor.shape, tensor.widths)) > CHUNK
            ):
                reached += self.rounding * max(term_size(cp) / (rough_norm(cp) or 1.0), 1)
                report_error(self.tol, reached, self.dtype, cap_cause(self.caps) or "terms cancel")
                return self.store(cp), reached
        tucker, lost = compress(tensor, self.limits())
        # A smaller core makes each sweep cheaper, and nothing this faint could be fitted anyway.
        faint = max(0.1 * self.working_tol, NOISE) * Projection(tucker, lost).norm
        truncator = Truncator(faint, tucker.order)
        tucker = round_tucker(tucker, truncator)
        projection = Projection(tucker, math.hypot(lost, truncator.spent))
        known = tensor.double() if isinstance(tensor, CP) else None
        allowed = self.allowed(projection)
        cp, error = canonical.fit(tucker, allowed, cap, known, self.rounding, self.seed)
        reached = self.report(Projection(tucker, 0.0) if cp is known else projection, error)
        return self.store(cp), reached

    def report(self, projection: Projection, error: float) -> float:
        """The relative error reached, with a warning if a cap or the dtype made it miss."""
        reached = math.hypot(projection.error, error) / (projection.norm or 1.0) + self.rounding
        report_error(self.tol, reached, self.dtype, cap_cause(self.caps))
        return reached
