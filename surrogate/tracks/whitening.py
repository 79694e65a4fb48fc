"""The exact Gaussian likelihood of steps, in time proportional to their number.

A persistent velocity ties every step of a track to every other. But taking a multiple of the step before off each step
cuts the long ties of one velocity, and doing so again cuts those of a second. What is left has a banded covariance,
which LAPACK factors. Neither filter changes the determinant.
"""

from itertools import pairwise

import numpy as np

from surrogate.tracks.motion import Motion, Velocity
from surrogate.tracks.steps import Steps

Bands = list[np.ndarray]  # bands[m][j] is the covariance of step j with step j - m


class Whitening:
    """Turns steps about their means into independent standard normals, if they follow the motion.

    Each is the step's surprise, given the earlier steps of its track, over the `deviation` of that surprise.
    """

    def __init__(self, steps: Steps, motion: Motion) -> None:
        from scipy.linalg import cholesky_banded

        self.steps = steps
        self._filters = _filters(steps, motion.velocities)
        self._factor: np.ndarray | None = None
        if not (motion.velocities or motion.noise):  # The steps are independent.
            self.deviation: np.ndarray = np.sqrt(2 * motion.brownian * steps.lag)
            return
        bands = _covariance(steps, motion)
        for ratio in self._filters:
            bands = _filtered(bands, ratio)
        lower = np.zeros((len(bands), len(steps)), order="F")
        for m, band in enumerate(bands):
            lower[m, : len(band[m:])] = band[m:]
        self._factor = cholesky_banded(lower, overwrite_ab=True, lower=True, check_finite=False)
        self.deviation = self._factor[0].copy()

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        """Whiten displacements of shape (n, ...), from which their means have been taken off."""
        from scipy.linalg.lapack import dtbtrs

        if not residuals.size:
            return residuals
        if self._factor is None:
            return (residuals.T / self.deviation).T
        columns = np.array(residuals.reshape(len(residuals), -1).T, dtype=np.float64, order="C")
        for ratio in self._filters:
            columns[:, 1:] -= ratio[1:] * columns[:, :-1]
        return dtbtrs(self._factor, columns.T, uplo="L", overwrite_b=True)[0].reshape(residuals.shape)

    def log_likelihood(self, mean: np.ndarray | float = 0.0) -> np.ndarray:
        """Each track's log-likelihood, given the steps' mean displacements of shape (n, dim).

        A mean may depend on where its step begins.
        """
        squares = np.square(self(self.steps.displacement - mean)).sum(axis=1)
        terms = squares / 2 + self.steps.dim * np.log(np.sqrt(2 * np.pi) * self.deviation)
        return -self.steps.by_track(terms * self.steps.counted)


def _earlier(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """At each step, the value of the step before."""
    return np.concatenate([[fill], values[:-1]])


def _covariance(steps: Steps, motion: Motion) -> Bands:
    """As many bands as the filters need: each leaves one fewer, and widens the noise's two by one."""
    lags, which = steps.distinct_lags
    bands = [motion.variance(lags)[which], -(motion.noise**2) * steps.follows]
    bands += [np.zeros(len(steps)) for _ in range(2 * len(motion.velocities))]
    for velocity in motion.velocities:
        forgotten = -np.expm1(-lags / velocity.persistence)[which]
        kept = (1 - forgotten) * steps.follows
        weight = velocity.diffusivity * velocity.persistence * forgotten * steps.follows
        memory = forgotten
        for m, band in enumerate(bands[1:], start=1):
            memory = memory[:-1]  # of the step m before
            band[m:] += weight[m:] * memory
            memory = memory * kept[m:]
    return bands


def _filters(steps: Steps, velocities: tuple[Velocity, ...]) -> list[np.ndarray]:
    """For each velocity, the multiple of the step before that cuts its ties to all earlier ones."""
    lags, which = steps.distinct_lags
    filters = []
    for velocity in velocities:
        forgotten = -np.expm1(-lags / velocity.persistence)
        lasting = np.exp(-lags / velocity.persistence) / forgotten
        filters.append(forgotten[which] * _earlier(lasting[which]) * steps.follows)
    if len(velocities) == 2:
        # The first filter leaves this share of the second velocity's ties.
        left = 1 - filters[0] / np.maximum(filters[1], np.finfo(float).tiny)
        filters[1] *= left / _earlier(left, fill=1) * _earlier(steps.follows)
    return filters


def _filtered(bands: Bands, ratio: np.ndarray) -> Bands:
    """The covariance of `step[j] - ratio[j] * step[j - 1]`."""
    # First that of the filtered steps with the plain ones.
    half = [bands[0] - ratio * bands[1], *(band.copy() for band in bands[1:])]
    for band, nearer in zip(half[1:], bands, strict=False):
        band[1:] -= ratio[1:] * nearer[:-1]
    for m, (band, farther) in enumerate(pairwise(half)):
        band[m:] -= ratio[: len(band[m:])] * farther[m:]
    return half[:-1]
