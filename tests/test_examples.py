"""The gallery's key numbers, and the README's example."""

import csv
import doctest
import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tensorly as tl
from scipy.integrate import trapezoid

import tensorly_demag as tld
from tensorly_demag._cli import main
from tensorly_demag._cli.arguments import parse_arguments

from . import devices, exact
from .helpers import ROOT, full, host

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


def check_quick_start(reduced_energy, **_):
    # The continuum's 0.15280075, plus the second-order error that is 2.06e-6 at 128 cells.
    assert reduced_energy == pytest.approx(0.15280075 + 2.06e-6 / 4, rel=1e-6)


def check_collocation(order, **_):
    assert order == pytest.approx(2, abs=0.05)


def check_quadrature(error_at_50, **_):
    assert error_at_50[128] < 1e-10
    assert error_at_50[1024] == pytest.approx(7e-2, rel=0.1)


def check_scaling(order, ranks, by_averages, **_):
    assert order == pytest.approx(1.5, abs=0.2)
    assert 1 < np.diff(ranks).min() <= np.diff(ranks).max() < 4
    assert max(by_averages) < 1e-12


def check_algorithm_2(difference, tol, **_):
    assert difference < 5 * tol


def check_toolbox(added_variance, sigma, **_):
    assert added_variance == pytest.approx(sigma**2, rel=1e-6)


def check_large_vortex(reduced_energy, **_):
    assert reduced_energy == pytest.approx(0.02179652, abs=4e-8)


def check_ovf_scan(above_the_skyrmion, data, Ms, **_):
    expected = exact.point_field(Ms * host(data.values), data.grid, tld.Points(32e-9, 0, 31e-9))
    assert above_the_skyrmion == pytest.approx(expected[0, 0, 0, 2], rel=1e-7)


def check_layers_and_periodic(energy_density, period, layers, **_):
    # Each odd harmonic of the stripes puts a sheet of charge on each of the four faces.
    n, signs = np.arange(1, 400_000, 2), np.array([1, -1, 1, -1])
    k = 2 * np.pi * n / period
    coupling = signs @ np.exp(-k[:, None, None] * abs(layers[:, None] - layers)) @ signs
    expected = np.sum((4 / (np.pi * n)) ** 2 * coupling / (4 * k)) / 5.6e-9
    assert energy_density(period) == pytest.approx(expected, rel=1e-8)


def check_standard_problem_3(crossing, energy_at_crossing, **_):
    assert crossing == pytest.approx(8.47, abs=0.005)
    assert energy_at_crossing == pytest.approx(0.3027, abs=1e-4)


def check_mfm(curvature, m, Ms, film, **_):
    # Each wave of M decays upwards on its own. The cells' shape gives its higher harmonics.
    n = np.arange(-199, 200)
    kx, ky = np.meshgrid(*[2 * np.pi * n / 400e-9] * 2, indexing="ij")
    shape = np.sinc(kx * 1e-9 / np.pi) * np.sinc(ky * 1e-9 / np.pi) / 200**2
    waves = np.exp(-2j * np.pi * np.outer(n, film.centres[0]) / 400e-9)
    x, y, z = (waves @ part @ waves.T * shape for part in Ms * full(m)[:, :, 0].transpose(2, 0, 1))
    k = np.hypot(kx, ky)
    terms = k * (k * z - 1j * (kx * x + ky * y)) * np.exp(-k * 30e-9) * -np.expm1(-k * 1e-9) / 2
    assert float(curvature[50, 50, 0, 2]) == pytest.approx(terms.sum().real, rel=1e-7)


def check_nv_map(cut, line, axis, **_):
    whole = tld.Grid((1, 1, 1), (600e-9, 150e-9, 10e-9), (-300e-9, -75e-9, -10e-9))
    M = np.full((1, 1, 1, 3), [8e5, 0, 0])
    H = [exact.point_field(M, whole, tld.Points(*point))[0, 0, 0] for point in line[::40]]
    assert cut[::40] == pytest.approx(4e-4 * np.pi * (H @ axis), abs=1e-6)


def check_force(forces, dipoles, **_):
    assert [forces[0], forces[4]] == pytest.approx([32.3786330, 20.3597096], abs=3e-7)
    assert forces[-1] == pytest.approx(dipoles[-1], rel=0.03)


def check_steel_plate(forces, images, **_):
    assert forces == pytest.approx(images, rel=0.06)
    assert (forces < images).all()
    assert forces[0] == pytest.approx(14.39, abs=0.01)


def check_reconstruction(found, mz, **_):
    assert np.linalg.norm(found - mz) < 0.16 * np.linalg.norm(mz)


def check_cad_part(N, staircase, part, **_):
    finer = tld.Grid((96, 96, 28), 2.5e-4, (-0.012, -0.012, -0.0035))
    converged = host(tld.demag_factors(finer, fill=part))
    assert abs(host(N) - converged).max() < 1e-4 < abs(host(staircase) - converged).max() / 10


