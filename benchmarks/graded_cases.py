"""Switching fields on graded cells, beside finer cells and beside OOMMF."""

from functools import partial

import numpy as np
from scipy.constants import mu_0

from tests import grains

from . import oommf, oommf_magnet
from .common import label
from .turns import seconds, take_turns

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
    "A cube of 40 nm": grains.box(40),
    "A grain of 30 nm in a soft shell": grains.in_a_shell(30),
    "Two grains of 24 nm": grains.two_grains(24),
    "A soft layer on a grain of 24 nm": grains.thin_on_thick(24),
}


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


def _confirming(body, found):
    """OOMMF is told the answer on even cells. It only approaches that, and confirms it to 0.1%."""
    fields = np.outer(found * np.array([0.7, 0.9, 0.99, 0.999, 1.001]), body.direction)
    elapsed, _, mean, _ = oommf_magnet.solve(body.case(growth=1), 1e-5 * found, fields)
    if not (drops := -np.diff(mean[:, 2]))[-1] > 10 * drops[-2]:
        raise AssertionError(f"OOMMF's mean mz is {mean[:, 2]}")
    return elapsed


def beside_oommf(name, larger=None):
    """OOMMF cannot hold a cube with a ``larger`` edge, so that takes turns with the same runs."""
    bodies, fields = {name: SMALL[name]}, {}
    if larger:
        bodies[f"A cube of {larger:,} nm, beside OOMMF on the first"] = grains.box(larger)
    timers = {
        n: partial(seconds, lambda n=n: fields.update({n: bodies[n].switching_field()}))
        for n in bodies
    }
    even = SMALL[name].switching_field(growth=1)
    if oommf.Oommf.is_available():
        timers["OOMMF"] = partial(_confirming, SMALL[name], even)
    turns = take_turns(3, **timers)
    return [
        [
            n,
            label(body.case().grid.shape),
            f"{mu_0 * fields[n]:.4f} T",
            f"{mu_0 * even:.4f} T" * (n == name),
            turns.time(n),
            turns.ratio("OOMMF", n),
        ]
        for n, body in bodies.items()
    ]
