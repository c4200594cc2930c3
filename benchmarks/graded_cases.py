"""Graded cells: the field, and switching fields beside finer cells and beside OOMMF."""

import math
from functools import partial

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._core.threads import default_threads
from tests import grains

from . import oommf, oommf_magnet
from .common import MS, A, distance, duration, figure, label, noise, once, race, row

BODIES = {
    "A plate": grains.box(400, 200, 50),
    "A column, 45° off": grains.box(60, 60, 500, direction=grains.against(45, 30)),
    "A cube, 80° off": grains.box(200, direction=grains.against(80, 45)),
    "A cube, along its axis": grains.box(100, direction=grains.against(0)),
    "A grain in a soft shell": grains.in_a_shell(100),
    "Two grains": grains.two_grains(100),
    "A soft layer on a grain": grains.thin_on_thick(100),
}
SMALL = {
    "A cube": grains.box(40),
    "A grain in a soft shell": grains.in_a_shell(30),
    "Two grains": grains.two_grains(24),
    "A soft layer on a grain": grains.thin_on_thick(24),
}


def _plain_sum(operator):
    """The Kronecker sum with 21 products for each Gaussian, as NumPy's plain products."""
    form, shape = operator.kronecker(), operator.grid.shape
    pairs = [(a, b, [(a == p) + (b == p) for p in range(3)]) for a, b in np.ndindex(3, 3)]
    tables = {(p, orders[p]): form[a][b][1][p] for a, b, orders in pairs for p in range(3)}

    def field(M):
        H = np.zeros((3, shape[0], shape[1] * shape[2]))
        for k, weight in enumerate(form[0][0][0]):
            first = {(b, orders[2]) for _, b, orders in pairs}
            first = {(b, o): M[b].reshape(-1, shape[2]) @ tables[2, o][k].T for b, o in first}
            second = {}
            for a, b, (x, y, z) in pairs:
                second[a, x] = second.get((a, x), 0) + tables[1, y][k] @ first[b, z].reshape(shape)
            for (a, x), part in second.items():
                H[a] += weight * tables[0, x][k] @ part.reshape(shape[0], -1)
        return H

    return field


def field(edge):
    """The peak is that of one large product in float32, on all cores."""
    grid = grains.box(edge).case().grid
    M, operator = noise(grid.shape), tld.DemagOperator(grid, 1e-4, method="dense")
    square, products, plan = np.ones((1500, 1500), "float32"), 0, operator.plan(M)
    times = race(
        5,
        ours=partial(operator.field, M),
        plain=partial(_plain_sum(operator), np.moveaxis(M, 3, 0).copy()),
        peak=partial(np.matmul, square, square),
    )
    step = plan._prepared.step(plan._prepared.goal.accuracy, "float64")
    for batch in step.kernel.convolver._batches:
        count, source, target = batch.first[0].shape
        products += count * sum(
            times * source ** (3 - p) * target ** (p + 1) for p, times in enumerate((6, 9, 6))
        )
    share = products / times["ours"] / (len(square) ** 3 / times["peak"])
    measured = (
        f"{duration(times['ours'])}, {figure(times['plain'] / times['ours'])} times as quick as "
        f"the plain sum, at {share:.0%} of the peak of {default_threads()} cores"
    )
    error = distance(operator.field(M), tld.demag_field(M, grid, 1e-10))
    return [row(f"One field at tol 1e-4, {label(grid.shape)} cells", measured, error, 1e-4)]


def cube(edge):
    found, elapsed = once((body := grains.box(edge)).switching_field)
    work = f"A cube of {edge:,} nm, {label(body.case().grid.shape)} cells"
    return [row(work, f"{mu_0 * found:.4f} T in {duration(elapsed)}")]


def _refined(name):
    """Each body is solved again with cells of half the size, and with a gentler growth."""
    body = BODIES[name]
    found = body.switching_field()
    others = [body.switching_field(tol=3e-4, **each) for each in ({"cell": 0.5}, {"growth": 1.2})]
    sides = label([own[-1] for own in body.planes])
    work = f"{name}, {sides} nm, {label(body.case().grid.shape)} cells"
    moves = [each / found - 1 for each in others]
    measured = (
        f"{mu_0 * found:.4f} T; {moves[0]:+.2%} with half the cell, "
        f"{moves[1]:+.2%} with a growth of 1.2"
    )
    return [work.replace(" x ", " \u00d7 "), measured]


def refinements():
    return [["Body", "Switching field"], *map(_refined, BODIES)]


def beside_oommf(name):
    """OOMMF is told the answer on even cells. It only approaches that, and confirms it to 0.1%."""
    (found, ours), even = once(SMALL[name].switching_field), SMALL[name].case(growth=1)
    graded, found = found, SMALL[name].switching_field(growth=1)
    measured = f"{mu_0 * graded:.4f} T in {duration(ours)}; {mu_0 * found:.4f} T on even cells"
    if oommf.Oommf.is_available():
        fields = np.outer(found * np.array([0.7, 0.9, 0.99, 0.999, 1.001]), SMALL[name].direction)
        theirs, _, mean, _ = oommf_magnet.solve(even, 1e-5 * found, fields)
        if not (drops := -np.diff(mean[:, 2]))[-1] > 10 * drops[-2]:
            raise AssertionError(f"{name}: OOMMF's mean mz is {mean[:, 2]}")
        measured += f", which OOMMF confirms in {duration(theirs)} ({figure(theirs / ours)} times)"
    return [row(f"{name}, beside {label(even.grid.shape)} even cells", measured)]


def vortex():
    """A disk of permalloy, 800 nm wide and 20 nm thick, and the square around it."""
    rows, planes = [], ([-4e-7, 0, 4e-7], [-4e-7, 0, 4e-7], [-1e-8, 1e-8])
    for name, fill in (("square", None), ("disk", tld.shapes.Cylinder(4e-7, 2e-8))):

        def relaxed(fill=fill, **options):
            grid = tld.Grid.graded(*planes, (2.5e-9, 2.5e-9, 2e-8), **options)
            x, y, _ = np.meshgrid(*grid.centres, indexing="ij")
            m = np.stack([-y, x, 1e-8 * np.exp(-(x * x + y * y) / 4e-16)], 3)
            return grid.shape, tld.Magnet(grid, MS, A, fill=fill).relax(m).energy

        (shape, energy), ours = once(partial(relaxed, growth=1.2, largest=1.2e-8))
        (even, exact), theirs = once(partial(relaxed, growth=1))
        measured = (
            f"{duration(ours)}, and {duration(theirs)} on {math.prod(even) / math.prod(shape):.0f} "
            f"times as many even cells; the energy differs by {energy / exact - 1:+.2%}"
        )
        rows.append(row(f"A vortex in a soft {name} of 800 nm, {label(shape)} cells", measured))
    return rows
