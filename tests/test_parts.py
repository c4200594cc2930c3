"""Iron from parts, against closed forms, finite elements and measurements."""

import pickle

import numpy as np
import pytest
from scipy import special
from scipy.constants import mu_0
from scipy.spatial.transform import Rotation

import tensorly_demag as tld
from tensorly_demag import Part, solve_magnetostatics
from tensorly_demag._iron.fluxes import Fluxes
from tensorly_demag.shapes import Box, Cylinder, Ellipsoid

from . import devices
from .devices import MM, ring
from .helpers import error, host, native, watch

pytestmark = pytest.mark.filterwarnings("error")
CUBE = tld.Grid((8, 8, 8), 0.25, (-1, -1, -1))


def test_a_sphere():
    assert float(devices.sphere(25).B[12, 12, 12, 2]) == pytest.approx(mu_0 * 3003 / 1003, 0.01)


@pytest.mark.parametrize("chi, limit", [(-0.5, 0.01), (0.5, 0.01), (3, 0.01), (1000, 0.03)])
def test_the_moment_of_a_sphere(chi, limit):
    moment = host(devices.sphere(25, chi).M)[..., 2].mean() * 8
    assert moment == pytest.approx(4 * np.pi * chi / (3 + chi), limit)


@pytest.mark.parametrize("inner", [0.75, 0.98])
def test_a_shell(inner):
    found = devices.sphere(25, inner=inner).H[12, 12, 12, 2]
    assert float(found) == pytest.approx(devices.in_a_shell(inner), 0.02)


@pytest.mark.parametrize("angles", [(0, 0, 0), (20, 30, 40)])
def test_a_disk_that_is_a_fifth_of_a_cell_thick(angles):
    """Its rim has an error of first order."""
    turn, axes = Rotation.from_euler("xyz", angles, True), np.array([0.9, 0.9, 0.01])
    disk = Part(Ellipsoid(axes, (0.013, 0.021, 0.017), turn), susceptibility=1000)
    along, grid = turn.apply([1.0, 0, 0]), tld.Grid((20,) * 3, 0.1, (-1,) * 3)
    M = host(solve_magnetostatics(grid, parts=[disk], applied=tuple(along)).M)
    N = axes.prod() / 3 * special.elliprd(0.81, 1e-4, 0.81)
    assert M.sum((0, 1, 2)) @ along == pytest.approx(
        4e3 * np.pi / 3 * axes.prod() / (1e-3 + N), 0.1
    )


