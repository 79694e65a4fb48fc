"""The simplest form of motion that fits the steps, with intervals that allow for having chosen it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from surrogate.tracks.fitting import Fitted
from surrogate.tracks.forms import Form
from surrogate.tracks.intervals import Interval, around_positive
from surrogate.tracks.steps import Steps

# From the simplest up. Each is fitted with noise, which is dropped at the end if it is not needed.
FORMS = (
    Form(brownian=True, velocities=0),
    Form(brownian=False, velocities=1),
    Form(brownian=True, velocities=1),
    Form(brownian=False, velocities=2),
)
NEEDED = 0.01  # A richer form is chosen if chance would gain as much this rarely,
POSSIBLE = 0.1  # and widens the intervals if it would this rarely.
STEPS_EACH = 10  # A form is tried only with so many steps for each of its numbers.


@dataclass(frozen=True, eq=False)
class Choice:
    """The `best` fit, and two that cannot be ruled out: the same with noise, and the richest. They may all be one."""

    best: Fitted
    noisy: Fitted
    richest: Fitted
    untried: int  # how many of the forms the steps are too few for, or the tracks too short

    @classmethod
    def of(cls, steps: Steps, basis: np.ndarray | None = None) -> Self:
        """Choose for steps whose mean is 0, or a combination of a `basis` of shape (n, dim, coefficients)."""
        # n steps in a row show a variance and n - 1 covariances, which can fix no more than n numbers.
        most = min(len(steps) / STEPS_EACH, steps.counts.max())
        *simpler, last = (form for form in FORMS if form is FORMS[0] or form.size <= most)
        rival = Fitted.of(steps, last, basis)
        fits = [*(Fitted.of(steps, form, basis, rival.value) for form in simpler), rival]
        chosen = fits.index(_simplest(fits, NEEDED))
        noisy = fits[chosen].climbed()
        best = _simplest([noisy.without_noise(), noisy], NEEDED).climbed()
        richest = _simplest([noisy, *fits[chosen + 1 :]], POSSIBLE).climbed()
        return cls(best, noisy, richest, untried=len(FORMS) - len(fits))

    def intervals(self) -> dict[str, Interval]:
        """The 95% intervals of the motion's diffusivity, persistence and noise."""
        return {
            "diffusivity": self._widest(diffusivity_interval),
            "persistence": self._widest(_persistence),
            "noise": self._widest(_noise),
        }

    def least_diffusivity(self, lag: float) -> float:
        """A lower bound of the long-time diffusivity that rests only on the motion up to a lag."""

        def interval(fit: Fitted) -> Interval:
            return around_positive(
                fit.motion.diffusivity_by(lag), fit.margin(lambda motion: motion.diffusivity_by(lag))
            )

        return float(self._widest(interval)[0])

    def _widest(self, interval: Callable[[Fitted], Interval]) -> Interval:
        lows, highs = zip(*map(interval, {self.best, self.noisy, self.richest}), strict=True)
        return min(lows), max(highs)


def _simplest(fits: list[Fitted], level: float) -> Fitted:
    chosen = fits[0]
    for fit in fits[1:]:
        if _chance(chosen, fit) < level:
            chosen = fit
    return chosen


def _chance(simple: Fitted, rich: Fitted) -> float:
    """How often chance would favour the richer fit this much: a likelihood ratio, scaled for unlike tracks."""
    from scipy.special import chdtrc

    gains = rich.log_likelihood - simple.log_likelihood
    if (gain := gains.sum()) <= 0:
        return 1.0
    # If the tracks are alike and Gaussian, their gains scatter with a total variance of twice the whole gain.
    scatter = np.square(gains - gain * rich.steps.shares).sum()
    return float(chdtrc(rich.form.size - simple.form.size, 2 * gain / max(scatter / (2 * gain), 1)))


def diffusivity_interval(fit: Fitted, grouped: bool = True) -> Interval:
    around = _on_log_scale if fit.form.velocities and fit.motion.diffusivity else around_positive
    return around(fit.motion.diffusivity, fit.margin(lambda motion: motion.diffusivity, grouped))


def _persistence(fit: Fitted) -> Interval:
    if fit.form.velocities:
        return _on_log_scale(fit.motion.persistence, fit.margin(lambda motion: motion.persistence))
    return 0.0, fit.steps.frame  # A briefer one than a frame can hide behind the noise.


def _noise(fit: Fitted) -> Interval:
    variance, margin = fit.motion.noise**2, fit.margin(lambda motion: motion.noise**2)
    # However little else is known, noise cannot outgrow the steps.
    most = max(float(fit.motion.variance(np.array(fit.steps.frame))), 2 * variance)
    return max(variance - margin, 0) ** 0.5, min(variance + margin, most) ** 0.5


def _on_log_scale(value: float, margin: float) -> Interval:
    with np.errstate(over="ignore"):
        factor = float(np.exp(margin / value))
    return value / factor, value * factor
