import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import surrogate
from surrogate import InputError
from surrogate.plot import density_map, draw, figure

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")


def painted(ax):
    """The mass in each pixel that the axes show, and the pixels' widths."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates().data
    widths, heights = np.diff(corners[0, :, 0]), np.diff(corners[:, 0, 1])
    return mesh.get_array() * np.outer(heights, widths), widths


@pytest.mark.parametrize(
    ("name", "t", "A", "along"),
    [("shear", 0, 1, "z"), ("shear", 0.02, 150, "z"), ("disk", 0.12, None, "z"), ("ball", 0.05, None, "y")],
)
def test_the_map_holds_all_the_mass(name, t, A, along):
    model = surrogate.load(name)
    across, up, density = density_map(model, t, A, along)
    assert np.diff(across) @ density @ np.diff(up) == pytest.approx(model.mass, rel=0.02)


@pytest.mark.parametrize(("t", "log", "expected"), [(0.02, None, False), (0.12, None, True), (0.12, False, False)])
def test_a_collapsed_core_gets_a_logarithmic_scale_by_default(t, log, expected):
    mesh = figure(surrogate.load("disk"), t, log=log).axes[0].collections[0]
    assert isinstance(mesh.norm, LogNorm) == expected


def test_the_figure_shows_the_cells_and_the_warnings():
    model = surrogate.load("shear")
    picture = figure(model, 0.02, 150, n=50, seed=3)
    np.testing.assert_array_equal(picture.axes[0].collections[1].get_offsets(), model.sample(50, 0.02, 150, seed=3))
    assert "extrapolated" in picture.get_supxlabel()


def test_the_error_is_stated_once():
    model = surrogate.load("shear")
    error, caption = model.assess(0.02, 600).expected_error, figure(model, 0.02, 600, n=0).get_supxlabel()
    assert error > 0.05
    assert caption.count("total variation") == 1
    assert f"{error:.2g}" in caption


@pytest.mark.parametrize(("name", "t"), [("disk", 0.11), ("ball", 0.085)])
def test_a_collapsed_core_shows_its_mass_in_pixels_that_can_be_seen(name, t):
    model = surrogate.load(name)
    ax = figure(model, t, log=False).axes[0]
    masses, widths = painted(ax)
    assert masses.sum() == pytest.approx(model.mass, rel=0.02)
    assert widths[:-1].min() > widths.sum() / 250
    (label,) = ax.texts
    near = np.abs(model.sample(20_000, t, seed=1)[:, :2]).max(axis=1) < 2.5 * np.median(widths)
    assert float(label.get_text().split()[1][:-1]) / 100 == pytest.approx(near.mean(), abs=0.03)


def test_drawing_on_given_axes_with_parameters_cells_and_a_view():
    model, cells = surrogate.load("colony"), [[0.0, 0.1], [1.0, 0.2]]
    left, right = Figure().subplots(1, 2)
    assert draw(model, 0.02, 30, ax=left, mass=10, cells=cells) is left
    assert painted(left)[0].sum() == pytest.approx(10, rel=0.01)
    assert left.collections[1].get_offsets().tolist() == cells
    assert " ".join(left.get_title().split()) == "colony, t = 0.02, A = 30, mass = 10"

    draw(model, 0.02, 30, ax=right, chemical=True, decay=4, view=[(-8, 8), (0, 4)], caption=False)
    assert (right.get_xlim(), right.get_ylim(), list(right.texts)) == ((-8, 8), (0, 4), [])
    mesh = right.collections[0]
    centre = mesh.get_coordinates()[10:12, 90:92].mean(axis=(0, 1)).data
    assert mesh.get_array()[10, 90] == pytest.approx(model.chemical(centre, 0.02, 30, decay=4), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"A": [1, 2]}, "one query"), ({"along": "w"}, "x, y, z"), ({"view": [(1, 0), (0, 1)]}, "left")],
)
def test_mistakes(options, cause):
    with pytest.raises(InputError, match=cause):
        figure(surrogate.load("shear"), 0.01, **{"A": 1} | options)
