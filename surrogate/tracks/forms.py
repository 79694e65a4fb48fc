"""The forms that a motion may take, and the numbers by which each is searched."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tracks import lags
from surrogate.tracks.motion import Motion, Velocity
from surrogate.tracks.steps import Steps

BRIEFEST = 0.1  # frames: a briefer persistence is Brownian motion, as far as the steps can tell
LONGEST = 10  # times the longest track: a longer persistence is a straight line
APART = (2, 1e5)  # The bounds on the ratio of two persistences. Closer ones act as one.
GUESSES = 12  # how many persistences the first guess tries


@dataclass(frozen=True)
class Form:
    """Which parts a motion has."""

    brownian: bool
    velocities: int
    noise: bool = True

    @property
    def parts(self) -> int:
        return self.noise + self.brownian + self.velocities

    @property
    def is_brownian(self) -> bool:
        """Whether its steps are independent."""
        return not (self.velocities or self.noise)

    @property
    def size(self) -> int:
        """How many numbers fix it."""
        return self.parts + self.velocities

    def __str__(self) -> str:
        velocities = ["", "one persistent velocity", "two persistent velocities"][self.velocities]
        return " + ".join(filter(None, ["Brownian motion" * self.brownian, velocities, "noise" * self.noise]))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Numbers of order 1 that stand for the motions of one form, whatever the units.

    First comes each part's share of a step's variance: the noise's, the Brownian motion's, and the velocities'. Then
    come the logarithms of the longest persistence, in frames, and of its ratio to the other. A step's variance is well
    known whatever the persistence, so these are far less entangled than diffusivities would be.
    """

    form: Form
    frame: float
    longest: float  # the longest track's duration
    curve: np.ndarray  # (3, lags): the lag, the mean squared displacement along an axis, and its rough error

    @classmethod
    def of(cls, form: Form, steps: Steps) -> Self:
        """For steps from which a rough mean has been taken off."""
        points = [(each.lag.mean(), each.square.mean(), len(each.lag)) for each in lags.stretches(steps)]
        lag, square, count = np.transpose(points)
        if not square[0]:
            raise InputError("the cells make no random steps, so there is no motion to fit", "points")
        error = np.maximum(square, square[0]) * np.sqrt(lag / lag[0] / count)
        return cls(form, steps.frame, float(steps.durations.max()), np.array([lag, square, error]))

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest coordinates."""
        times = np.log([(BRIEFEST, LONGEST * self.longest / self.frame), APART])
        return np.array([*[(0, np.inf)] * self.form.parts, *times[: self.form.velocities]]).T

    def motion(self, theta: np.ndarray) -> Motion:
        variances = (theta[: self.form.parts] * self.curve[1, 0]).tolist()
        noise = (variances.pop(0) / 2) ** 0.5 if self.form.noise else 0.0
        brownian = variances.pop(0) / (2 * self.frame) if self.form.brownian else 0.0
        logs = theta[self.form.parts :]
        times = self.frame * np.exp(np.cumsum(logs * [1, -1][: len(logs)]))[::-1]
        velocities = (
            Velocity(float(variance / Velocity(1, time).variance(np.array(self.frame))), time)
            for variance, time in zip(variances, times.tolist(), strict=True)
        )
        return Motion(brownian, tuple(velocities), noise)

    def guess(self) -> np.ndarray:
        """The best match to the mean squared displacement, which sees the long lags that a climb could miss."""
        from scipy.optimize import nnls

        lag, square, error = self.curve
        grid = np.linspace(np.log(lag[-1] / self.frame) + 1, np.log(3 * BRIEFEST), GUESSES)
        tried = []
        for times in combinations(grid, self.form.velocities):
            logs = np.array([*times[:1], *-np.diff(times)]).clip(*self.bounds[:, self.form.parts :])
            parts = [self.motion(np.r_[alone, logs]).variance(lag) for alone in np.eye(self.form.parts)]
            shares, misfit = nnls(np.transpose(parts / error), square / error, maxiter=1000)
            tried.append((misfit, np.r_[shares, logs]))
        return min(tried, key=lambda each: each[0])[1]
