"""The likelihood as a function, and the posterior."""

import pickle

import emcee
import numpy as np
import pytest
from scipy.optimize import minimize

import surrogate

THETA = np.array([45, 1.1, 0.7, 1.4])


def test_the_likelihood_is_the_sum_over_the_cells(experiment):
    model, cells = experiment.model, experiment.cells(300)
    log_likelihood = model.likelihood(cells, experiment.times, free=["mass", "A"], chi=0.5)
    assert (log_likelihood.names, log_likelihood.bounds[1]) == (["mass", "A"], (0, 10_000))
    batch = np.array([[[20, 40], [30, 55], [30, -1]]] * 2)
    expected = [
        sum(
            model.log_prob(x, t, A, mass=mass, chi=0.5).sum(dtype=float)
            for x, t in zip(cells, experiment.times, strict=True)
        )
        for mass, A in batch[0, :2]
    ]
    np.testing.assert_allclose(log_likelihood(batch), [[*expected, -np.inf]] * 2, atol=0.05)
    assert isinstance(log_likelihood([20, 40]), float)
    assert np.isnan(log_likelihood.gradient(batch)).tolist() == [[[False] * 2] * 2 + [[True] * 2]] * 2
    assert pickle.loads(pickle.dumps(log_likelihood))(batch).tolist() == log_likelihood(batch).tolist()
    with pytest.raises(surrogate.InputError, match="shape"):
        log_likelihood([1, 2, 3])


def test_a_view_divides_by_the_share_of_the_cells_inside_it(experiment):
    model, cells = experiment.model, experiment.cells(300)[2]
    cells = cells[(cells[:, 0] < 1.5) & (cells[:, 1] > -0.2)]
    whole, cropped = (model.likelihood(cells, 0.04, view=view) for view in (None, [[-np.inf, 1.5], [-0.2, 9]]))
    x, y = np.meshgrid(np.arange(-3 + 0.005, 1.5, 0.01), np.arange(-0.2 + 0.005, 3, 0.01))
    for A in (30, 50, 80):
        share = np.exp(model.log_prob(np.stack([x, y], axis=-1), 0.04, A)).sum(dtype=float) * 1e-4
        assert (whole(A) - cropped(A)) / len(cells) == pytest.approx(np.log(share), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"view": [[0, 2], [-1, 0.5]], "strays": 0.1}, {"tracks": np.arange(300)}])
@pytest.mark.filterwarnings("ignore:.*outside the view")
def test_the_gradient_is_that_of_the_values(experiment, options):
    log_likelihood = experiment.model.likelihood(
        experiment.cells(300), experiment.times, free=[*experiment.free, "mass"], **options
    )
    theta = np.r_[THETA, 40]
    steps = np.diag(1e-6 * theta)
    differences = (log_likelihood(theta + steps) - log_likelihood(theta - steps)) / np.diag(2 * steps)
    np.testing.assert_allclose(log_likelihood.gradient(theta), differences, rtol=0.01, atol=0.01)


def test_scipy_and_emcee_take_it_unchanged(experiment):
    arguments = experiment.cells(300), experiment.times
    log_likelihood = experiment.model.likelihood(*arguments, free=["A", "mu"], chi=0.6, width=1.2)
    fit = experiment.model.fit(*arguments, free=["A", "mu"], chi=0.6, width=1.2)
    found = minimize(lambda theta: -log_likelihood(theta), [20, 1], bounds=log_likelihood.bounds).x
    assert found == pytest.approx(list(fit.values.values()), rel=5e-3)
    sampler = emcee.EnsembleSampler(8, 2, log_likelihood)
    sampler.run_mcmc(found * np.random.default_rng(0).uniform(0.99, 1.01, (8, 2)), 5)
    np.testing.assert_allclose(sampler.get_log_prob(), log_likelihood(sampler.get_chain()))


def test_the_posterior_is_the_one_that_a_grid_gives(experiment):
    options, calls = {"free": ["mu", "chi"], "A": 50, "width": 1.2}, []
    arguments = experiment.cells(100)[1], 0.025
    draws = experiment.model.posterior(*arguments, seed=0, progress=lambda *call: calls.append(call), **options)
    assert draws.converged
    assert calls[-1][0] == calls[-1][1] == len(calls)
    log_likelihood = experiment.model.likelihood(*arguments, **options)
    axes = [low + (high - low) * (np.arange(30) + 0.5) / 30 for low, high in log_likelihood.bounds]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    weights = np.exp(log_likelihood(grid) - draws.fit.log_likelihood)
    for name, values in zip(draws, grid.T, strict=True):
        deviation = np.sqrt(np.cov(values, aweights=weights))
        assert draws[name].mean() == pytest.approx(np.average(values, weights=weights), abs=0.15 * deviation)
        assert draws[name].std() == pytest.approx(deviation, rel=0.1)


def test_tracks_widen_the_posterior(experiment):
    model, cells = experiment.model, experiment.cells(100)[1]
    once = model.posterior(cells, 0.025, seed=0)
    tracked = model.posterior(cells.repeat(4, axis=0), 0.025, tracks=np.arange(400) // 4, seed=0)
    assert tracked["A"].std() == pytest.approx(once["A"].std(), rel=0.15)


def test_a_seed_fixes_the_draws_and_short_chains_are_flagged(experiment):
    with pytest.warns(surrogate.AccuracyWarning, match="not converged"):
        first, again, other = (
            experiment.model.posterior(experiment.cells(100)[1], 0.025, seed=seed, steps=20) for seed in (1, 1, 2)
        )
    assert not first.converged
    assert first["A"].shape == (16, 16)
    assert first["A"].tolist() == again["A"].tolist() != other["A"].tolist()
    assert pickle.loads(pickle.dumps(first)).rhat == first.rhat
