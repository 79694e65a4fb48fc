import numpy as np
import pytest
from matplotlib.colors import LogNorm

import surrogate
from surrogate.plot import density_map, figure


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
