"""Krogstad's fourth-order exponential Runge-Kutta step for du/dt = rates u + change(u), with a diagonal linear part."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SERIES = 0.1  # Below this, the recurrences of the phi functions lose digits, and their series converge fast.

Change = Callable[[np.ndarray], np.ndarray]


class Slope(NamedTuple):
    """A state, with the change there, which ends one step and begins the next."""

    values: np.ndarray
    change: np.ndarray


class Exponential:
    """The linear part is exact however stiff, so it never limits the length. The last step's weights are kept."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, float, _Weights] | None = None

    def __call__(self, rates: np.ndarray, change: Change, state: Slope, length: float) -> tuple[Slope, np.ndarray]:
        """The state after a step, and its difference from a scheme of third order."""
        if not (self._last and self._last[0] is rates and self._last[1] == length):
            self._last = rates, length, _Weights(rates, length)
        with np.errstate(all="ignore"):  # A step that is too long overflows, and is then taken again.
            return self._last[2].step(change, *state)


class _Weights:
    def __init__(self, rates: np.ndarray, length: float) -> None:
        (self._half, self._whole), first, second, third = _phi(np.outer([length / 2, length], rates))
        self._to_middle, self._middle_slope = length / 2 * first[0], length * second[0]
        self._to_end, self._end_slope = length * first[1], 2 * length * second[1]
        self._weights = (
            length * (first[1] - 3 * second[1] + 4 * third[1]),
            length * (2 * second[1] - 4 * third[1]),
            length * (4 * third[1] - second[1]),
        )

    def step(self, change: Change, state: np.ndarray, first: np.ndarray) -> tuple[Slope, np.ndarray]:
        middle, faded = self._half * state + self._to_middle * first, self._whole * state
        second = change(middle)
        third = change(middle + self._middle_slope * (second - first))
        fourth = change(faded + self._to_end * first + self._end_slope * (third - first))
        early, midway, late = self._weights
        new = faded + early * first + midway * (second + third) + late * fourth
        last = change(new)
        return Slope(new, last), late * (last - fourth)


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
