"""Real simulator output, with the energies and fields that OOMMF computed."""

import csv
import re

import numpy as np
import pytest

import tensorly_demag as tld

from .helpers import ROUTES, SHARED, error, host, native, needs_shared, on_grid

pytestmark = needs_shared
routes = pytest.mark.parametrize("method", [*ROUTES, "auto"])


def manifest():
    with open(SHARED / "ovf/MANIFEST.tsv") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}


def read(name):
    return tld.io.read_ovf(SHARED / "ovf" / name)


def test_every_file_has_its_grid_and_means():
    for name, row in manifest().items():
        if "unknown" in row["cell_m"]:
            with pytest.warns(UserWarning, match="meshunit is 'unknown'"):
                data = read(name)
        else:
            data = read(name)
        values = host(data.values)
        assert data.grid.shape == values.shape[:3] == tuple(map(int, row["nx_ny_nz"].split())), name
        assert np.allclose(data.grid.cell, np.array(row["cell_m"].split()[:3], float), 1e-12, 0), (
            name
        )
        means = np.array(row["mean_components"].split(), float)
        assert np.allclose(values.mean(axis=(0, 1, 2)), means, 0, 1e-11 * abs(values).max()), name


@routes
@pytest.mark.parametrize("name", ["sp4_sstate", "yoyo_wall", "pillar", "vortex_square"])
def test_energies(name, method):
    data, note = read(f"oommf_{name}.omf"), manifest()[f"oommf_{name}.omf"]["paired_reference"]
    Ms = 8e5 if "Ms=8e5" in note else None
    if name == "pillar":
        Ms = native(
            8e5 * on_grid(lambda x, y, z: [np.hypot(x - 1e-8, y - 1e-8) < 1e-8], data.grid)[..., 0]
        )
    energy = tld.demag_energy(data.values, data.grid, method=method, Ms=Ms)
    assert float(energy) == pytest.approx(float(re.match(r"E=(\S+)", note)[1]), rel=2e-8, abs=0)


def wave(x, y, z):
    m = np.stack([np.sin(x) + y + 2.3 * z, np.cos(x) + y + 1.3 * z, 0 * z])
    return m / np.linalg.norm(m, axis=0)


SOURCES = {
    "oommf_demag_vacuum.ohf": lambda x, y, z: 2e4 * wave(x, y, z) * (x * x + y * y < 25),
    "oommf_demag_film.ohf": lambda x, y, z: 8e5 * wave(x, y, z),
    "df_demag_sphere.omf": lambda x, y, z: (0 * x, 0 * x, 1.0 * (x * x + y * y + z * z < 100)),
}


@routes
@pytest.mark.parametrize("name", SOURCES)
def test_fields(name, method):
    data = read(name)
    M = on_grid(lambda *position: SOURCES[name](*np.multiply(position, 1e9)), data.grid)
    assert error(tld.demag_field(native(M), data.grid, method=method), host(data.values)) <= 2e-8
