"""Iron from parts: errors and times, against closed forms, finite elements and measurements."""

from functools import partial

import numpy as np
from scipy.constants import mu_0

from tests import devices
from tests.devices import MM

from . import axisymmetric
from .common import cost, duration, label, once, row


def _row(work, measured, ratio):
    return [work, measured, f"{ratio - 1:+.1%}".replace("-", "\u2212")]


def closed_forms():
    def shell(inner):
        return devices.sphere(25, inner=inner).H[12, 12, 12, 2] / devices.in_a_shell(inner)

    cases = {
        "B in a sphere, 25": lambda: devices.sphere(25).B[12, 12, 12, 2] / (mu_0 * 3003 / 1003),
        "M of a sphere of χ = 3, 25": lambda: devices.sphere(25, 3).M[..., 2].mean() * 4 / np.pi,
        "H in a shell of radii 3 to 4, 25": partial(shell, 0.75),
        "H in a shell of radii 49 to 50, 25": partial(shell, 0.98),
        "Shielding by a tube of radii 49 to 50 and χ = 50,000, 100": partial(devices.tube, 100),
    }
    found = {name: once(case) for name, case in cases.items()}
    return [_row(f"{name} cells across", duration(t), ratio) for name, (ratio, t) in found.items()]


def _pull(rings, finest):
    result, parts = devices.solved(rings, 0.5 * MM, finest)
    return result, parts, result.force(parts[-1])[2]


def pot(gap):
    (result, _, pull), elapsed = once(partial(_pull, devices.pot(gap), gap * MM / 4))
    work = f"Pull of a pot magnet across {gap} mm, {label(result.M.shape[:3])} cells"
    return [
        _row(
            work,
            f"{-pull:.0f} N in {duration(elapsed)}",
            pull / axisymmetric.pull(devices.pot(gap)),
        )
    ]


def coil():
    (result, parts, pull), elapsed = once(partial(_pull, rings := devices.cored_coil(), MM / 4))
    work = f"Linkage of a coil with a core, {label(result.M.shape[:3])} cells"
    return [
        _row(work, duration(elapsed), result.linkage(parts[1]) / axisymmetric.solve(rings).linkage),
        _row("Its pull on a plate", "", pull / axisymmetric.pull(rings)),
    ]


def cogging():
    working, elapsed = once(partial(devices.motor, 80, 0.3, 5e6))
    most = max(abs(devices.motor(80, angle)) for angle in np.linspace(0, np.pi, 12, False))
    work = "Cogging in a slotless stator over the working torque, with 8 cells in the gap"
    return [_row(work, duration(elapsed), 1 + most / abs(working))]


def team_20(turns):
    pull, elapsed = once(partial(devices.team_20, turns, 0.75 * MM, tol=1e-3))
    work = f"TEAM problem 20 at {turns} ampere-turns, tol 1e-3"
    return [_row(work, f"{-pull:.1f} N in {duration(elapsed)}", -pull / devices.TEAM_20[turns])]


def size(n):
    return [row(f"A sphere on {n}³ cells", cost(once(partial(devices.sphere, n))[1]))]
