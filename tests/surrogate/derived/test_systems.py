"""What follows from the densities of systems, against their exact solutions."""

import math

import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError, Problem
from surrogate.solvers import budget


def system(cells, fields=None, length=10, final_time=1):
    domain = {"lower": [-length], "upper": [length]}
    stated = {"name": "system", "dim": 1, "final_time": final_time, "domain": domain, "cells": cells}
    return surrogate.load(Problem.model_validate(stated | {"fields": fields or {}}))


@pytest.fixture(scope="module")
def climbers():
    """One population grows and climbs a ramp at the speed 2. The other stays, and only diffuses."""
    cells = {
        "fast": {"diffusion": 0.5, "taxis": {"ramp": 4}, "reaction": "0.7 * fast", "start": "exp(-x^2 / 2)"},
        "slow": {"diffusion": 0.1, "start": "exp(-x^2 / 2)"},
    }
    return system(cells, {"ramp": {"given": "x / 2"}, "still": {"start": "cos(x)"}})


@pytest.mark.quick
def test_each_part_is_asked_for_by_name(climbers):
    assert (climbers.cells, climbers.fields) == (("fast", "slow"), ("ramp", "still"))
    growth = climbers.population([0, 1], of="fast") / math.sqrt(2 * math.pi)
    np.testing.assert_allclose(growth, [1, math.exp(0.7)], rtol=2e-3)
    x = np.array([[-1.0], [0.5], [11.0]])
    np.testing.assert_allclose(climbers.chemical(x, 1, of="ramp"), [-0.5, 0.25, np.nan], atol=1e-3)
    cells = climbers.sample(1000, 1, seed=0, of="slow")
    gap = abs(climbers.chemical_gradient(cells, 1, of="still") + np.sin(cells)).mean() / abs(np.sin(cells)).mean()
    assert gap < climbers.assess(1, what="chemical_gradient").expected_error < 0.05
    np.testing.assert_allclose(climbers.drift(x[:2], 1, of="fast"), 2, rtol=1e-3)
    np.testing.assert_array_equal(climbers.drift(x[:2], 1, of="slow"), 0)
    with pytest.raises(InputError, match="has 2 populations, so name one with `of`"):
        climbers.density(x, 1)


@pytest.mark.parametrize("tolerance", [0.05, 0.001])
@pytest.mark.parametrize("reaction", [0, "u * (1 - u)"], ids=["classical", "system"])
def test_gradients_and_drifts_are_within_the_tolerance(tolerance, reaction):
    """A faint ripple hardly shows in the level, but makes a third of the slope."""
    cells = {"u": {"diffusion": 2, "taxis": {"s": 1}, "reaction": reaction, "start": 1}}
    ripple = {"diffusion": 0.001, "start": "1 + 0.5 * cos(pi * x) + 0.01 * cos(25 * pi * x)"}
    model = system(cells, {"s": ripple}, length=1, final_time=0.05).within(tolerance)
    x = np.linspace(-1, 1, 999)[:, None]
    waves = {k: height * np.exp(-0.001 * k**2 * 0.05) for k, height in [(np.pi, 0.5), (25 * np.pi, 0.01)]}
    level = 1 + sum(height * np.cos(k * x[:, 0]) for k, height in waves.items())
    assert abs(model.chemical(x, 0.05) - level).mean() / level.max() <= model.assess(0.05).expected_error
    exact = -sum(height * k * np.sin(k * x) for k, height in waves.items())
    error = abs(model.chemical_gradient(x, 0.05) - exact).mean() / abs(exact).mean()
    assert error <= model.assess(0.05, what="chemical_gradient").expected_error <= tolerance
    assert abs(model.drift(x, 0.05) - exact).mean() <= tolerance * abs(exact).mean()


def test_a_gradient_that_no_mesh_resolves_is_refused():
    model = system(
        {"u": {"diffusion": 1, "reaction": "u * (1 - u)", "start": 1}}, {"s": {"start": "sqrt(abs(x - 0.3))"}}, length=1
    )
    assert model.chemical([[0.55]], 1) == pytest.approx(0.5, abs=0.001)
    with budget.limited(2e8), pytest.raises(surrogate.Unresolved, match="its chemical_gradient is off by about"):
        model.within(0.001).chemical_gradient([[0.55]], 1)


def test_the_summary_of_a_growing_population(climbers):
    summary = climbers.summary(1, radii=[math.sqrt(2)], of="fast")
    assert summary.mean == pytest.approx([2], abs=0.005)
    assert summary.covariance[0, 0] == pytest.approx(2, rel=0.005)
    assert summary.mass_inside / climbers.population(1, of="fast") == pytest.approx([math.erf(0.5**0.5)], abs=0.002)


def test_marked_cells_neither_divide_nor_die(climbers):
    first, last = climbers.paths(3000, [0, 1], seed=0, of="fast")
    assert stats.kstest((last - first).ravel() - 2, "norm").pvalue > 1e-3


def test_paths_keep_to_the_density_where_the_diffusivity_varies():
    """Barenblatt's solution of u_t = (u u_x)_x has u = (a^2 - x^2) / (6 (1 + t)), with a^3 growing as 1 + t."""
    model = system({"u": {"diffusion": "u", "start": "max(0, 1 - x^2) / 6"}}, length=3, final_time=7)
    np.testing.assert_allclose(model.drift([[0.5]], 7), [[-0.5 / 24]], rtol=0.02)
    (cells,) = model.paths(3000, [7], seed=0)
    assert stats.kstest(cells.ravel(), stats.beta(2, 2, loc=-2, scale=4).cdf).pvalue > 1e-3


def test_marked_cells_leave_through_a_wall_where_the_density_is_held():
    boundary = {"x_lower": {"value": 0}, "x_upper": {"value": 0}}
    model = system({"u": {"diffusion": 0.3, "start": "max(0, cos(pi * x / 2))", "boundary": boundary}}, length=1)
    halfway, last = model.paths(10_000, [0.5, 1], seed=0)[..., 0]
    assert np.mean(np.abs(last) < 1) == pytest.approx(math.exp(-0.3 * math.pi**2 / 4), abs=0.015)
    np.testing.assert_array_equal(last[np.abs(halfway) == 1], halfway[np.abs(halfway) == 1])


def test_a_population_that_has_not_entered_has_no_cells_to_draw():
    model = system({"u": {"diffusion": 1, "boundary": {"x_lower": {"influx": 3}}}}, length=1)
    assert model.population([0, 1]) == pytest.approx([0, 3], rel=1e-3)
    with pytest.raises(InputError, match="no 'u' cells to draw at t = 0"):
        model.sample(5, 0)
