"""A C-shaped yoke with a gap, on a grid and, as ``python -m tests.yokes``, in finite elements.

Lengths are in millimetres. The frame is 48 wide and high and 12 thick, and has a gap of 8 in its
right leg. Its left leg holds a magnet, or passes through a coil.
"""

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld

CHI, SATURATION = 1000.0, 1.4e6
#: In two dimensions, this current density saturates the left leg.
DENSITY = 1.2e8


def parts(x, y):
    """The iron, the magnet's place, and the sense of a winding across the plane."""
    ring = np.maximum(abs(x), abs(y))
    iron = (ring < 24) & (ring > 12) & ~((x > 0) & (abs(y) < 4))
    side = abs(x + 18)
    return (
        iron,
        iron & (x < 0) & (abs(y) < 4),
        np.sign(x + 18) * (side > 8) * (side < 12) * (abs(y) < 8),
    )


def gap_field(degrees, drive, cell=1.0, depth=12, **options):
    """The mean B across the middle of the gap. Without a depth the yoke is endless along z."""
    turn, count = np.exp(1j * np.radians(degrees)), 2 * round((38 if degrees else 30) / cell)
    shape = (count, count, round((depth + 12) / cell) if depth else 1)
    grid = tld.Grid(shape, 1e-3 * cell, np.multiply(shape, -5e-4 * cell), "" if depth else "z")
    x, y, z = (1e3 * each for each in np.meshgrid(*grid.centres, indexing="ij"))
    at = (x + 1j * y) / turn
    iron, magnet, winding = parts(at.real, at.imag)
    is_within, along = abs(z) < (depth or 99) / 2, np.array([-turn.imag, turn.real, 0])
    if drive == "magnet":
        iron, options["remanence"] = iron & ~magnet, 1e6 * (magnet & is_within)[..., None] * along
    elif not depth:
        options["current"] = -DENSITY * winding[..., None] * np.array([0, 0, 1])
    else:
        u, radius = at.real + 18, np.hypot(at.real + 18, z)
        # Cells count by about their share, so that the coil is the same however it is turned.
        share = ((np.minimum(1.5 - abs(radius - 10.5), 8 - abs(at.imag))) / cell + 0.5).clip(0, 1)
        around = np.stack([z * turn.real, z * turn.imag, -u], -1) / radius[..., None]
        options["current"] = 1e7 * share[..., None] * around
    with tld._core.backend.using("numpy"):
        B = tld.solve_magnetostatics(grid, CHI * (iron & is_within), **options).B
    is_middle = (abs(at.real - 18) < 2) & (abs(at.imag) < 2) & (abs(z) < 2)
    return -float(B[is_middle].mean(0) @ along)


def by_finite_elements(refinements):
    """Solve for the vector potential of the endless, saturating yoke, with quadratic triangles."""
    import skfem
    from skfem.helpers import dot, grad

    line = np.r_[np.arange(0, 32, 2), 32 * 1.5 ** np.arange(12)]
    mesh = skfem.MeshTri.init_tensor(*[np.r_[-line[:0:-1], line]] * 2).refined(refinements)
    basis = skfem.Basis(mesh.scaled(1e-3), skfem.ElementTriP2())
    x, y = 1e3 * basis.global_coordinates().value
    iron, _, winding = parts(x, y)
    load = skfem.LinearForm(lambda v, w: -DENSITY * winding * v).assemble(basis)

    def reluctivity(b):
        q = 1 + CHI - CHI / SATURATION * b
        return np.where(iron, 2 / (q + np.sqrt(q * q + 4 * CHI / SATURATION * b)), 1)

    A = basis.zeros()
    for _ in range(200):
        g = grad(basis.interpolate(A))
        b = np.sqrt(dot(g, g)) + 1e-3
        nu, bend = reluctivity(b), (reluctivity(b * (1 + 1e-6)) - reluctivity(b)) / (1e-6 * b * b)
        matrix = skfem.BilinearForm(
            lambda u, v, w, nu=nu, bend=bend, g=g: (
                nu * dot(grad(u), grad(v)) + bend * dot(g, grad(u)) * dot(g, grad(v))
            )
        ).assemble(basis)
        held = skfem.LinearForm(lambda v, w, nu=nu, g=g: nu * dot(g, grad(v))).assemble(basis)
        step = skfem.solve(*skfem.condense(matrix, load - held, D=basis.get_dofs()))
        A += step / 2
        if abs(step).max() < 1e-7 * abs(A).max():
            break
    is_middle, slope = (abs(x - 18) < 2) & (abs(y) < 2), grad(basis.interpolate(A))[0]
    return mu_0 * np.average(slope, weights=basis.dx * is_middle)


if __name__ == "__main__":
    print(*map(by_finite_elements, (0, 1, 2)))
