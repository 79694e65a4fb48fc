"""The peak of the likelihood and the ends of its profiles, by Fisher scoring within the allowed ranges."""

import math
from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

import numpy as np

from surrogate.inference.evidence import Point
from surrogate.physics.parameters import Parameter

GAIN = 1e-3  # A climb ends when it expects less than this of log-likelihood.
STEPS = 40  # The most that a climb, or a search for an end, may take.

P = TypeVar("P", bound=Point)


class Search(Generic[P]):
    """`bounds` has the shape (2, k) and `ranges` (k, 2). `settled` turns false if a climb runs out of steps."""

    def __init__(self, likelihood: Callable[[np.ndarray], P], bounds: np.ndarray, ranges: np.ndarray) -> None:
        self._likelihood = likelihood
        self.low, self.high = bounds
        self.ranges = ranges
        self.visited: list[tuple[float, np.ndarray]] = []
        self.settled = True

    @classmethod
    def over(cls, free: Sequence[Parameter], likelihood: Callable[[np.ndarray], P]) -> Self:
        return cls(likelihood, np.transpose([each.allowed for each in free]), np.array([each.range for each in free]))

    def at(self, theta: np.ndarray) -> P:
        point = self._likelihood(theta.clip(self.low, self.high))
        self.visited.append((point.value, point.theta))
        return point

    def sizes(self, theta: np.ndarray) -> np.ndarray:
        return sizes(self.ranges, theta)

    def climb(self, start: np.ndarray, held: int | None = None) -> P:
        """The nearest peak, with one parameter `held` if so asked."""
        point = self.at(start)
        curvature = point.information
        for _ in range(STEPS):
            step = self._step(point, curvature, held)
            while step @ point.gradient > 2 * GAIN:
                if (ahead := self.at(point.theta + step)).value > point.value:
                    break
                step /= 4
            else:
                return point
            curvature = _corrected(ahead.information, ahead.theta - point.theta, point.gradient - ahead.gradient)
            point = ahead
        self.settled = False
        return point

    def end(self, peak: Point, index: int, side: int, drop: float) -> float:
        """How far one parameter can go to one `side` until the best of the others leaves the likelihood `drop` lower.

        The root of twice the fall is about linear in the parameter, so secants find it in a step or two.
        """
        limit, goal = (self.high if side > 0 else self.low)[index], math.sqrt(2 * drop)
        covariance = np.linalg.inv(peak.information + np.diag(self.sizes(peak.theta) ** -2))
        # The search starts from the outermost point known to be within the drop, which may be on another peak.
        known = [(value, theta) for value, theta in self.visited if value > peak.value - GAIN * 10 - drop * 0.9]
        value, inner = max(known, key=lambda each: side * each[1][index])
        if side * (inner - peak.theta)[index] < goal * math.sqrt(covariance[index, index]):
            value, inner = peak.value, peak.theta
        low, outer, high = math.sqrt(2 * max(peak.value - value, 0)), None, math.inf
        stride = side * (goal - low) * covariance[index] / math.sqrt(covariance[index, index])
        for _ in range(STEPS):
            if inner[index] == limit:
                break
            if outer is None:
                start = inner + stride * min(1, (limit - inner[index]) / stride[index] * (1 + 1e-9))
            else:
                start = inner + (outer - inner) * np.clip((goal - low) / (high - low), 0.02, 0.98)
            point = self.climb(start, held=index)
            root = math.sqrt(2 * max(peak.value - point.value, 0))
            if abs(root - goal) < 0.005 * goal:
                return float(point.theta[index])
            if root > goal:
                outer, high = point.theta, root
            else:
                stride = (point.theta - inner) * (min((goal - root) / (root - low), 4) if root > low else 4)
                inner, low = point.theta, root
        return float((inner if outer is None else outer)[index])

    def _step(self, point: Point, curvature: np.ndarray, held: int | None) -> np.ndarray:
        """Newton's step, for the parameters that do not press against a limit, and never a long one."""
        sizes = self.sizes(point.theta)
        matrix, moving = curvature + np.diag(sizes**-2), np.arange(len(sizes)) != held
        step = np.zeros(len(sizes))
        while moving.any():
            pull = (point.gradient - matrix @ np.where(moving, 0, step))[moving]
            step[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], pull)
            allowed = step.clip(self.low - point.theta, self.high - point.theta)
            if not (blocked := allowed != step).any():
                break
            first = np.flatnonzero(blocked)[np.argmin(allowed[blocked] / step[blocked])]
            step[first], moving[first] = allowed[first], False
        return step / max(1, 2 * abs(step / sizes).max())


def sizes(ranges: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """A long way, for each parameter."""
    return np.maximum(np.ptp(ranges, axis=1), abs(theta))


def starts(free: Sequence[Parameter]) -> np.ndarray:
    """Points that fill the trained box, and a ladder of amplitudes up to the largest that is allowed."""
    from scipy.stats.qmc import Halton

    typical = np.array([each.typical for each in free])
    low, high = np.transpose([each.range for each in free])
    found = [typical, *(low + Halton(len(free), scramble=False).random(12 * len(free)) * (high - low))]
    for index, each in enumerate(free):
        if each.key == ("flow", "A"):
            ladder = np.geomspace(each.range[1], each.allowed[1], 24)
            found += [np.where(np.arange(len(free)) == index, A, typical) for A in ladder]
    return np.array(found)


def _corrected(information: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The information, made to agree with the gradient's `fall` over the last step (a damped BFGS update).

    It is the curvature only where the model fits and the cells are many.
    """
    expected = information @ step
    if (along := step @ expected) <= 0:
        return information
    if step @ fall < 0.1 * along:
        fall = 0.1 * expected
    return information - np.outer(expected, expected) / along + np.outer(fall, fall) / (step @ fall)