def test_a_tube_as_thin_as_a_cell():
    assert devices.tube(100) == pytest.approx(1, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("gap", devices.PULLS)
def test_a_pot_magnet(gap):
    result, parts = devices.solved(devices.pot(gap), 0.5 * MM, gap * MM / 4)
    assert -float(result.force(parts[-1])[2]) == pytest.approx(devices.PULLS[gap], 0.05)


@pytest.mark.slow
def test_a_coil_with_a_core():
    result, parts = devices.solved(devices.cored_coil(), 0.6 * MM, 0.25 * MM)
    forces = np.array([host(result.force(part)) for part in parts])
    assert result.linkage(parts[1]) == pytest.approx(devices.CORED_COIL[0], 0.02)
    assert forces[2, 2] == pytest.approx(devices.CORED_COIL[1], 0.05)
    assert abs(forces.sum(0)).max() < 1e-9 * abs(forces).max()


def test_a_winding_that_shares_cells_with_its_core():
    result, parts = devices.solved(
        [ring((0, 6), (-10, 10), 1000), devices.cored_coil()[1]], MM, MM / 2
    )
    assert result.linkage(parts[1]) == pytest.approx(4.384e-03, 0.04)  # by finite elements


def test_a_winding_that_cells_bury_in_iron_is_named():
    wire = Part(Cylinder(0.05, 2), current=(0, 0, 1))
    with pytest.warns(tld.ResolutionWarning) as caught:
        solve_magnetostatics(
            devices.plane(8, 1), parts=[Part(Cylinder(1, 2), susceptibility=99), wire]
        )
    assert any("current of parts[1] lies in cells" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_force_is_the_change_of_the_energy():
    def solved(gap):
        return devices.solved(devices.cored_coil(gap), MM, 0.25 * MM)

    (result, parts), ends = solved(2.0), (solved(gap) for gap in (1.99, 2.01))
    near, far = (own.linkage(parts[1]) / 2 for own, parts in ends)
    assert float(result.force(parts[2])[2]) == pytest.approx((far - near) / (0.02 * MM), 0.02)


def test_a_round_magnet_in_a_slotless_stator_does_not_cog():
    working = devices.motor(80, 0.3, 5e6)
    # The winding's field within an ideal stator is even.
    H = 5e6 / 2 * (2 * MM + (13**3 - 11**3) * MM / (3 * 14**2))
    assert abs(working) == pytest.approx(mu_0 * 1e6 * H * np.pi * 1e-4 / 1.012, 0.02)
    assert max(abs(devices.motor(80, angle)) for angle in (0.2, 0.4, 0.6)) < 0.005 * abs(working)


@pytest.mark.slow
@pytest.mark.parametrize("turns", [980, 5020])
def test_the_measured_forces_of_team_problem_20(turns):
    assert -devices.team_20(turns, 0.5 * MM, tol=1e-3) == pytest.approx(
        devices.TEAM_20[turns], 0.05
    )


def test_two_magnets_push_and_turn_each_other_as_the_operator_says():
    M, centre = np.array([[0, 0, 1e6], [6e5, 0, 8e5]]), np.array([0.25, 0.5, 2])
    parts = [Part(Box(1.0), remanence=M[0]), Part(Box(1.0, centre), remanence=M[1])]
    result = solve_magnetostatics(tld.Grid((20, 24, 48), 1 / 16, (-0.5,) * 3), parts=parts)
    first, second = (tld.Grid((1, 1, 1), 1.0, own - 0.5) for own in (np.zeros(3), centre))
    operator, arrays = (
        tld.DemagOperator(first, target=second),
        map(native, M.reshape(2, 1, 1, 1, 3)),
    )
    arrays = list(arrays)
    assert error(result.force(parts[1]), operator.force(*arrays)) < 0.02
    assert error(result.torque(parts[1]), operator.torque(*arrays)) < 0.02
    torques = [host(result.torque(part, about=(1, 2, 3))) for part in parts]
    assert error(torques[0], -torques[1]) < 1e-9


@pytest.mark.slow
def test_the_applied_field_turns_a_spheroid_and_its_gradient_pulls_a_ball():
    axes = np.array([0.5, 0.5, 1])
    rod = Part(Ellipsoid(axes, rotation=Rotation.from_euler("y", 45, True)), susceptibility=100)
    grid = tld.Grid((40, 25, 40), 0.04, (-0.8, -0.5, -0.8))
    across, along = 100 / (1 + 100 * np.array([0.413218, 0.173564]))
    torque = solve_magnetostatics(grid, parts=[rod], applied=(0, 0, 1)).torque(rod)
    assert float(torque[1]) == pytest.approx(-mu_0 * np.pi / 3 * (along - across) / 2, 0.02)

    x, _, z = np.meshgrid(*grid.centres, indexing="ij")
    applied, ball = (
        np.stack([-x, 0 * x, 5 + z], -1),
        Part(Ellipsoid(0.5), susceptibility=100),
    )
    force = solve_magnetostatics(grid, parts=[ball], applied=native(applied)).force(ball)
    assert float(force[2]) == pytest.approx(mu_0 * np.pi / 6 * 5 * 300 / 103, 0.02)


def test_inductance_is_reciprocal_and_counts_the_applied_field():
    rings = [ring((4, 6), (-4, -1), current=1e6), ring((2, 4), (1, 4), current=2e6)]
    grid, parts = (
        tld.Grid((36, 36, 24), MM / 3, MM * np.array([-6, -6, -4])),
        [r.part() for r in rings],
    )
    both = solve_magnetostatics(grid, parts=parts)
    alone = [solve_magnetostatics(grid, parts=[own]).linkage(own) for own in parts]
    mutual = [both.linkage(part) - own for part, own in zip(parts, alone)]
    assert mutual[0] == pytest.approx(mutual[1], 1e-4)
    assert [*alone, mutual[0]] == pytest.approx([3.660e-7, 6.305e-7, 8.781e-08], 0.02)
    found = solve_magnetostatics(grid, parts=parts[:1], applied=(0, 0, 1e3)).linkage(parts[0])
    assert found - alone[0] == pytest.approx(mu_0 * 1e9 * np.pi * (216 - 64) * MM**4, 0.005)


def test_the_flux_density_on_the_axis_of_a_coil_near_and_far():
    result, _ = devices.solved([ring((4, 6), (-3, 3), current=1e6)], MM / 2, MM / 2)
    z = MM * np.array([0, 2.1, 3.9, 7, 100])
    ends = (z[:, None] + [3 * MM, -3 * MM]) / MM
    terms = ends * np.log((6 + np.hypot(6, ends)) / (4 + np.hypot(4, ends)))
    B = host(result.flux_density(tld.Points(0, 0, z)))
    assert B[0, 0, :, 2] == pytest.approx(mu_0 * 500 * (terms[:, 0] - terms[:, 1]), 0.015)


def test_the_far_field_of_iron_is_that_of_its_moment():
    B = host(devices.sphere(25).flux_density([[0, 0, 3.0], [1.5, 0, 0]]))[:, 2] / mu_0
    assert list(B - 1) == pytest.approx(np.array([2 / 27, -1 / 1.5**3]) * 1000 / 1003, 0.01)


@pytest.mark.parametrize("applied", [pytest.param(1e5, marks=pytest.mark.slow), 4e5])
def test_a_sphere_saturates(applied):
    ball = Part(Ellipsoid(1.0), susceptibility=1000, saturation=1e6)
    grid = tld.Grid((17,) * 3, 2 / 17, (-1,) * 3)
    M = host(solve_magnetostatics(grid, parts=[ball], applied=(0, 0, applied)).M)[..., 2]
    H = np.roots([1e-3, 1003 / 3 - 1e-3 * applied, -applied]).max()
    assert M.mean() * 6 / np.pi == pytest.approx(3 * (applied - H), 0.03)


def test_no_cut_cell_passes_saturation():
    box = Box(1.0, rotation=Rotation.from_euler("xyz", (20, 30, 40), True))
    parts = [Part(box, susceptibility=1e3, saturation=1e6)]
    M = host(solve_magnetostatics(CUBE, parts=parts, applied=(0, 0, 1e6)).M)
    assert 0.99e6 < np.linalg.norm(M, axis=3).max() < 1e6


def test_a_current_drives_flux_round_a_ring():
    wire = Part(Cylinder(0.1, 2), current=(0, 0, 100 / np.pi))
    parts = [wire, Part(Cylinder(0.5, 2) - Cylinder(0.3, 2), susceptibility=1000)]
    B = solve_magnetostatics(devices.plane(24, 0.5), parts=parts).flux_density(
        [[0.4, 0, 0], [2, 0, 0]]
    )
    assert host(B)[:, 1] == pytest.approx(mu_0 / (2 * np.pi) * np.array([1001 / 0.4, 0.5]), 0.003)


def test_two_wires_and_two_sheets_repel_and_store_energy():
    wires = [
        Part(Cylinder(0.1, 2, (0.3 * s, 0, 0)), current=(0, 0, 100 * s / np.pi)) for s in (1, -1)
    ]
    result = solve_magnetostatics(devices.plane(40, 0.5), parts=wires)
    assert float(result.force(wires[0])[0]) == pytest.approx(mu_0 / (1.2 * np.pi), 0.005)
    assert sum(map(result.linkage, wires)) == pytest.approx(mu_0 / np.pi * (0.25 + np.log(6)), 0.02)
    sheets = [
        Part(Box((9, 9, 0.5), (0, 0, 1.5 - 1.25 * s)), current=(2 * s, 0, 0)) for s in (1, -1)
    ]
    result = solve_magnetostatics(tld.Grid((1, 1, 30), 0.1, periodic="xy"), parts=sheets)
    assert float(result.force(sheets[0])[2]) == pytest.approx(-mu_0 * 0.005, 1e-6)
    assert sum(map(result.linkage, sheets)) == pytest.approx(mu_0 * 0.07 / 3, 0.003)


def test_each_part_has_its_own_law_and_the_later_one_counts():
    grid, H, B = tld.Grid((1, 1, 4), 1.0, periodic="xy"), [0, 100, 1e3, 1e5], [0, 0.8, 1.4, 2.0]
    parts = [
        Part(Box((4, 4, 4), (0, 0, 2)), susceptibility=50),
        Part(Box((4, 4, 1), (0, 0, 1.5)), curve=(H, B)),
        Part(Box((4, 4, 1), (0, 0, 2.5)), susceptibility=10, saturation=1e4),
        Part(Box((4, 4, 1), (0, 0, 3.5)), susceptibility=0.1, remanence=(7, 0, 0)),
    ]
    M = host(solve_magnetostatics(grid, parts=parts, applied=(1e3, 0, 0)).M)[0, 0, :, 0]
    assert list(M) == pytest.approx([5e4, 1.4 / mu_0 - 1e3, 5e3, 107], 1e-5)


@pytest.mark.parametrize("law", [{}, {"saturation": 4.0}])
def test_whole_cells_give_what_a_mask_does(law):
    box = Box((1, 1.5, 2))
    found = solve_magnetostatics(
        CUBE, parts=[Part(box, susceptibility=30, **law)], applied=(1, 0, 1)
    )
    masked = solve_magnetostatics(CUBE, 30 * tld.shapes.fractions(box, CUBE), (1, 0, 1), **law)
    assert error(found.B, masked.B) < 0.01


@pytest.mark.parametrize("length, field", [(1e-9, 1e6), (1e3, 1e-12), (1, 1e30)])
def test_no_scale_matters(length, field):
    def force(length, field):
        grid = tld.Grid(CUBE.shape, length / 4, (-length,) * 3)
        magnet = Part(Box(length / 2, (0, 0, -0.75 * length)), remanence=(0, 0, field))
        iron = Part(Ellipsoid(length / 2, (0, 0, length / 2)), susceptibility=99, saturation=field)
        return host(solve_magnetostatics(grid, parts=[magnet, iron]).force(iron))

    assert error(force(length, field) / (length * field) ** 2, force(1.0, 1.0)) < 1e-5


@pytest.mark.parametrize(
    "table",
    [
        lambda H, B: {"H (Oe)": H * 4e-3 * np.pi, "B (kG)": 10 * B},
        lambda H, B: {"J [T]": B - mu_0 * H, "H [kA/m]": H / 1e3},
        lambda H, B: {"H (A/cm)": H / 100, "M (kA/m)": (B / mu_0 - H) / 1e3},
        lambda H, B: {"H (Oe)": H * 4e-3 * np.pi, "M (emu/cc)": (B / mu_0 - H) / 1e3},
    ],
)
def test_tables_as_makers_print_them(table):
    H, B = np.array([[100, 1e3, 1e5], [0.8, 1.4, 2.0]])
    grid, part = (
        tld.Grid((1, 1, 1), 1.0, periodic="xy"),
        Part(Box((4, 4, 1), (0, 0, 0.5)), curve=table(H, B)),
    )
    found = solve_magnetostatics(grid, parts=[part], applied=(1e3, 0, 0))
    assert float(found.B[0, 0, 0, 0]) == pytest.approx(1.4, 1e-5)


def slabs(gap, middle):
    return [
        Part(Box((1, 1, 0.5), (0, 0, middle + side * (0.25 + gap / 2))), susceptibility=1000)
        for side in (-1, 1)
    ]


@pytest.mark.parametrize("gap, middle", [(0.02, 0.1), (0.02, 0), (0.1, 0.02), (0.001, 0.2)])
def test_a_gap_that_the_cells_cannot_hold_is_named(gap, middle):
    with pytest.warns(tld.ResolutionWarning, match=r"gap .* parts\[0\] and parts\[1\], near \("):
        solve_magnetostatics(CUBE, parts=slabs(gap, middle), applied=(0, 0, 1))


def test_irons_that_touch_within_a_cell_are_one():
    two = solve_magnetostatics(CUBE, parts=(parts := slabs(0, 0.1)), applied=(0, 0, 1))
    whole = [Part(Box(1.0, (0, 0, 0.1)), susceptibility=1000)]
    assert error(two.B, solve_magnetostatics(CUBE, parts=whole, applied=(0, 0, 1)).B) < 1e-5
    with pytest.warns(tld.ResolutionWarning, match="cut neighbouring cells"):
        two.force(parts[0])


@pytest.mark.parametrize("axes", [(0.9, 0.05, 0.05), (0.1, 0.1, 0.1)])
def test_a_wire_and_a_grain_that_the_cells_cannot_hold_are_named(axes):
    with pytest.warns(tld.ResolutionWarning, match=r"parts\[0\], near .* too narrow"):
        solve_magnetostatics(CUBE, parts=[Part(Ellipsoid(axes), susceptibility=99)])


def test_a_part_that_leaves_the_grid_is_named():
    parts = [Part(Box(0.5), remanence=(0, 0, 1)), Part(Box(0.5, (1, 0, 0)), susceptibility=9)]
    with pytest.warns(UserWarning, match=r"parts\[1\]"):
        solve_magnetostatics(CUBE, parts=parts)


BLOCK = Part(Box(1.0), susceptibility=10)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"parts": []}, "one or more Part"),
        ({"parts": BLOCK}, "list of"),
        ({"parts": [BLOCK, BLOCK]}, "twice"),
        ({"parts": [BLOCK], "saturation": 1e6}, "parts or saturation"),
        ({"parts": [BLOCK, Part(Box(1.0, (5, 0, 0)))]}, r"parts\[1\]"),
        ({"parts": [BLOCK, Part(Box(1.0) - Box(2.0))]}, r"parts\[1\]"),
        ({"parts": [BLOCK, Part(Box(2.0))]}, r"parts\[0\] is wholly covered"),
        ({"parts": [Part(Cylinder(0.3, 2), current=(0, 0, 1))]}, r"parts\[0\] does not close"),
        ({"parts": [Part(Box(1.0), remanence=lambda x, y, z: x)]}, "remanence must return three"),
        ({"parts": [Part(Box(1.0), current=lambda x, y, z: (0, 0, np.nan))]}, "current.*NaN"),
    ],
)
def test_bad_parts(options, message):
    with pytest.raises(ValueError, match=message):
        solve_magnetostatics(CUBE, **options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"susceptibility": -1}, "susceptibility must be one number above -1"),
        ({"saturation": 1e6}, "positive susceptibility"),
        ({"susceptibility": 5, "saturation": 0}, "saturation must"),
        ({"susceptibility": 5, "saturation": 1, "curve": ([0, 100], [0, 1])}, "not both"),
        ({"remanence": (1, 2)}, "remanence"),
        ({"curve": {"H": [100], "B (T)": [1]}}, "with its unit"),
        ({"curve": {"H (Oe)": [100], "M (G)": [1]}}, "4 pi M"),
        ({"curve": {"J (T)": [1], "B (T)": [1]}}, "needs H"),
    ],
)
def test_a_bad_part(options, message):
    with pytest.raises(ValueError, match=message):
        Part(Box(1.0), **options)


