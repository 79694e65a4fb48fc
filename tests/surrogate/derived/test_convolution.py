import math

import numpy as np
import pytest
from scipy import integrate, special

import surrogate
from surrogate import InputError, derived
from surrogate.solvers import FourierSolver, RadialSolver
from surrogate.solvers.grid import Attraction


def screened_gaussian(dim, decay, sigma, r):
    """c and dc/dr for a Gaussian of unit mass, from the heat equation that carries it."""

    def term(log, power):
        variance = sigma**2 + 2 * (s := math.exp(log))
        spread = math.exp(-decay * s - 1e-6 / (4 * s) - r**2 / (2 * variance)) / (2 * math.pi * variance) ** (dim / 2)
        return s * spread * (-r / variance) ** power

    ends = np.arange(-20, 45, 2)
    return [integrate.quad(term, -21, 45, (power,), points=ends, epsabs=0, limit=200)[0] for power in (0, 1)]


@pytest.mark.parametrize(("dim", "decay"), [(2, 1e-6), (2, 0.5), (2, 10), (2, 1e4), (3, 0), (3, 4)])
def test_the_chemical_of_two_gaussians_is_right_near_and_far(gaussians, dim, decay):
    model = gaussians(dim, gap=0.8, size=0.1, decay=decay)
    lengths = [0.1, 0.5, 1, 1.3] if decay > 10 else [0.1, 0.5, 1, 2, 4, 8, 20, 60]
    x = np.outer(lengths, [0.8, 0.6] if dim == 2 else [2 / 3, 2 / 3, 1 / 3])
    exact, slope = np.zeros(len(x)), np.zeros_like(x)
    for center, sigma in zip(model.centers, model.sigmas, strict=True):
        for i, gap in enumerate(x - center):
            c, dc = screened_gaussian(dim, decay, sigma, r := np.linalg.norm(gap))
            exact[i] += 3 * c
            slope[i] += 3 * dc * gap / r
    found, gradient = derived.chemical(model, x, 0), derived.chemical_gradient(model, x, 0)
    limit = np.where(exact > 1e-9 * exact.max(), 0.01, 0.25) if decay < 100 else 0.03
    assert (np.abs(found / exact - 1) < limit).all()
    assert (np.linalg.norm(gradient - slope, axis=1) < limit * np.linalg.norm(slope, axis=1)).all()


def test_the_uniform_disk_has_its_textbook_potential_at_any_distance():
    model, r = surrogate.load("shear"), np.array([0.3, 0.8, 1.5, 7, 300, 1e12])
    x = r[:, None] * [0.6, -0.8]
    assert model.chemical(x, 0, 5) == pytest.approx(np.where(r < 1, 4 * (1 - r**2), -8 * np.log(r)), abs=0.006)
    assert model.chemical_gradient(x, 0, 5) * r[:, None] == pytest.approx(
        -8 * x * np.minimum(r, 1 / r)[:, None], abs=0.02
    )


def test_a_large_delta_smooths_the_chemical(gaussians):
    model = gaussians(2, delta=30.0, decay=0.01)
    assert derived.chemical(model, [[0.2, 0.2], [40.2, 0.2]], 0) == pytest.approx(
        3 / np.pi * special.k0([3, 5]), rel=5e-3
    )


def test_in_a_shear_the_gradient_is_the_fourier_solvers():
    model = surrogate.load("shear")
    solution = FourierSolver(model.problem).solve(0.02, 100)
    grid = solution.grid
    exact = np.moveaxis(
        Attraction(grid.axes, model.problem.at({"A": 100}), solution.unit)(grid.values(solution.rows)), 0, -1
    )
    found = model.chemical_gradient(np.stack(np.meshgrid(*(axis.nodes for axis in grid.axes)), -1), 0.02, 100)
    assert np.linalg.norm(found - exact) < 0.002 * np.linalg.norm(exact)


@pytest.mark.filterwarnings("ignore::surrogate.errors.AccuracyWarning")
@pytest.mark.parametrize(("name", "times"), [("disk", [0.093, 0.105, 0.12]), ("ball", [0.07, 0.085])])
def test_near_and_past_blow_up_the_chemical_is_the_radial_solvers(name, times):
    model, r = surrogate.load(name), np.geomspace(0.05, 30, 12)
    x = r[:, None] * ([0.6, 0.8] if model.dim == 2 else [2 / 7, 3 / 7, -6 / 7])
    for t, truth in zip(times, RadialSolver(model.problem, 2).march(times), strict=True):
        radii = np.linalg.norm(truth.sample(100_000, seed=0), axis=1)
        outer, inside = np.maximum(r[:, None], radii), model.mass * (radii < r[:, None]).mean(1)
        area = 2 * (model.dim - 1) * np.pi
        exact = model.mass / area * (-np.log(outer) if model.dim == 2 else 1 / outer).mean(1)  # by Newton's shells
        assert model.chemical(x, t) == pytest.approx(exact, rel=0.015, abs=0.02)
        pull = -(model.chemical_gradient(x, t) * x).sum(1) * area * r ** (model.dim - 2)
        assert pull == pytest.approx(inside, abs=0.012 * model.mass)


def test_a_batch_is_its_queries_and_a_point_ignores_the_others():
    model, x = surrogate.load("shear"), np.random.default_rng(0).normal(size=(2, 3000, 2))
    batch = model.chemical_gradient(x, [[0.01], [0.02]], [20, 70])
    assert batch.shape == (2, 2, 2, 3000, 2) and batch.dtype == np.float32
    assert np.array_equal(batch[1, 0, 1, -5:], model.chemical_gradient(x[1, -5:], 0.02, 20))
    assert model.chemical([0, 0], 0.01, 1).shape == () and model.chemical(np.empty((0, 2)), 0.01, 1).shape == (0,)
    assert np.isfinite(model.chemical([[1e308, -1e308]], 0.01, 1)).all()
    masked = model.chemical(np.ma.masked_invalid([[0, 0], [np.nan, 1]]), 0.01, 1)
    assert masked.mask.tolist() == [False, True]


def test_a_plane_or_a_point_needs_part_of_the_table_and_gets_the_same_values():
    model, x = surrogate.load("colony-3d", dtype="float64"), np.random.default_rng(0).normal(size=(40, 3))
    x[:20, 2], x[-2:] = 0.3, [[900, 0, -5], [-200, -700, 600]]
    whole = model.chemical_gradient(x, 0.02, 40)
    for rows in (slice(20), slice(25, 26), slice(38, 39)):
        np.testing.assert_allclose(model.chemical_gradient(x[rows], 0.02, 40), whole[rows], rtol=1e-6)


@pytest.mark.parametrize(("x", "message"), [([[0, np.nan]], "finite"), ([1, 2, 3], "shape")])
def test_bad_points_are_named(x, message):
    with pytest.raises(InputError, match=message):
        surrogate.load("shear").chemical(x, 0.01, 1)
