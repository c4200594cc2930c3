"""The ``energy`` command."""

from __future__ import annotations

from pathlib import Path

from ... import io
from ..report import Report, Shown, as_shown
from ..session import Session


def run(session: Session, path: Path, data: io.FieldData) -> Shown:
    Ms = session.inputs.saturation(data)
    energy = float(session.operator(data.grid, session.options.tol).energy(data.values, Ms))
    return Report(f"{energy:.10e} J", {"energy": energy, "unit": "J"}), *as_shown(data)
