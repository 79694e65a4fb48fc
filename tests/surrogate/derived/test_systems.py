"""What follows from the densities of systems, against their exact solutions."""

import math

import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError, Problem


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
