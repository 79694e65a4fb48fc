"""Fits of `aggregate` to the solver's cells, whose core lies a little apart from the model's."""

import numpy as np
import pytest
from scipy import optimize

import surrogate
from surrogate import InputError
from surrogate.solvers import CoreSolver

TRUTH = {"A": 60, "chi": 0.95, "width": 1.8, "offset": 0.2}
KNOWN = {"width": 1.8, "offset": 0.2}
TIMES = [0.05, 0.1, 0.13, 0.2]


@pytest.fixture(scope="module")
def model():
    return surrogate.load("aggregate", tolerance=1)  # Finishing by the solver would take minutes.


@pytest.fixture(scope="module")
def frames(model):
    solutions = CoreSolver(model.problem, 1.1).march(TIMES, **TRUTH)
    return np.array([solution.sample(1500, seed=k) for k, solution in enumerate(solutions)])


def covers(intervals):
    """Within one and a half times each interval, which is three standard errors."""
    return all(abs(TRUTH[name] - (low + high) / 2) < 0.75 * (high - low) for name, (low, high) in intervals.items())


def test_all_parameters_are_found_from_frames_through_collapse(model, frames):
    fit = model.fit(frames, TIMES, free=list(TRUTH))
    assert covers(fit.intervals) and fit.usable
    assert fit.values == pytest.approx(TRUTH, rel=0.05, abs=0.04)


@pytest.mark.parametrize("error", [0, 1])
def test_the_intervals_allow_for_the_models_error_in_the_place_of_the_core(model, frames, error):
    """Moving the cells is as if the model erred by that much more. Their own noise would fix A to about 0.01%."""
    shift = model.assess(0.2, **TRUTH).core_shift
    fit = model.fit(frames[-1] + error * shift * np.array([0.35, -0.35]), 0.2, free=["A", "chi"], **KNOWN)
    assert covers(fit.intervals) and "badly" not in str(fit.warnings)
    assert 1 < np.ptp(fit.interval) / (2 * shift / 11.6 * 60) < 2.5  # It has come 11.6, and its shape errs too.


def test_the_likelihood_and_the_posterior_agree_with_the_fit(model, frames):
    options = {"free": ["A", "chi"], **KNOWN}
    fit, likelihood = model.fit(frames[-1], 0.2, **options), model.likelihood(frames[-1], 0.2, **options)
    best = np.array(list(fit.values.values()))
    end = optimize.minimize_scalar(lambda chi: -likelihood([fit.interval[1], chi]), bounds=fit.intervals["chi"])
    assert likelihood(best) + end.fun == pytest.approx(1.92, rel=0.05)
    near = best + np.array([0.05, 0.004])
    np.testing.assert_allclose(likelihood.gradient(near), optimize.approx_fprime(near, likelihood, 1e-6), rtol=0.01)
    draws = model.posterior(frames[-1], 0.2, seed=0, **options)
    assert draws.converged
    assert 3.92 * draws["A"].std() == pytest.approx(np.ptp(fit.interval), rel=0.15)


def test_steps_near_the_core_are_left_out(model):
    times = np.linspace(0.11, 0.13, 21)
    x, options = model.paths(600, times, seed=0, **TRUTH), {"method": "steps", "free": ["A", "chi"], **KNOWN}
    fit = model.fit(x, times, tracks=np.arange(600), **options)
    assert fit.values == pytest.approx({"A": 60, "chi": 0.95}, rel=0.06)
    assert "begin in or near a core" in str(fit.warnings) and "badly" not in str(fit.warnings)

    is_inside = np.linalg.norm(x[0] - model.summary(0.11, **TRUTH).peak_position, axis=1) < 0.05
    with pytest.raises(InputError, match=r'in or near a core.*"positions"'):
        model.fit(x[10:, is_inside], times[10:], tracks=np.arange(is_inside.sum()), **options)