def test_what_a_result_cannot_answer():
    result = solve_magnetostatics(CUBE, parts=[BLOCK], applied=(0, 0, 1))
    for call, message in [
        (lambda: result.force(Part(Box(1.0))), "one of the parts"),
        (lambda: result.linkage(BLOCK), "has none"),
        (lambda: result.flux_density([0, 0]), "last axis"),
        (lambda: pickle.loads(pickle.dumps(result)).force(BLOCK), "pickle"),
        (lambda: solve_magnetostatics(CUBE, 1.0).force(BLOCK), "parts="),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def saturated_ball(**options):
    ball = Part(Ellipsoid(0.9), susceptibility=100, saturation=1e6)
    return solve_magnetostatics(CUBE, parts=[ball], applied=(0, 0, 3e5), tol=1e-4, **options)


def test_a_start_changes_the_work_and_not_the_result(monkeypatch):
    steps = watch(monkeypatch, Fluxes, "step")
    cold, count = saturated_ball(), len(steps)
    assert error(saturated_ball(start=cold).M, cold.M) < 2e-4
    assert len(steps) - count <= count
    assert error(saturated_ball(start=native(-5 * host(cold.M))).M, cold.M) < 2e-4


def test_a_solve_that_gets_no_further_says_so(monkeypatch):
    monkeypatch.setattr(Fluxes, "step", lambda self, b, *_: 0 * b)
    with pytest.warns(tld.AccuracyWarning, match="could get no further"):
        saturated_ball()


def test_a_part_from_a_mesh_is_its_shape():
    trimesh = pytest.importorskip("trimesh")
    sides, found = (1.3, 1.1, 0.9), []
    for shape in (Box(sides), tld.shapes.Mesh(trimesh.creation.box(sides))):
        part = Part(shape, susceptibility=100)
        found.append(solve_magnetostatics(CUBE, parts=[part], applied=(1, 0, 1)).B)
    assert error(*found) < 1e-3
