"""The peak of a likelihood and the ends of its profiles, by Fisher scoring within bounds.

Every fit climbs with this. It knows nothing of the data: only a value, a gradient and about a curvature at each point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

GAIN = 1e-3  # A climb ends when it expects less than this of log-likelihood.
HOPELESS = 0.025  # It is given up if a step would make up less than this share of a rival's lead.
STEPS = 40  # The most that a climb, or a search for an end, may take.
CLOSE = 0.08  # From a point this near an end, as a share of the way from the peak, Newton's step needs no check.
REFUSALS = 4  # After so many points without a value, an end is left open.


class Height(Protocol):
    """A point of a log-likelihood. The derivatives are read only where a climb stops to rest."""

    @property
    def theta(self) -> np.ndarray: ...

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> np.ndarray: ...

    @property
    def information(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Point:
    """The log-likelihood at `theta`, each observation's part in its gradient, and about its curvature."""

    theta: np.ndarray
    value: float
    scores: np.ndarray
    information: np.ndarray

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.scores.sum(axis=0)


P = TypeVar("P", bound=Height)


class Search(Generic[P]):
    """`bounds` has the shape (2, k) and `ranges` (k, 2). The likelihood gives None where it cannot be computed.

    `settled` turns false if a climb runs out of steps, or is stopped by such a place.
    """

    def __init__(self, likelihood: Callable[[np.ndarray], P | None], bounds: np.ndarray, ranges: np.ndarray) -> None:
        self._likelihood = likelihood
        self.low, self.high = bounds
        self.ranges = ranges
        self.visited: list[tuple[float, np.ndarray]] = []
        self.settled = True

    def at(self, theta: np.ndarray) -> P | None:
        point = self._likelihood(theta.clip(self.low, self.high))
        if point is not None:
            self.visited.append((point.value, point.theta))
        return point

    def sizes(self, theta: np.ndarray) -> np.ndarray:
        return sizes(self.ranges, theta)

    def climb(self, point: P, held: int | None = None, gain: float = GAIN, rival: float = -math.inf) -> P:
        """The nearest peak, with one parameter `held` if so asked. Far below a `rival`'s value, it stops early."""
        curvature = point.information
        for _ in range(STEPS):
            step = self._step(point, curvature, held)
            is_barred = False
            while step @ point.gradient > 2 * max(gain, HOPELESS * (rival - point.value)):
                ahead = self.at(point.theta + step)
                if ahead is not None and ahead.value > point.value:
                    break
                is_barred = ahead is None
                step /= 4
            else:
                self.settled &= not is_barred
                return point
            curvature = _corrected(ahead.information, ahead.theta - point.theta, point.gradient - ahead.gradient)
            point = ahead
        self.settled = False
        return point

    def profile(self, start: np.ndarray, index: int, gain: float) -> tuple[np.ndarray, float, float] | None:
        """The best point that has one of the start's parameters, with its value and its slope in that parameter.

        Once less than `gain` is left to climb, the last step is taken on the parabola, which saves an evaluation.
        """
        point = self.at(start)
        if point is None:
            return None
        point = self.climb(point, index, gain)
        step = self._step(point, point.information, index)
        if step @ point.gradient > 4 * gain:  # The climb was stuck, so the parabola is not to be believed.
            step[:] = 0
        slopes = point.gradient - point.information @ step
        return point.theta + step, point.value + step @ (point.gradient + slopes) / 2, slopes[index]

    def end(self, peak: P, index: int, side: int, drop: float) -> float:
        """How far one parameter can go to one `side` until the best of the others leaves the likelihood `drop` lower.

        The root of twice the fall is about linear in the parameter, so it takes a step or two.
        """
        limit, goal = (self.high if side > 0 else self.low)[index], math.sqrt(2 * drop)
        covariance = np.linalg.inv(peak.information + np.diag(self.sizes(peak.theta) ** -2))
        deviation = math.sqrt(covariance[index, index])
        # The search starts from the outermost point known to be within the drop, which may be on another peak.
        known = [(value, theta) for value, theta in self.visited if value > peak.value - GAIN * 10 - drop * 0.9]
        value, inner = max([(peak.value, peak.theta), *known], key=lambda each: side * each[1][index])
        if side * (inner - peak.theta)[index] < goal * deviation:
            value, inner = peak.value, peak.theta
        low = math.sqrt(2 * max(peak.value - value, 0))
        outer, high = None, math.inf
        stride = side * (goal - low) * covariance[index] / deviation
        refusals = 0
        for _ in range(STEPS):
            if inner[index] == limit or refusals == REFUSALS:
                return float(limit)
            if outer is None:
                start = inner + stride * min(1, (limit - inner[index]) / stride[index] * (1 + 1e-9))
            else:
                start = inner + (outer - inner) * np.clip((goal - low) / (high - low), 0.02, 0.98)
            found = self.profile(start, index, gain=drop / 40)
            if found is None:
                refusals += 1
                stride, outer = (start - inner) / 2, None
                continue
            theta, value, slope = found
            root = math.sqrt(2 * max(peak.value - value, 0))
            rest = (root - goal) * root / slope if side * slope < 0 else math.inf
            if abs(root - goal) < CLOSE * goal and abs(rest) < 2 * CLOSE * abs(theta - peak.theta)[index]:
                return float(np.clip(theta[index] + rest, self.low[index], self.high[index]))
            if abs(root - goal) < 0.005 * goal:
                return float(theta[index])
            if root > goal:
                outer, high = theta, root
            else:
                stride = (theta - inner) * (min((goal - root) / (root - low), 4) if root > low else 4)
                inner, low = theta, root
        return float((inner if outer is None else outer)[index])

    def _step(self, point: P, curvature: np.ndarray, held: int | None) -> np.ndarray:
        """Newton's step, for the parameters that do not press against a limit, and never a long one."""
        sizes = self.sizes(point.theta)
        matrix, moving = curvature + np.diag(sizes**-2), np.arange(len(sizes)) != held
        step = np.zeros(len(sizes))
        while moving.any():
            pull = (point.gradient - matrix @ np.where(moving, 0, step))[moving]
            step[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], pull)
            allowed = step.clip(self.low - point.theta, self.high - point.theta)
            blocked = np.flatnonzero(allowed != step)
            if not len(blocked):
                break
            first = blocked[np.argmin(allowed[blocked] / step[blocked])]
            step[first], moving[first] = allowed[first], False
        return step / max(1, 2 * abs(step / sizes).max())


def sizes(ranges: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """A long way, for each parameter."""
    return np.maximum(np.ptp(ranges, axis=1), abs(theta))


def _corrected(information: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The information, made to agree with the gradient's `fall` over the last step (a damped BFGS update).

    It is the curvature only where the model fits and the data are many.
    """
    expected = information @ step
    along = step @ expected
    if along <= 0:
        return information
    if step @ fall < 0.1 * along:
        fall = 0.1 * expected
    return information - np.outer(expected, expected) / along + np.outer(fall, fall) / (step @ fall)
