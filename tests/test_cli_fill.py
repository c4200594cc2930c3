"""The option ``--fill``."""

import numpy as np
import pytest

import tensorly_demag as tld

from . import exact
from .helpers import centred, error, host, native
from .test_cli import run  # noqa: F401
from .test_mesh import box, stl_binary

GRID = centred((12, 12, 4), 2e-9)
DISK = tld.shapes.Cylinder(11e-9, 5e-9, (0, 0, -1.5e-9))
M = np.full((*GRID.shape, 3), [0.6, 0, 0.8])


@pytest.fixture
def call(run, tmp_path):  # noqa: F811
    f = tld.shapes.fractions(DISK, GRID)
    tld.io.write_ovf("geom.ovf", f, GRID, unit="")
    for name, factor in (
        ("state", host(f) > 0),
        ("m_full", 8e5 * host(f)),
        ("steps", host(f) > 0.5),
    ):
        tld.io.write_ovf(f"{name}.ovf", native(M * factor[..., None]), GRID)
    (tmp_path / "bar.stl").write_bytes(stl_binary(box((13, 9, 5))))
    return run


def test_a_file_of_fractions(call):
    f = tld.shapes.fractions(DISK, GRID)
    operator = tld.DemagOperator(GRID, fill=f)
    (found,) = call("energy state.ovf --Ms 8e5 --fill geom.ovf --json")
    assert found["energy"] == pytest.approx(float(operator.energy(native(M), 8e5)), rel=1e-8, abs=0)
    for command in ("field", "potential"):
        call(f"{command} state.ovf --Ms 8e5 --fill geom.ovf -o out.ovf --force")
        assert (
            error(
                host(tld.io.read("out.ovf").values).squeeze(),
                host(getattr(operator, command)(native(M), 8e5)),
            )
            < 1e-8
        )
    for files in ("state.ovf", ""):
        (found,) = call(f"factors {files} --fill geom.ovf --json")
        assert found["factors"] == pytest.approx(exact.cylinder_factors(22, 5), abs=1e-3)


def test_a_mesh(call):
    for more in ("state.ovf", "", "--cell 1nm"):
        (found,) = call(f"factors {more} --fill bar.stl --fill-scale 1nm --json")
        assert found["factors"] == pytest.approx(exact.box_factors((13, 9, 5)), abs=2e-4)
    assert "scale" in call("energy state.ovf --Ms 8e5 --fill bar.stl", notes=1)


def test_lift_counts_from_a_top_that_cuts_a_layer(call):
    call("field state.ovf --Ms 8e5 --fill geom.ovf --lift 10nm -o out.npz")
    assert tld.io.read("out.npz").grid.centres[2] == pytest.approx([11e-9], rel=1e-6, abs=0)


def test_states_that_do_not_suit_a_fill(call):
    assert "already multiplied" in call("energy m_full.ovf --fill geom.ovf", notes=1)
    assert "M is zero in cut cells" in call("field steps.ovf --Ms 8e5 --fill geom.ovf", notes=1)


def test_refusals(call):
    assert "lies on" in call("energy M.ovf --fill geom.ovf", 1)
    assert "from 0 to 1" in call("energy M.ovf --fill Ms.ovf", 1)
    assert "absent.stl" in call("energy M.ovf --fill absent.stl", 1)
    assert "unit of a mesh" in call("energy state.ovf --fill geom.ovf --fill-scale 1mm", 2)
    assert "not both" in call("factors --size 1 1 1 --fill geom.ovf", 2)
    assert "is an input" in call("field state.ovf --Ms 8e5 --fill geom.ovf -o geom.ovf --force", 1)
