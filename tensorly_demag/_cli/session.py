"""One command over many files."""

from __future__ import annotations

import functools
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .._core.extras import optional
from .._core.typing import OnEdge
from .._geometry.grid import Grid, check_grid
from .._geometry.points import Points
from .._interop.file_units import why_unfit
from .._operator.operator import DemagOperator
from ..io import FieldData
from ..io._formats import suffix_of
from .body import Body
from .inputs import Inputs, Record, records_of, why_other
from .outputs import Outputs
from .report import Picture, Report, Shown, picture_of


class Session:
    """What the files of one call share, the operator included while their grids agree."""

    def __init__(self, options: Namespace) -> None:
        self.records = records_of(options)
        self.options, self.inputs = options, Inputs(options)
        self.outputs = Outputs(options, [record.path for record in self.records])
        self.body = Body(options, self.inputs)
        self._operator = functools.lru_cache(maxsize=1)(DemagOperator)

    def operator(
        self, grid: Grid | Points, target: Grid | Points | None = None, on_edge: OnEdge = "raise"
    ) -> DemagOperator:
        grid = check_grid(grid)
        return self._operator(
            grid, self.options.tol, target, on_edge=on_edge, fill=self.body.on(grid)
        )

    def run(self, command: Callable[[Session, Path, FieldData], Shown], record: Record) -> Report:
        path, plot, drawn = record.path, self.options.plot, None
        if plot:
            optional("matplotlib.figure", "plot")
        is_body = path == self.options.fill and self.options.command == "factors"
        data = self.body.alone() if is_body else self.inputs.read(*record)
        if plot:
            if self.options.command in ("energy", "field", "potential", "phase"):
                self.inputs.require_magnetisation(path, data)
            drawn = self.outputs.destination(data.name, None if plot is True else plot, ".png")
        (text, facts), picture = command(self, path, data)
        if self.options.command not in ("info", "convert", "compress"):
            self.inputs.check_periodic(path, data.grid)
        if self.options.command != "info" and suffix_of(path) in (".npy", ".csv"):
            facts["shape"] = data.grid.shape  # such a file leaves room for a misunderstanding
            text += f"; read as {' x '.join(map(str, data.grid.shape))} cells"
        if data.time is not None:
            facts["time"] = data.time
            if record.segment is not None or path not in self.options.files:  # one of a series
                text = f"t = {data.time:g} s: {text}"
        if drawn is None:
            return Report(text, facts)
        self.outputs.draw(drawn, picture)
        return Report(f"{text}; drew {drawn}", facts | {"plot": str(drawn)})

    def picture(self, path: Path, data: FieldData) -> Picture:
        """Of a file's own values."""
        is_named = self.options.as_magnetisation or not why_other(path, data)
        return picture_of(data, bool(is_named) and not why_unfit(data))
