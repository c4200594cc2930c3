"""The operator as matrices: sums of Kronecker products, and a SciPy ``LinearOperator``."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._algebra.fields import Components
from .._core import backend
from .._core.memory import check_fits
from .._core.typing import Array, LinearMap
from .._geometry.points import is_scattered
from .._kernel.interaction import Interaction, decade
from .._kernel.singularities import singular_targets
from .._planner.task import Task
from .evaluation import as_array

KroneckerForm: TypeAlias = list[list[tuple[Array, list[Array]]]]


def as_kronecker(interaction: Interaction, tol: float) -> KroneckerForm:
    if is_scattered(interaction.target):
        raise ValueError("scattered points have no Kronecker form: use linear_operator")
    singular_targets(interaction, None, 0.0, may_be_nan=False)
    like = backend.from_host(np.zeros(1))
    kernel = interaction.kernel(decade(tol / 100), like)
    matrices = {}
    for p, axis in enumerate(kernel.axes):
        shape = (len(kernel.weights), axis.target, axis.source)
        check_fits((9, *shape), "float64", like, "the Kronecker form", "use linear_operator")
        for order in {coupling.orders[p] for coupling in kernel.convolution.couplings}:
            matrices[p, order] = axis.apply(order, backend.eye(axis.source, like))
    # A pair without a coupling has no terms.
    absent = (
        kernel.weights[:0],
        [matrices[key][:0] for key in enumerate(kernel.reaching[0][0].orders)],
    )
    form = [[absent] * kernel.convolution.inputs for _ in kernel.reaching]
    for a, b, sign, orders in kernel.convolution.couplings:
        form[a][b] = sign * kernel.weights, [matrices[key] for key in enumerate(orders)]
    return form


def as_linear_operator(
    interaction: Interaction, task_for: Callable[[Components], Task], weighted: LinearMap | None
) -> LinearOperator:
    """``weighted`` multiplies each cell of the source by a number, if it is given."""
    singular_targets(interaction, None, 0.0, may_be_nan=False)
    shapes = interaction.output_shape, interaction.input_shape

    def apply(is_transpose: bool, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return apply(is_transpose, vector.real) + 1j * apply(is_transpose, vector.imag)
        way, shape = (
            interaction.adjoint() if is_transpose else interaction,
            shapes[not is_transpose],
        )
        shape = (*shape[:-1], 1, 1)[:3] + shape[-1:]  # scattered points stand in a line
        array = backend.from_host(np.asarray(vector).reshape(shape), dtype="float64")
        array = weighted(array) if weighted and not is_transpose else array
        task = replace(task_for(Components.of_array(array, "the vector")), interaction=way)
        result = as_array(task)
        return backend.to_host(weighted(result) if weighted and is_transpose else result).ravel()

    return LinearOperator(
        tuple(map(math.prod, shapes)),
        matvec=partial(apply, False),
        rmatvec=partial(apply, True),
        dtype=float,
    )
