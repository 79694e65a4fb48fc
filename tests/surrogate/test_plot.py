from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

import surrogate
from surrogate import InputError
from surrogate.plot import draw, figure, film

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")


@pytest.fixture(scope="module")
def pond():
    return surrogate.load(Path(__file__).with_name("pond.toml"))


def algae(x, t):
    return np.exp(0.5 * t) * (1 + 0.5 * np.exp(-0.1 * np.pi**2 * t) * np.cos(np.pi * x))


def drop(dim, **changes):
    """A Gaussian that spreads and grows, and a field beside it."""
    cells = {"diffusion": 0.5, "reaction": "drop", "start": "exp(-r^2 / 2)"} | changes
    fields = {"format": 4, "name": "drop", "dim": dim, "final_time": 1, "cells": {"drop": cells}}
    return surrogate.load(surrogate.Problem.model_validate(fields | {"fields": {"heat": {"given": "1 + r^2"}}}))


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
    assert painted(figure(model, t, A, along=along, log=False).axes[0])[0].sum() == pytest.approx(model.mass, rel=0.02)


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
    model = surrogate.load("shear", tolerance=1)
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
    [
        ({"A": [1, 2]}, "one query"),
        ({"along": "w"}, "x, y, z"),
        ({"view": [(1, 0), (0, 1)]}, "left"),
        ({"kind": "pie"}, "kymograph"),
        ({"of": "nobody"}, "its populations are cells"),
        ({"of": "cells", "chemical": True}, "draws a field"),
        ({"of": "chemical", "kind": "populations"}, "no size"),
        ({"kind": "profiles", "along": "z"}, "the radius"),
    ],
)
def test_mistakes(options, cause):
    with pytest.raises(InputError, match=cause):
        figure(surrogate.load("shear"), 0.01, **{"A": 1} | options)


@pytest.mark.quick
def test_the_overview_of_a_line_has_profiles_kymographs_and_populations(pond):
    axes = [ax for ax in figure(pond).axes if ax.get_label() != "<colorbar>"]
    assert [ax.get_ylabel() for ax in axes] == ["algae", "t", "grazers", "t", "light", "t", "population"]
    for line, t in zip(axes[0].lines, [0, 0.25, 0.5, 0.75, 1], strict=False):
        assert line.get_label() == f"t = {t:g}"
        np.testing.assert_allclose(line.get_ydata(), algae(line.get_xdata(), t), 0.01)
    x, times = axes[0].lines[0].get_xdata(), axes[-1].lines[0].get_xdata()
    np.testing.assert_allclose(axes[1].collections[0].get_array(), algae(x, times[:, None]), 0.01)
    np.testing.assert_allclose(axes[5].collections[0].get_array(), x * (1 + times[:, None]), atol=0.01)
    sizes = [line.get_ydata() for line in axes[-1].lines]
    np.testing.assert_allclose(sizes, [2 * np.exp(0.5 * times), 0.3 * times], 2e-3, atol=1e-9)


def test_one_pair_of_axes_takes_one_part(pond):
    with pytest.raises(InputError, match="one of algae, grazers, light"):
        draw(pond, 1, ax=Figure().subplots())
    ax = draw(pond, [0.2, 0.6], ax=Figure().subplots(), of="algae", view=[(0, 1)])
    assert [text.get_text() for text in ax.get_legend().texts] == ["t = 0.2", "t = 0.6"]
    assert ax.get_xlim() == (0, 1)
    assert not draw(pond, 0, ax=Figure().subplots(), of="grazers", n=10).lines[0].get_ydata().any()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_radial_system_is_drawn_along_the_radius_and_cut_through_its_centre(dim):
    last, profiles, *_ = figure(drop(dim), of="drop").axes
    r, density = profiles.lines[-1].get_data()
    peak = np.e / 2 ** (dim / 2)
    np.testing.assert_allclose(density, peak * np.exp(-(r**2) / 4), atol=0.01)
    assert (profiles.get_xlabel(), last.collections[0].get_array().max()) == ("r", pytest.approx(peak, rel=0.02))


def test_a_problem_without_symmetry_gets_maps_and_a_mean_over_the_directions():
    model = drop(2, start="exp(-(x - 3)^2 / 2 - y^2 / 2)")
    assert [ax.get_title() for ax in figure(model).axes[:4]] == ["t = 0", "t = 0.25", "t = 0.5", "t = 0.75"]
    ax = draw(model, 0, ax=Figure().subplots(), kind="profiles", of="heat", view=[(0, 2)])
    r, heat = ax.lines[0].get_data()
    assert ax.get_xlabel().startswith("r, from (3, 0)")
    np.testing.assert_allclose(heat, 10 + r**2, 0.01)


def test_a_film_has_a_frame_for_each_time_and_the_curve_moves(pond, tmp_path):
    with Image.open(film(pond, tmp_path / "pond.gif", [0, 0.5, 1], of="algae")) as frames:
        assert (frames.format, frames.n_frames) == ("GIF", 3)
        heights = []
        for index in range(3):
            frames.seek(index)
            inked = np.abs(np.asarray(frames.convert("RGB"), int) - [0xBA, 0x38, 0x76]).max(axis=-1) < 40
            heights.append(np.nonzero(inked)[0].mean())
    assert heights[0] > heights[1] > heights[2]
    with pytest.raises(InputError, match="already exists"):
        film(pond, tmp_path / "pond.gif")
