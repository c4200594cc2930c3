"""The ``compress`` command."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tensorly.tucker_tensor import TuckerTensor

from ... import io
from ..._core import backend
from ..._core.precision import DEFAULT_TOL
from ..._core.typing import Result
from ..._interop.file_units import components, root_mean_square
from ...decomposition import to_tucker
from ...io._formats import times_in
from ..report import Report, Shown, bytes_text, ranks_text, unit_name
from ..session import Session
from .convert import in_amperes

#: The tolerance above the noise of single precision, or of text with six or seven digits.
_SINGLE_TOL = 1e-5


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    output = session.outputs.destination(data.name, session.options.output, ".npz")
    if output.suffix.lower() != ".npz":
        raise ValueError(f"compress writes an archive, so {output} must end in .npz")
    data, tol = in_amperes(session, path, data), session.options.tol or DEFAULT_TOL
    tuckers = _compressed(components(data.values), tol)
    result = replace(data, values=tuckers if len(tuckers) > 1 else tuckers[0])
    session.outputs.write(output, result)
    before, after = _bytes_of(path, data), output.stat().st_size
    text = f"values {unit_name(data.unit)} at ranks {ranks_text(tuckers)}"
    text += f", from {bytes_text(before)} to {bytes_text(after)}; wrote {output}"
    facts = {
        "ranks": [t.rank for t in tuckers],
        "ratio": before / after,
        "input_bytes": before,
        "bytes": after,
        "unit": data.unit,
        "output": str(output),
    }
    if after >= before > 0:
        facts["advice"] = _advice(tuckers, tol, before, after)
        text += f"; {facts['advice']}"
    return Report(text, facts), session.picture(path, result)


def _bytes_of(path: Path, data: io.FieldData) -> int:
    """The size of the file. One of several times counts as its values in single precision."""
    if path.is_file() and times_in(path, None) == 1:
        return path.stat().st_size
    return 4 * math.prod(data.grid.shape) * len(components(data.values))


def _compressed(parts: Sequence[Result], tol: float) -> list[TuckerTensor]:
    """The tolerance is that of the whole field, so a faint component need not be resolved."""
    norms = [root_mean_square(part, ()) for part in parts]
    allowed = tol * math.hypot(*norms) / math.sqrt(len(parts))
    tols = [min(max(allowed / norm, 1e-15), 0.5) if norm else 0.5 for norm in norms]
    return list(map(to_tucker, parts, tols))


def _advice(tuckers: Sequence[TuckerTensor], tol: float, before: int, after: int) -> str:
    def size(tensors: Sequence[TuckerTensor]) -> int:
        return sum(backend.to_host(a).nbytes for t in tensors for a in (t.core, *t.factors))

    if tol >= _SINGLE_TOL:
        return "this does not pay: the state does not compress at this --tol"
    coarser = after - size(tuckers) + size(_compressed(tuckers, _SINGLE_TOL))
    return (
        "this does not pay: --tol 1e-5, which suits a file in single precision and drops its "
        f"rounding noise, gives about {bytes_text(coarser)}"
        if coarser < before
        else "this does not pay, nor would --tol 1e-5, which suits single precision"
    )
