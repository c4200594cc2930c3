import matplotlib.pyplot as plt
import numpy as np
import pytest

import tensorly_demag as tld

from .helpers import FORMATS, full, native, noise, random_state, unit_cube


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("format", FORMATS)
def test_the_picture_shows_the_plane_asked_for(format):
    grid = tld.Grid.from_edges(
        1e-9 * np.arange(6), 1e-9 * np.arange(4), 1e-9 * np.array([0, 1, 3, 4, 9])
    )
    H = random_state(0, format, grid.shape)
    ax = tld.plot_slice(H, grid, "y", 2, component="x")
    colours, arrows = ax.collections
    assert np.allclose(colours.get_array().ravel(), full(H)[:, 2, :, 0].T.ravel())
    i, k = (np.searchsorted(grid.edges[p], c * 1e-9) - 1 for p, c in ((0, arrows.X), (2, arrows.Y)))
    assert np.allclose([arrows.U, arrows.V], full(H)[i, 2, k][:, [0, 2]].T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x (nm)", "z (nm)", "y = 2.5 nm")
    assert colours.colorbar.ax.get_ylabel() == "Hx (A/m)"


def test_scalars_lines_and_huge_fields():
    ax = tld.plot_slice(random_state(0, "tt", (20_000,) * 3)[0], unit_cube(20_000))
    assert ax.collections[0].get_coordinates().shape == (1001, 1001, 2)
    assert ax.collections[0].colorbar.ax.get_ylabel() == "φ (A)"
    H = noise((1, 1, 3))
    ax = tld.plot_slice(native(H), tld.Points(0, 0, [3e-6, 1e-6, 2e-6]))
    assert np.array_equal(ax.lines[1].get_ydata(), H[0, 0, [1, 2, 0], 1])
    assert ax.get_xlabel() == "z (µm)"


@pytest.mark.parametrize(
    "arguments", [{"axis": "w"}, {"index": 4}, {"component": "r"}, {"grid": unit_cube(3)}]
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        tld.plot_slice(**({"values": native(noise((4, 4, 4))), "grid": unit_cube(4)} | arguments))


def test_a_magnetisation_is_drawn_by_its_direction():
    m = np.array([[[1, 0, 0], [-5, 0, 0], [0, 1, 0]], [[0, 0, 1], [0, 0, -1], [0, 0, 0]]], float)
    ax = tld.plot_slice(native(m[:, :, None]), tld.Grid((2, 3, 1), 1.0), component="direction")
    ax.figure.canvas.draw()
    colours = ax.collections[0].get_facecolor().reshape(-1, 4)
    along_x, up, against_x, down, along_y, empty = colours
    hues = [[1, 0, 0, 1], [0, 1, 1, 1], [0.5, 1, 0, 1]]
    assert np.allclose([along_x, against_x, along_y], hues)
    assert np.allclose([up, down], [[0.9] * 3 + [1], [0.1] * 3 + [1]])
    assert empty[3] == 0
    assert len(ax.child_axes[0].images) == 1


def test_scattered_points_and_gaps():
    H = noise((3,))
    ax = tld.plot_slice(native(H), tld.Points.scattered([[0, 0, 0], [3, 4, 0], [3, 4, 1]]))
    assert np.array_equal(ax.lines[2].get_xydata().T, [[0, 5, 6], H[:, 2]])
    H = noise((4, 4, 1))
    H[1, 1] = np.nan
    colours = tld.plot_slice(native(H), tld.Grid((4, 4, 1), 1.0)).collections[0]
    assert colours.get_clim()[1] == np.nanmax(abs(H[..., 2]))
