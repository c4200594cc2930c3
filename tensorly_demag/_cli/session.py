"""One command over many files."""

from __future__ import annotations

import functools
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .._core.extras import optional
from .._operator.operator import DemagOperator
from ..io import FieldData
from .inputs import Inputs
from .outputs import Outputs
from .report import Report, Shown


class Session:
    """What the files of one call share, the operator included while their grids agree."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.inputs, self.outputs = options, Inputs(options), Outputs(options)
        self.operator = functools.lru_cache(maxsize=1)(DemagOperator)

    def run(self, command: Callable[[Session, Path, FieldData], Shown], path: Path) -> Report:
        plot, picture = self.options.plot, None
        if plot:
            optional("matplotlib.figure", "plot")
            picture = self.outputs.destination(
                path, plot if isinstance(plot, Path) else None, ".png"
            )
        report, shown, name = command(self, path, self.inputs.read(path))
        if picture is None:
            return report
        self.outputs.draw(picture, shown, name)
        return Report(f"{report.text}; drew {picture}", report.facts | {"plot": str(picture)})
