"""What was measured at scattered parameters, smoothed by a Gaussian process."""

from collections.abc import Callable, Sequence

import numpy as np

from surrogate.physics.quantity import Record

CHUNK = 64  # queries estimated together, to stay in cache


def features(values: np.ndarray, ranges: np.ndarray, steep: Sequence[int] = ()) -> np.ndarray:
    """For each parameter, its place in the trained range and the logarithm of how far outside that it lies.

    The answers change fastest at the low end of the `steep` ones, so their places are spread out there.
    """
    shares = (values - ranges[0]) / (ranges[1] - ranges[0])
    inside = np.minimum(np.maximum(shares, 0), 1)
    excess = shares - inside
    for index in steep:
        inside[..., index] = np.cbrt(inside[..., index])
    return np.concatenate([inside, np.copysign(np.log1p(np.abs(excess)), excess)], -1)


def matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance) * np.exp(-distance)


class Surface(Record):
    """A Gaussian process's mean: `mean[j] + sum_i weights[i][j] matern(|scales (features - features of run i)|)`."""

    scales: tuple[float, ...]
    mean: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]


class Smoother:
    """A surface, ready to evaluate."""

    def __init__(self, surface: Surface, places: Callable[[np.ndarray], np.ndarray], runs: np.ndarray) -> None:
        """`places` gives the `features` of parameters, such as those of the `runs`."""
        self._features = places
        self._scales, self._mean, self._weights = map(np.array, (surface.scales, surface.mean, surface.weights))
        runs = self._scales * places(runs)
        self._runs = np.vstack([-2 * runs.T, np.ones(len(runs)), np.square(runs).sum(1)])

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs for each row of parameters, and the number of the nearest run."""
        x = np.ones((len(values), len(self._runs)))  # One product with `_runs` then gives the squared distances.
        scaled = np.multiply(self._features(values), self._scales, out=x[:, :-2])
        x[:, -2] = np.square(scaled).sum(1)
        outputs, nearest = np.empty((len(values), len(self._mean))), np.empty(len(values), int)
        for first in range(0, len(values), CHUNK):
            rows = slice(first, first + CHUNK)
            closeness = matern(np.sqrt(np.abs(x[rows] @ self._runs, dtype=np.float32)))  # whose exp is vectorised
            outputs[rows], nearest[rows] = closeness @ self._weights, closeness.argmax(1)
        return outputs + self._mean, nearest