def check_electromagnet(turns, gap_fields, **_):
    ideal = 4e-7 * np.pi * turns / 0.004
    assert 0.8 < gap_fields[0] / ideal[0] < 1 and gap_fields[-1] < ideal[-1] / 3
    assert (np.diff(gap_fields) > 0).all()


def check_shield(fine, extrapolated, exact, **_):
    assert abs(extrapolated / exact - 1) < 0.03 < abs(fine / exact - 1) < 0.1


def check_hartree(hartree, exact_hartree, **_):
    assert hartree == pytest.approx(exact_hartree, rel=1e-4)


def check_vortex_phase(phase, at_the_core, **_):
    assert abs(host(phase)).max() == pytest.approx(at_the_core, rel=0.03)


def check_exchange_spring(switching, loop, Ms, **_):
    assert switching == pytest.approx(2 * 2e6 / (4e-7 * np.pi * Ms) / 4, rel=0.02)
    assert host(loop.mean)[[0, 35, -1], 0] / Ms == pytest.approx([1, -1, 1])


def check_skyrmion_stability(radii, stiffnesses, **_):
    assert radii[0] == pytest.approx(21.87, abs=0.05)
    assert min(stiffnesses) > 0 > np.diff(radii).max()


def check_fit_to_a_loop(fitted, true, **_):
    assert fitted == pytest.approx(true, rel=0.03)


def check_grain_size(fields, m, angles, **_):
    assert np.take(fields, [1, 2, 4]) == pytest.approx([4.2225, 4.0043, 3.5765], rel=3e-3)
    assert np.cos(np.radians(angles)) == pytest.approx(host(m)[:8, :1, -8:, 2])
    assert angles[0, 0, -1] > 2 * np.degrees(np.arccos(host(m)[14, 14, 14, 2]))


def check_holding_magnet(pulls, **_):
    assert pulls == pytest.approx(list(devices.PULLS.values()), rel=0.1)


def check_solenoid(strokes, forces, inductances, current, **_):
    work = trapezoid(forces, strokes)
    assert work == pytest.approx((inductances[-1] - inductances[0]) * current**2 / 2, rel=0.05)


#: An example has the size that its text names. These are the large ones.
LARGE = "scaling", "standard_problem_3", "steel_plate", "cad_part", "electromagnet", "shield"
LARGE += "exchange_spring", "skyrmion_stability", "fit_to_a_loop", "grain_size"
LARGE += "holding_magnet", "solenoid"
EXAMPLES = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * path.stem.endswith(LARGE))
    for path in sorted(ROOT.glob("examples/*.py"))
]


@pytest.mark.parametrize("path", EXAMPLES)
def test_gallery(path, switch):
    if "import torch" in path.read_text(encoding="utf-8"):
        pytest.importorskip("torch")
    backend, names = tl.get_backend(), runpy.run_path(str(path))
    assert plt.get_fignums()
    assert tl.get_backend() == backend
    plt.close("all")
    globals()[f"check_{path.stem.split('_', 2)[2]}"](**names)


def test_readme_example(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    exec(code, {})
    assert len([line for line in code.splitlines() if line]) <= 10
    assert capsys.readouterr().out.splitlines() == re.findall(r"print.*# (.*)", code)


def test_the_readme_repeats_measured_rows_and_its_links_lead_somewhere():
    def medians(table, name, *columns):
        with open(ROOT / f"doc/results/{table}.csv", encoding="utf-8") as file:
            (row,) = (row for row in csv.reader(file) if name in row[0])
        return [row[column].partition(" (")[0] for column in columns]

    text = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"^\|.*?\| ([\d.]+ m?s \|.*)", text, re.MULTILINE)
    assert [re.findall(r"[\d.]+(?: m?s)?", row) for row in rows] == [
        medians("rough", "sp4", 1, 2, 3),
        medians("rough", "128³", 1, 2, 3),
        medians("smooth", "256³", 2, 3),
        medians("minima", "problem 2", 1, 2),
        medians("graded", "1,000 nm", 4, 5),
    ]
    assert not [to for to in re.findall(r"]\((?!http)(.*?)\)", text) if not (ROOT / to).exists()]


def test_the_commands_of_the_tutorial(tmp_path, monkeypatch, capsys):
    text = (ROOT / "doc/tutorial.rst").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    first_section = text[: text.index("The energy\n")]
    exec("".join(e.source for e in doctest.DocTestParser().get_examples(first_section)), {})
    commands = re.findall(r"\$ tensorly-demag (.*)\n(?: +(\w.*)\n)?", text)
    assert len(commands) == 3
    for command, shown in commands:
        assert main(command.split()) == 0
        out, err = capsys.readouterr()
        assert shown in out
        assert not err
    assert {path.name for path in tmp_path.glob("*.png")} == {"disk_field.png", "disk_info.png"}


def test_the_commands_of_the_manual_parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("doc/*.rst"))]
    commands = re.findall(r"^(?: *\$ )?tensorly-demag (\w.*)", "\n".join(texts), re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        assert parse_arguments(command.split()).command == command.split()[0]


def test_one_version_everywhere():
    for name in ("CITATION.cff", "doc/changelog.rst"):
        assert tld.__version__ in (ROOT / name).read_text("utf-8")
