"""Krogstad's fourth-order exponential Runge-Kutta step for du/dt = rates u + change(u), with a diagonal linear part."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SERIES = 0.1  # Below this, the recurrences of the phi functions lose digits, and their series converge fast.


class Outcome(NamedTuple):
    state: np.ndarray
    change: np.ndarray  # at the new state, where the next step needs it
    error: np.ndarray  # the difference from a scheme of third order


class Exponential:
    """Steps of one `length`. The linear part is exact however stiff, so it never limits that length."""

    def __init__(self, rates: np.ndarray, length: float) -> None:
        self.length = length
        (self._half, self._whole), first, second, third = _phi(np.outer([length / 2, length], rates))
        self._to_middle, self._middle_slope = length / 2 * first[0], length * second[0]
        self._to_end, self._end_slope = length * first[1], 2 * length * second[1]
        self._weights = (
            length * (first[1] - 3 * second[1] + 4 * third[1]),
            length * (2 * second[1] - 4 * third[1]),
            length * (4 * third[1] - second[1]),
        )

    def __call__(self, change: Callable[[np.ndarray], np.ndarray], state: np.ndarray, first: np.ndarray) -> Outcome:
        """From a state, and its `first` change."""
        middle, faded = self._half * state + self._to_middle * first, self._whole * state
        second = change(middle)
        third = change(middle + self._middle_slope * (second - first))
        fourth = change(faded + self._to_end * first + self._end_slope * (third - first))
        early, midway, late = self._weights
        new = faded + early * first + midway * (second + third) + late * fourth
        last = change(new)
        return Outcome(new, last, late * (last - fourth))


def next_length(allowed: float, tried: float, room: float) -> float:
    """The length to allow after a step was `tried` that could have been `room` times as long.

    New weights cost as much as a step, so a length that will do is kept.
    """
    return allowed if 1.05 < room < 1.4 else tried * min(max(0.85 * room, 0.2), 2.5)


def _phi(z: np.ndarray) -> list[np.ndarray]:
    """exp(z), and then each phi(z) = (the one before - its value at 0) / z."""
    is_small = z > -SERIES
    near, inverse = z[is_small], 1 / np.minimum(z, -SERIES)
    found = [np.exp(np.maximum(z, -200))]  # Products that underflow are slow.
    for order in range(3):
        found.append((found[-1] - 1 / math.factorial(order)) * inverse)
    series = np.zeros_like(near)
    for order in range(10, 0, -1):
        series = series * near + 1 / math.factorial(order)
        if order <= 3:
            found[order][is_small] = series
    return found
