"""The ``compress`` command."""

from __future__ import annotations

import math
from pathlib import Path

from ... import io, tenalg
from ..._core.backend import is_array
from ..._core.precision import DEFAULT_TOL
from ...decomposition import to_tucker
from ..inputs import components
from ..report import Report, Shown, as_shown, ranks_text, unit_name
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    output = session.outputs.destination(path, session.options.output, ".npz")
    if output.suffix.lower() != ".npz":
        raise ValueError(f"compress writes an archive, so {output} must end in .npz")
    parts, unit = components(data.values), data.unit
    if session.options.Ms is not None:
        Ms, unit = session.inputs.saturation(data), "A/m"
        parts = [
            tenalg.hadamard(p, Ms) if is_array(Ms) else tenalg.add([p], weights=[float(Ms or 1.0)])
            for p in parts
        ]
    # The tolerance is that of the whole field, so a faint component need not be resolved.
    norms = [float(tenalg.norm(part)) for part in parts]
    allowed = (session.options.tol or DEFAULT_TOL) * math.hypot(*norms) / math.sqrt(len(parts))
    tols = [min(max(allowed / norm, 1e-15), 0.5) if norm else 0.5 for norm in norms]
    tuckers = [to_tucker(part, tol) for part, tol in zip(parts, tols)]
    result = io.FieldData(tuckers if len(parts) > 1 else tuckers[0], data.grid, unit, data.title)
    session.outputs.write(output, result)
    stored = sum(math.prod(a.shape) for t in tuckers for a in (t.core, *t.factors))
    ratio = len(parts) * math.prod(data.grid.shape) / stored
    text = f"values {unit_name(unit)} at ranks {ranks_text(tuckers)}"
    text += f", compression ratio {ratio:.3g}; wrote {output}"
    facts = {
        "ranks": [t.rank for t in tuckers],
        "ratio": ratio,
        "unit": unit,
        "output": str(output),
    }
    return Report(text, facts), *as_shown(result)
