import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError, derived
from surrogate.solvers import RadialSolver


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("size", [0.2, 1e-4])
def test_two_gaussians_have_their_exact_summary_however_sharp(gaussians, dim, size):
    model, radii = gaussians(dim, gap=2, size=size), np.array([0, size, 3 * size, 1, 2 * dim**0.5, np.inf])
    found = derived.summary(model, 0, radii=radii, origin=model.centers[1])
    assert found.mean == pytest.approx(np.full(dim, 1.2), abs=2e-3)
    assert found.covariance == pytest.approx(1 + (0.09 + size**2) / 2 * np.eye(dim), abs=2e-3)
    assert found.peak == pytest.approx(3 / (2 * np.pi * size**2) ** (dim / 2), rel=1e-4)
    assert found.peak_position == pytest.approx(model.centers[1], abs=size / 100)
    exact = 3 * stats.chi2.cdf((radii / size) ** 2, dim) + 3 * stats.ncx2.cdf(radii**2 / 0.09, dim, 4 * dim / 0.09)
    assert found.mass_inside == pytest.approx(exact, abs=0.012)


@pytest.mark.parametrize(("name", "start", "rate"), [("disk", 0.5, -4), ("two-disks-far", 2.5, -8)])
def test_the_variance_follows_the_virial_law(name, start, rate):
    times = np.linspace(0, 0.08, 5)
    found = surrogate.load(name).summary(times)
    assert np.trace(found.covariance, axis1=1, axis2=2) == pytest.approx(start + rate * times, rel=0.004)
    assert np.abs(found.mean).max() < 0.005


@pytest.mark.filterwarnings("ignore::surrogate.errors.AccuracyWarning")
@pytest.mark.parametrize(("name", "times"), [("disk", [0.06, 0.11]), ("ball", [0.03, 0.085])])
def test_a_collapsed_core_shows_its_mass_and_its_peak(name, times):
    model, radii = surrogate.load(name), np.array([0.05, 0.3, 1])
    found = model.summary(times, radii=radii)
    for row, truth in enumerate(RadialSolver(model.problem, 2).march(times)):
        inside = (np.linalg.norm(truth.sample(100_000, seed=0), axis=1) < radii[:, None]).mean(1)
        assert found.mass_inside[row] / model.mass == pytest.approx(inside, abs=0.012)
    along = np.geomspace(1e-9, 1, 500)[:, None] * np.eye(model.dim)[0]
    assert found.peak == pytest.approx(model.density(along, times).max(1), rel=1e-3)
    assert found.peak[1] > 1e4 * found.peak[0]


def test_a_batch_is_its_queries():
    model = surrogate.load("shear")
    batch, single = model.summary([[0.01], [0.02]], [0, 50, 100], radii=[1]), model.summary(0.02, 50, radii=1)
    for name, value in vars(single).items():
        assert np.array_equal(getattr(batch, name)[1, 1], value) and getattr(batch, name).shape[:2] == (2, 3)
    cells = model.sample(400_000, 0.02, 50, seed=0)
    assert single.covariance == pytest.approx(np.cov(cells.T), abs=0.002)
    assert single.mass_inside == pytest.approx(model.mass * np.mean(np.hypot(*(cells - single.mean).T) < 1), rel=0.003)


@pytest.mark.parametrize("options", [{"radii": [-1]}, {"radii": [np.nan]}, {"radii": "1"}, {"origin": [0, 0, 0]}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} = "):
        surrogate.load("shear").summary(0.01, 1, **options)
