import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag._core import memory

from . import exact
from .helpers import error, native, noise

df = pytest.importorskip("discretisedfield")
GRID = tld.Grid((5, 4, 3), (2e-9, 1e-9, 3e-9), (-4e-9, 0, 1e-9))


def mesh(**options):
    return df.Mesh(p1=GRID.origin, p2=[edges[-1] for edges in GRID.edges], n=GRID.shape, **options)


@exact.needs_extended
def test_field_in_field_out():
    values, valid = 8e5 * noise(GRID.shape), noise(GRID.shape, 1)[..., 0] < 1
    M = df.Field(mesh(), nvdim=3, value=values, valid=valid)
    values = values * valid[..., None]
    expected = exact.uniform_field(values, GRID.cell)
    for H in (tld.demag_field(M), tld.DemagOperator(GRID).field(M)):
        assert (H.mesh, H.unit) == (M.mesh, "A/m")
        assert error(H.array, expected) < 1e-8
    phi = tld.scalar_potential(M, Ms=df.Field(mesh(), nvdim=1, value=2))
    assert error(phi.array[..., 0], 2 * exact.point_potential(values, GRID, GRID)) < 1e-8
    energy = -mu_0 / 2 * 6e-27 * np.vdot(values, expected)
    assert float(tld.demag_energy(M)) == pytest.approx(energy, rel=1e-8, abs=0)
    above = tld.Grid((2, 2, 1), 1e-9, (0, 0, 2e-8))
    assert tld.demag_field(M, target=above).mesh.region.pmin == pytest.approx(
        above.origin, abs=1e-20
    )


def test_three_times_the_array_of_a_file_must_fit(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "CHUNK", 0)  # or so small an array would always be let through
    df.Field(mesh(), nvdim=3, value=(M := noise(GRID.shape))).to_file(tmp_path / "m.h5")
    limit(1.1 * 3 * M.nbytes / 0.8)
    assert error(tld.io.read(tmp_path / "m.h5").values, M) == 0
    limit(0.9 * 3 * M.nbytes / 0.8)
    with pytest.raises(MemoryError, match="the test's limit"):
        tld.io.read(tmp_path / "m.h5")


def test_the_mesh_brings_its_boundary_conditions():
    M = df.Field(mesh(bc="xy"), nvdim=3, value=(1, 2, 3))
    assert tld.demag_field(M).mean() == pytest.approx([0, 0, -3], abs=1e-10)
    for grid in (GRID, tld.Grid(GRID.shape, 1e-9, periodic="xy")):
        with pytest.raises(ValueError, match="M lies on"):
            tld.demag_field(M, grid)


@pytest.mark.parametrize("encoding", ["binary8", "binary4", "text"])
@pytest.mark.parametrize("count", [1, 3])
def test_discretisedfield_reads_what_we_write(count, encoding, tmp_path):
    values = noise(GRID.shape)[..., :count]
    tld.io.write_ovf(tmp_path / "a.ovf", native(values), GRID, title="a\nb", encoding=encoding)
    field = df.Field.from_file(tmp_path / "a.ovf")
    assert field.mesh.allclose(mesh())
    assert field.unit == "A/m"
    assert error(field.array, values) < (1e-7 if "4" in encoding else 1e-15)


def test_components_come_back_in_the_order_given():
    values, names = noise(GRID.shape), {"vdims": ["a", "b", "c"]}
    mapping = {"a": "y", "b": "z", "c": "x"}
    M = df.Field(mesh(), nvdim=3, value=values[..., [1, 2, 0]], vdim_mapping=mapping, **names)
    H = tld.demag_field(M)
    assert (H.vdims, H.vdim_mapping) == (M.vdims, mapping)
    assert error(tld.demag_field(native(values), GRID), H.array[..., [2, 0, 1]]) == 0
    unnamed = df.Field(mesh(), nvdim=3, value=values, vdims=[], vdim_mapping={})
    assert error(tld.demag_field(unnamed).array, H.array[..., [2, 0, 1]]) == 0


def test_a_periodic_target_keeps_its_boundary_condition():
    M = df.Field(mesh(bc="x"), nvdim=3, value=(1, 2, 3))
    assert tld.demag_field(M, target=tld.Grid((10, 2, 1), 1e-9, periodic="x")).mesh.bc == "x"


def test_units_are_converted_or_refused():
    for unit, tesla in {"G": 1e-4, "uT": 1e-6, "mT": 1e-3, "1": mu_0}.items():
        M = df.Field(mesh(bc="xy"), nvdim=3, value=(0, 0, 1), unit=unit)
        assert tld.demag_field(M).mean()[2] == pytest.approx(-tesla / mu_0)
    with pytest.raises(ValueError, match="not a magnetisation"):
        tld.demag_field(df.Field(mesh(), nvdim=3, value=(0, 0, 1), unit="J/m^3"))
