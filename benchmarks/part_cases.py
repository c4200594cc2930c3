"""The errors of iron from parts, against closed forms, finite elements and measurements."""

import numpy as np
from scipy.constants import mu_0

from tests import devices
from tests.devices import MM

from . import axisymmetric
from .common import label


def _closed_forms():
    def shell(inner):
        return devices.sphere(25, inner=inner).H[12, 12, 12, 2] / devices.in_a_shell(inner)

    for name, ratio in {
        "B in a sphere, 25": devices.sphere(25).B[12, 12, 12, 2] / (mu_0 * 3003 / 1003),
        "M of a sphere of χ = 3, 25": devices.sphere(25, 3).M[..., 2].mean() * 4 / np.pi,
        "H in a shell of radii 3 to 4, 25": shell(0.75),
        "H in a shell of radii 49 to 50, 25": shell(0.98),
        "Shielding by a tube of radii 49 to 50 and χ = 50,000, 100": devices.tube(100),
    }.items():
        yield f"{name} cells across", ratio


def _pull(rings, finest):
    result, parts = devices.solved(rings, 0.5 * MM, finest)
    ratio = result.force(parts[-1])[2] / axisymmetric.pull(rings)
    return result, parts, f"{label(result.M.shape[:3])} cells", ratio


def _devices():
    for gap in (0.1, 0.2, 0.4):
        *_, cells, ratio = _pull(devices.pot(gap), gap * MM / 4)
        yield f"Pull of a pot magnet across {gap} mm, {cells}", ratio
    result, parts, cells, ratio = _pull(rings := devices.cored_coil(), MM / 4)
    linkage = result.linkage(parts[1]) / axisymmetric.solve(rings).linkage
    yield f"Linkage of a coil with a core, {cells}", linkage
    yield "Its pull on a plate", ratio
    most = max(abs(devices.motor(80, angle)) for angle in np.linspace(0, np.pi, 12, False))
    work = "Cogging in a linear, slotless stator over the working torque, with 8 cells in the gap"
    yield work, 1 + most / abs(devices.motor(80, 0.3, 5e6))
    for turns in (980, 5020):
        pull = devices.team_20(turns, 0.75 * MM, tol=1e-3)
        yield f"TEAM problem 20 at {turns} ampere-turns", -pull / devices.TEAM_20[turns]


def errors():
    found = (*_closed_forms(), *_devices())
    rows = ([work, f"{ratio - 1:+.1%}".replace("-", "\u2212")] for work, ratio in found)
    return [["Result", "Error"], *rows]
