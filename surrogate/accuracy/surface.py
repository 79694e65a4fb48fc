"""What was measured at scattered parameters, smoothed by a Gaussian process. It computes on arrays or on symbols."""

from collections.abc import Sequence

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics.parameters import Parameters
from surrogate.physics.quantity import Record


class Surface(Record):
    """At the time j it is `mean[j] + sum_i weights[i][j] matern(|scales (features - features of run i)|)`.

    That stands for log(quantity + offset), so that values far below the offset, which are mostly noise, count little.
    """

    scales: tuple[float, ...]
    mean: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    offset: float = 0.0

    def squares(self, here: Value, runs: np.ndarray) -> Value:
        """The squared distance from one query's features to those of each run."""
        if not self.scales:
            return np.zeros(len(runs))
        here, runs = here * np.array(self.scales), runs * self.scales
        across = s.matmul(here, (-2 * runs.T).ravel(), len(self.scales))
        return abs(across + np.square(runs).sum(1) + s.total(here * here))

    def __call__(self, squares: Value) -> Value:
        """The quantity at each time."""
        logs = s.matmul(matern(s.sqrt(squares)), np.ravel(self.weights), len(self.weights)) + np.array(self.mean)
        return s.maximum(s.exp(s.minimum(logs, 80)) - self.offset, 0)


def features(values: Value, parameters: Parameters, steep: Sequence[int]) -> list[Value]:
    """Each parameter's place about the middle of its trained range, and the logarithm of how far outside it lies.

    The answers change fastest at the low end of the `steep` ones, so their places are spread out there.
    """
    low, high = np.reshape([each.range for each in parameters.values()], (-1, 2)).T
    shares = (values - low) / (high - low)
    inside = s.clip(shares, 0, 1)
    outside = s.log(s.maximum(shares, 1)) - s.log(s.maximum(1 - shares, 1))
    if steep:
        roots = s.exp(s.log(s.maximum(inside, 1e-30)) / 3)
        inside = s.if_less(0, np.isin(np.arange(len(low)), steep) * 1.0, roots, inside)
    return [inside - 0.5, outside]


def matern(distance: Value) -> Value:
    return (1 + distance) * s.exp(-distance)
