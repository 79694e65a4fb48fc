"""The most likely motion of one form, together with a mean that is linear in some coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.search import Search
from surrogate.tracks import intervals
from surrogate.tracks.forms import Coordinates, Form
from surrogate.tracks.motion import Motion
from surrogate.tracks.steps import Steps
from surrogate.tracks.whitening import Whitening

NUDGE = 1e-6  # of a coordinate, for its finite difference
RIDGE = 1e-8  # keeps the information invertible where the steps cannot tell two parts from each other
STRIDE = 1.0  # the most that a coordinate changes in one move
SETTLED = 0.02  # A move that gains less log-likelihood is under a fifth of a standard error.


@dataclass(frozen=True, eq=False)
class Fitted:
    """A motion, with the mean that suits it best. The steps' mean is `basis @ coefficients`."""

    steps: Steps
    basis: np.ndarray  # (n, dim, coefficients)
    coordinates: Coordinates
    theta: np.ndarray

    @classmethod
    def of(
        cls, steps: Steps, form: Form, basis: np.ndarray | None = None, rival: float = -np.inf, settled: float = SETTLED
    ) -> Self:
        """The most likely motion of a form. Without a `basis`, the steps' mean is 0. The rest is for `climbed`."""
        basis = np.empty((len(steps), steps.dim, 0)) if basis is None else basis
        weight = steps.lag[:, None] ** -0.5
        rough = _least_squares(basis * weight[..., None], steps.displacement * weight)
        coordinates = Coordinates.of(form, steps.less(basis @ rough))
        return cls(steps, basis, coordinates, coordinates.guess()).climbed(rival, settled)

    @property
    def form(self) -> Form:
        return self.coordinates.form

    @property
    def motion(self) -> Motion:
        return self.coordinates.motion(self.theta)

    @cached_property
    def whitening(self) -> Whitening:
        return Whitening(self.steps, self.motion)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return _least_squares(self._white_basis, self.whitening(self.steps.displacement))

    @cached_property
    def mean(self) -> np.ndarray:
        return np.tensordot(self.basis, self.coefficients, 1)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        """Each track's."""
        return self.whitening.log_likelihood(self.mean)

    def margin(self, quantity: Callable[[Motion], float], grouped: bool = True) -> float:
        """Half the width of the 95% interval of a quantity of the motion, for other groups too if `grouped`."""
        slopes = [(quantity(nudged) - quantity(self.motion)) / NUDGE for nudged in self._nudged()]
        return self._margin(np.r_[slopes, np.zeros(len(self.coefficients))], grouped=grouped)

    def mean_margin(self, weights: np.ndarray, level: float = intervals.LEVEL) -> float:
        """Half the width of the interval of `weights @ coefficients`."""
        return self._margin(np.r_[np.zeros(len(self.theta)), weights], level)

    def without_noise(self) -> Self:
        """The most likely motion that has the same parts, but for the noise."""
        coordinates = replace(self.coordinates, form=replace(self.form, noise=False))
        theta = self.theta[1:].copy()
        theta[0] += self.theta[0]  # The briefest part takes over the noise's share.
        return replace(self, coordinates=coordinates, theta=theta).climbed(self.value)

    def climbed(self, rival: float = -np.inf, settled: float = SETTLED) -> Self:
        """The peak, or only a point near it if that is far below the height of a `rival`."""
        ranges = np.tile([-STRIDE, STRIDE], (len(self.theta), 1))
        search = Search(lambda theta: replace(self, theta=theta), self.coordinates.bounds, ranges)
        return search.climb(self, gain=settled / 2, rival=rival)

    @property
    def gradient(self) -> np.ndarray:
        return self._slopes[0].sum(axis=0)[: len(self.theta)]

    @property
    def information(self) -> np.ndarray:
        """About the coordinates, with the coefficients at their best."""
        return np.linalg.inv(self._covariance[: len(self.theta), : len(self.theta)])

    @property
    def value(self) -> float:
        """The log-likelihood of all the tracks."""
        try:
            return float(self.log_likelihood.sum())
        except np.linalg.LinAlgError:  # A move has left no variance at all.
            return -np.inf

    def _nudged(self) -> list[Motion]:
        return [self.coordinates.motion(theta) for theta in self.theta + NUDGE * np.eye(len(self.theta))]

    @cached_property
    def _white_basis(self) -> np.ndarray:
        return self.whitening(self.basis) * self.steps.counted[:, None, None]

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each track's score, and the information, for the coordinates and then the coefficients."""
        residuals = self.steps.displacement - self.mean
        surprise, deviation = self.whitening(residuals), self.whitening.deviation
        # How each parameter shifts a step's prediction, in deviations, and widens that deviation.
        shifts = np.empty((len(self.theta) + len(self.coefficients), self.steps.dim, len(self.steps)))
        widenings = np.zeros((len(shifts), len(self.steps)))
        for index, motion in enumerate(self._nudged()):
            nudged = Whitening(self.steps, motion)
            ratio = nudged.deviation / deviation
            shifts[index] = (surprise.T - nudged(residuals).T * ratio) / NUDGE
            widenings[index] = (ratio - 1) / NUDGE
        shifts[len(self.theta) :] = self._white_basis.T
        shifts *= self.steps.counted
        widenings *= self.steps.counted

        excess = np.square(surprise).sum(axis=1) - self.steps.dim
        scores = np.einsum("kan,na->kn", shifts, surprise) + widenings * excess
        flat = shifts.reshape(len(shifts), -1)
        return self.steps.by_track(scores.T), flat @ flat.T + 2 * self.steps.dim * widenings @ widenings.T

    @cached_property
    def _covariance(self) -> np.ndarray:
        information = self._slopes[1].copy()
        # A part that has vanished says nothing of its persistence, which then stays within about a stride.
        times = np.arange(self.form.parts, self.form.size)
        information[times, times] += RIDGE / STRIDE**2
        sizes = np.sqrt(information.diagonal())
        scale = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
        return np.linalg.inv(information / scale + RIDGE * np.eye(len(scale))) / scale

    def _margin(self, gradient: np.ndarray, level: float = intervals.LEVEL, grouped: bool = True) -> float:
        direction = self._covariance @ gradient
        steps = self.steps if grouped else self.steps.ungrouped()
        return intervals.margin(steps, self._slopes[0] @ direction, float(gradient @ direction), level)


def _least_squares(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    flat = basis.reshape(values.size, basis.shape[-1])
    return np.linalg.pinv(flat.T @ flat, hermitian=True) @ (values.ravel() @ flat)
