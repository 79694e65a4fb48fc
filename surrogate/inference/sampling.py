"""The posterior under a flat prior within the bounds of the fit, sampled with emcee."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.engines import noise
from surrogate.errors import AccuracyWarning, InputError
from surrogate.inference.estimate import Fit, prepare, report
from surrogate.inference.objective import Likelihood
from surrogate.inference.peak import Peak
from surrogate.progress import progress_bar
from surrogate.query import ModelLike

Progress = Callable[[Any, Any], None]

FIRST_STEPS, MOST_STEPS = 200, 10_000
WARM_UP = 0.2  # The share of the steps that is dropped.
LENGTH = 50  # A chain has converged when it is so many autocorrelation times long, and its R-hat is below this:
RHAT = 1.05


class Posterior(dict[str, np.ndarray]):
    """The draws of each free parameter in the model's units, as (chain, draw) arrays, which is what ArviZ reads.

    `ess` and `rhat` give each one's effective sample size and split R-hat, and `fit` is where the chains began.
    """

    def __init__(self, chains: np.ndarray, fit: Fit) -> None:
        from emcee.autocorr import integrated_time

        super().__init__(zip(fit.values, np.ascontiguousarray(chains.T), strict=True))
        steps, walkers, _ = chains.shape
        halves = np.concatenate([chains[: steps // 2], chains[-(steps // 2) :]], axis=1)
        with np.errstate(all="ignore"):  # A walker that never moved has no autocorrelation.
            times = np.nan_to_num(integrated_time(chains, tol=0), nan=steps).clip(1)
            rhat = np.sqrt(
                1 - 1 / len(halves) + halves.mean(axis=0).var(axis=0, ddof=1) / halves.var(axis=0, ddof=1).mean(axis=0)
            )
        self.fit = fit
        self.ess = dict(zip(self, (steps * walkers / times).tolist(), strict=True))
        self.rhat = dict(zip(self, rhat.tolist(), strict=True))
        self.converged = bool((steps >= LENGTH * times).all() and (rhat < RHAT).all())

    @property
    def warnings(self) -> list[str]:
        """Those of the fit, and last of all one if the chains have not converged."""
        unconverged = (
            f"the chains have not converged (R-hat up to {max(self.rhat.values()):.3g}, effective sample size down to "
            f"{min(self.ess.values()):.0f}): take more steps, or free fewer parameters"
        )
        return [*self.fit.warnings, *([] if self.converged else [unconverged])]


def posterior(
    model: ModelLike,
    x: Any,
    t: ArrayLike | None = None,
    *,
    seed: Any = None,
    steps: int | None = None,
    walkers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Posterior:
    """Draws from the posterior of the free parameters. The other arguments are those of `fit`.

    Each walker takes `steps` steps or, by default, goes on until the chains converge. `progress` is called with the
    steps done and planned; without it, a terminal shows a bar.
    """
    draws = sample(*report(prepare(model, x, t, **options)), seed, steps, walkers, progress)
    if not (draws.converged and draws.fit.usable):
        warnings.warn("; ".join(draws.warnings), AccuracyWarning, stacklevel=3)
    return draws


def sample(
    fit: Fit, peak: Peak, seed: Any, steps: int | None, walkers: int | None = None, progress: Progress | None = None
) -> Posterior:
    import emcee

    if fit.rejected:
        raise InputError(f"a fit that the data reject has no posterior: {'; '.join(peak.rejections)}", "points")
    size = len(fit.values)
    walkers = max(16, 4 * size) if walkers is None else checks.whole(walkers, "walkers", max(4, 2 * size), 1000)
    planned = FIRST_STEPS if steps is None else checks.whole(steps, "steps", 10, 100 * MOST_STEPS)
    random = np.random.default_rng(noise.as_seed(seed))
    likelihood = Likelihood(peak.evidence, peak.tempering)
    low, high = peak.study.bounds

    def target(theta: np.ndarray) -> np.ndarray:
        return likelihood(np.where((low <= theta) & (theta <= high), theta, np.nan))

    moves = [(emcee.moves.MHMove(_leap(peak)), 0.7), (emcee.moves.DEMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, size, target, moves=moves, vectorize=True)
    stream = np.random.RandomState(random.integers(2**32, size=4)).get_state()
    state = emcee.State(_starts(peak, walkers, random), random_state=stream)
    with nullcontext(progress) if progress else progress_bar("steps") as advance:
        while True:
            for _ in sampler.sample(state, iterations=planned - sampler.iteration):
                advance(sampler.iteration, planned)
            state = sampler.get_last_sample()
            draws = Posterior(sampler.get_chain(discard=int(WARM_UP * planned)), fit)
            if draws.converged or steps is not None or planned == MOST_STEPS:
                return draws
            planned = min(planned * 3 // 2, MOST_STEPS)


def _leap(peak: Peak) -> Callable[[np.ndarray, np.random.RandomState], tuple[np.ndarray, np.ndarray]]:
    """Proposals from a Student's t around the peak, which give almost independent draws of a Gaussian posterior."""
    from scipy.stats import multivariate_t

    theta = peak.point.theta
    sizes = peak.search.sizes(theta)
    shape = np.linalg.inv(np.linalg.inv(peak.covariance / np.outer(sizes, sizes)) + 4 * np.eye(len(theta)))
    bell = multivariate_t(theta / sizes, (shape + shape.T) / 2, df=8)

    def propose(walkers: np.ndarray, random: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
        leaps = bell.rvs(len(walkers), random).reshape(walkers.shape)
        return leaps * sizes, bell.logpdf(walkers / sizes) - bell.logpdf(leaps)

    return propose


def _starts(peak: Peak, walkers: int, random: np.random.Generator) -> np.ndarray:
    """Points around the peak, each parameter within about its standard error at fixed values of the others."""
    theta, search = peak.point.theta, peak.search
    reach = 2 * np.diag(peak.information) ** -0.5
    low, high = np.maximum(theta - reach, search.low), np.minimum(theta + reach, search.high)
    return random.uniform(low, high, (walkers, len(theta)))
