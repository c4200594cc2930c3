"""Soft materials, beside magpylib-material-response."""

from functools import partial

import numpy as np

import tensorly_demag as tld

from .common import duration, label, once, row

TOL = 1e-6


def _ours(shape, susceptibility, applied):
    operator = tld.DemagOperator(tld.Grid(shape, 1e-3), TOL)
    return operator.magnetise(susceptibility, applied)


def cube():
    import magpylib
    from magpylib_material_response import demag, meshing

    n, susceptibility = 32, 1000.0
    body = magpylib.magnet.Cuboid(dimension=(1, 1, 1), polarization=(0, 0, 0))
    cells = meshing.mesh_Cuboid(body, (n, n, n))
    for cell in cells:
        cell.H_ext = (0, 0, 1.0)
    M, ours = once(partial(_ours, (n, n, n), susceptibility, (0, 0, 1.0)))
    solved, theirs = once(partial(demag.apply_demag, cells, susceptibility, interaction="newell"))
    mean = np.mean([cell.polarization[2] for cell in solved.sources_all])
    measured = f"{duration(ours)}, and {duration(theirs)} in magpylib-material-response"
    work = f"Set-up and ``magnetise`` of a cube of {n}³ cells, χ = 1000, tol 1e-6"
    return [row(work, measured, abs(mean / M[..., 2].mean() - 1), 1e-3)]


def plate():
    shape = (300, 200, 8)
    elapsed = once(partial(_ours, shape, 1000.0, (1.0, 0, 0)))[1]
    work = f"Set-up and ``magnetise`` of a plate of {label(shape)} cells, χ = 1000, tol 1e-6"
    return [row(work, duration(elapsed))]
