"""Where results go. No input is ever replaced, and no other file unasked."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from .. import io
from .._core.extras import optional
from .._geometry.grid import check_grid
from .._interop.plotting import plot_slice
from ..io._atomic import atomic_write


class Outputs:
    def __init__(self, options: Namespace) -> None:
        self._options = options
        given = [*options.files, *([options.Ms] if isinstance(options.Ms, Path) else [])]
        self._taken = {path.resolve() for path in given}

    def destination(self, source: Path, chosen: Path | None, suffix: str) -> Path:
        """Where to write, checked before any work is done."""
        if chosen is None or chosen.is_dir():
            stem = Path(source.name.removesuffix(".gz")).stem
            chosen = (chosen or Path()) / f"{stem}_{self._options.command}{suffix}"
        if chosen.resolve() in self._taken:
            raise ValueError(
                f"{chosen} is an input, or another file's output, and is left as it is"
            )
        if chosen.exists() and not self._options.force:
            raise FileExistsError(f"{chosen} exists: pass --force to replace it")
        return chosen

    def write(self, path: Path, data: io.FieldData) -> None:
        if path.suffix.lower() == ".npz":
            io.save(path, data.values, data.grid, data.unit, title=data.title)
        else:
            io.write_ovf(path, data.values, check_grid(data.grid), data.unit, title=data.title)
        self._taken.add(path.resolve())

    def draw(self, path: Path, data: io.FieldData, name: str) -> None:
        figure = optional("matplotlib.figure", "plot").Figure(layout="constrained")
        plot_slice(data.values, data.grid, name=name, unit=data.unit, ax=figure.subplots())
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
        self._taken.add(path.resolve())
