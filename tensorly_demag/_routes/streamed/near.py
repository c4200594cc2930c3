"""The narrow terms of one block: the dense route, from the block and its halo to its targets."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import backend
from ..._geometry.grid import Grid, check_grid
from ..._geometry.placement import Variant
from ..._geometry.points import Points
from ..._kernel.interaction import Interaction
from ..._kernel.quadrature import Rule
from ..._kernel.quantities import Convolution
from ..dense.assembly import DenseKernel
from ..dense.route import DenseRoute
from ..engines import engine_for
from ..form import Form
from ..step import Request
from .runs import Run, assembled
from .tiling import Tiling

#: A process keeps this many kernels: two lengths of block along each of three axes.
_KEPT_KERNELS = 8


class Near(NamedTuple):
    """This small value describes the narrow terms, so that any worker can build their kernels."""

    nodes: tuple[float, ...]
    weights: tuple[float, ...]
    convolution: Convolution
    variant: Variant
    at_points: bool
    accuracy: float
    dtype: str

    @classmethod
    def of(cls, tiling: Tiling, dtype: str) -> Near | None:
        whole, (nodes, weights) = tiling.far.interaction, (tuple(v.tolist()) for v in tiling.narrow)
        kind = whole.convolution, whole.variant, isinstance(whole.target, Points)
        return cls(nodes, weights, *kind, tiling.far.accuracy, dtype) if nodes else None

    def kernel(self, runs: Sequence[Run]) -> DenseKernel:
        """Return the kernel of the block that these runs make up."""
        source = assembled([run.source for run in runs], as_points=False)
        target = assembled([run.target for run in runs], self.at_points)
        with _building, backend.using("numpy"):
            return _kernel(self, check_grid(source), target)


_building = threading.Lock()


@functools.lru_cache(_KEPT_KERNELS)
def _kernel(near: Near, grid: Grid, target: Grid | Points) -> DenseKernel:
    rule = Rule(np.array(near.nodes), np.array(near.weights))
    narrow = Interaction(grid, target, near.convolution, near.variant).only(rule)
    form, engine = Form("array", near.dtype, math.inf, "dense"), engine_for()
    offers = DenseRoute.offers(Request(narrow, form, near.accuracy, engine))
    # A worker has no planner, and chooses as that would between tables and the sum of terms.
    return min(offers, key=lambda route: engine.weighed(route.cost, narrow)).kernel
