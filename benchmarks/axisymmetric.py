"""Finite elements for round devices, as a reference. It needs scikit-fem."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0


def _edges(planes, finest):
    """Cells grow away from each plane, and from the last ones to a hundred times their span."""
    planes = np.unique(planes)
    steps = np.cumsum(finest * 1.7 ** np.arange(80))
    far = steps[steps < 100 * np.ptp(planes)]
    found = [planes, planes[-1] + far, planes[0] - far]
    for low, high in itertools.pairwise(planes):
        own = steps[steps < 0.45 * (high - low)]
        found += [low + own, high - own, [(low + high) / 2]]
    return np.unique(np.concatenate(found))


class Found(NamedTuple):
    #: Its derivative along a move, at constant currents, is the force.
    coenergy: float
    linkage: float


def solve(rings, finest=1e-5):
    """Solve for the vector potential of `tests.devices.Ring`s, with quadratic elements."""
    import skfem

    radii = _edges([0, *(r for ring in rings for r in ring.radii)], finest)
    heights = _edges([z for ring in rings for z in ring.heights], finest)
    basis = skfem.Basis(
        skfem.MeshQuad.init_tensor(radii[radii >= 0], heights), skfem.ElementQuad2()
    )
    r, z = basis.global_coordinates().value
    nu, M, J = np.ones(r.shape), np.zeros(r.shape), np.zeros(r.shape)
    for (inner, outer), (low, high), chi, remanence, current in rings:
        inside = (inner < r) & (r < outer) & (low < z) & (z < high)
        nu[inside], M[inside], J[inside] = 1 / (1 + chi), remanence, current

    def along(u):
        return u.grad[0] + u / r

    def form(u, v, _):
        return 2 * np.pi * r * nu * (along(u) * along(v) + u.grad[1] * v.grad[1])

    coils = skfem.LinearForm(lambda v, _: 2 * np.pi * r * J * v).assemble(basis)
    magnets = skfem.LinearForm(lambda v, _: 2 * np.pi * r * nu * M * along(v)).assemble(basis)
    matrix = skfem.BilinearForm(form).assemble(basis)
    A = skfem.solve(*skfem.condense(matrix, coils + magnets, D=basis.get_dofs()))
    return Found(mu_0 * A @ (coils + magnets) / 2, mu_0 * A @ coils)


def pull(rings, step=2e-6):
    """The force on the last ring along the axis, from the change of the coenergy."""
    *others, last = rings
    up, down = (
        solve([*others, last._replace(heights=np.add(last.heights, by))]).coenergy
        for by in (step, -step)
    )
    return (up - down) / (2 * step)
