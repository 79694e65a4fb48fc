"""The calls to other libraries that docs/fitting.md shows. `.ci/newest` repeats them on their newest versions."""

import emcee
import numpy as np
import pytest
import scipy.optimize

import surrogate
from surrogate.inference import draws as draws_file

GIVEN = {"t": 0.025, "A": 40, "free": ["mu", "chi"]}


@pytest.fixture(scope="module")
def model():
    return surrogate.load("colony", threads=1)


@pytest.fixture(scope="module")
def cells(model):
    return model.sample(500, 0.025, 40, seed=0, mu=1.2, chi=0.6)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws_and_their_file(model, cells, tmp_path):
    import arviz

    draws = model.posterior(cells, seed=0, **GIVEN)
    draws_file.write(tmp_path / "draws.nc", draws, force=False)
    for data in (arviz.convert_to_dataset(draws), arviz.from_netcdf(tmp_path / "draws.nc").posterior):
        assert data["mu"].dims == ("chain", "draw")
        np.testing.assert_array_equal(data["mu"], draws["mu"])
        assert float(arviz.ess(data)["mu"]) == pytest.approx(draws.ess["mu"], rel=0.3)
        assert float(arviz.rhat(data, method="split")["mu"]) == pytest.approx(draws.rhat["mu"], abs=1e-3)


def test_scipy_and_emcee_take_the_likelihood(model, cells):
    log_likelihood, fit = model.likelihood(cells, **GIVEN), model.fit(cells, **GIVEN)
    found = scipy.optimize.minimize(lambda theta: -log_likelihood(theta), [1, 0.5], bounds=log_likelihood.bounds)
    np.testing.assert_allclose(found.x, list(fit.values.values()), atol=0.01)
    sampler = emcee.EnsembleSampler(16, 2, log_likelihood, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.random.default_rng(0).normal(found.x, 0.01, (16, 2)), 60)
    low, high = fit.intervals["mu"]
    assert low < sampler.get_chain()[..., 0].mean() < high
