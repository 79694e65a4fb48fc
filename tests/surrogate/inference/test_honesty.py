"""Fits that must be rejected, left open, or finished by the solver."""

import numpy as np
import pytest
from scipy import optimize

import surrogate
from surrogate import AccuracyWarning, Cells, InputError, Problem


def test_a_parameter_that_is_fixed_wrongly_rejects_the_fit_and_its_posterior():
    model = surrogate.load("colony")
    cells = model.sample(10_000, 0.03, A=40, chi=0.6, seed=0)
    with pytest.warns(AccuracyWarning, match="parameters that are not free"):
        fit = model.fit(cells, 0.03, free=["A", "mu"])
    assert not fit.usable and np.isnan(list(fit.intervals.values())).all()
    with pytest.raises(InputError, match="badly"):
        model.posterior(cells, 0.03, free=["A", "mu"])


def test_a_time_that_contradicts_the_tables_is_an_error():
    model = surrogate.load("shear")
    with pytest.raises(InputError, match=r"0\.02"):
        model.fit(Cells(model.sample(50, 0.02, 40, seed=0), np.full(50, 0.02)), 0.014)


def test_a_steady_state_leaves_chi_and_mu_open_however_many_cells_there_are():
    box, start = {"lower": [0], "upper": [1]}, [{"shape": "uniform"}]
    physics = {"mass": 1, "secretion": 0, "mu": (0.5, 2), "chi": (1, 4), "chemical": {"imposed": "x"}}
    model = surrogate.load(Problem(name="steady", dim=1, final_time=20, domain=box, start=start, **physics))
    fit = model.fit(np.log1p(np.random.default_rng(0).random((20_000, 1)) * np.expm1(2)) / 2, 20)
    assert list(map(sorted, fit.inseparable)) == [["chi", "mu"]]
    assert fit.intervals == {"mu": (0.5, 2), "chi": (1, 4)}


def test_finite_differences_work_at_the_bounds_of_a_likelihood():
    model = surrogate.load("colony")
    likelihood = model.likelihood(model.sample(200, 0.02, 40, seed=0), 0.02, free=["mu", "chi"], A=40)
    for end in np.transpose(likelihood.bounds):
        for side in (1, -1):
            assert np.isfinite(optimize.approx_fprime(end, likelihood, side * 1e-8)).all()


@pytest.mark.parametrize(("A", "n", "engine"), [(40, 1000, "network"), (250, 4000, "solver"), (600, 300, "solver")])
def test_the_solver_finishes_where_the_networks_error_could_matter(A, n, engine):
    """The second is within the tolerance, but beside so many cells' noise that is not enough."""
    model = surrogate.load("shear")
    cells = model.solver().sample(n, 0.02, A, seed=0)
    fit = model.fit(cells, 0.02)
    error = np.ptp(fit.interval) / 3.92
    heights = model.solver().log_prob(cells, 0.02, fit.A + error * np.array([-1, 0, 1])).sum(1)
    assert fit.answered_by == engine
    assert abs((heights[2] - heights[0]) / (2 * np.diff(heights, 2)[0])) < 1 / 3  # the way to the solver's peak
    if A == 250:
        assert model.posterior(cells, 0.02, seed=0)["A"].mean() == pytest.approx(fit.A, abs=error / 4)
