"""Energies that OOMMF 2.1a0 computed for a state given by a formula."""

import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld

from .helpers import ROUTES, native


@pytest.mark.parametrize("method", [*ROUTES, "auto"])
@pytest.mark.parametrize(
    ("shape", "nanometres", "energy"),
    [
        ((60, 40, 3), (4, 5, 2), 2.686754375965737e-17),
        ((24, 24, 24), (2, 2, 2), 1.2109294731267781e-17),
        ((301, 75, 1), (5, 5, 10), 4.475591544469058e-16),
    ],
)
def test_energy(shape, nanometres, energy, method):
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in shape), indexing="ij")
    a, b = 7 * x + 3 * y * z, 1.2 + 2 * y + z
    m = np.stack([np.sin(b) * np.cos(a), np.sin(b) * np.sin(a), np.cos(b)], axis=-1)
    m *= (x * x + y * y < 0.23)[..., None]
    grid = tld.Grid(shape, np.multiply(nanometres, 1e-9))
    found = tld.demag_energy(native(m), grid, 1e-10, method=method, Ms=8e5)
    assert float(found) * 4e-7 * np.pi / mu_0 == pytest.approx(energy, rel=1e-9, abs=0)
