"""Estimates of the total-variation (TV) distance, half the integral of |p - q|."""

import math
from collections.abc import Callable

import numpy as np

from surrogate.derived import summits

Density = Callable[[np.ndarray], np.ndarray]

FLAT = 1e-4  # A summit is sought until the log-density around it varies no more than this.
DEPTH = 6  # Samples are compared in 2^DEPTH bins.


def between_densities(true: np.ndarray, other: np.ndarray) -> float:
    """TV from both densities at points drawn from the true one.

    For equal masses it is E[max(1 - other / true, 0)], which counts mass that has gone where no point lies. The
    mean excess, capped at 1 against noise in the tails, catches a density with too much mass. NaN counts as zero.
    """
    excess = np.nan_to_num(other.astype(np.float64) / np.maximum(true, 1e-30)) - 1
    return float(max(abs(excess.clip(-1, 0).mean()), np.minimum(np.abs(excess), 1).mean() / 2))


def between_samples(first: np.ndarray, second: np.ndarray) -> float:
    """TV between two samples in bins that each hold an equal share of the first: a lower bound, plus noise."""
    bins = [(first, second)]
    for level in range(DEPTH):
        axis, halves = level % first.shape[1], []
        for a, b in bins:
            cut = np.median(a[:, axis]) if len(a) else 0
            left_a, left_b = a[:, axis] < cut, b[:, axis] < cut
            halves += [(a[left_a], b[left_b]), (a[~left_a], b[~left_b])]
        bins = halves
    return sum(abs(len(a) / len(first) - len(b) / len(second)) for a, b in bins) / 2


def sampling_noise(n: int, m: int) -> float:
    """The mean of `between_samples` for samples of sizes n and m from one distribution."""
    return math.sqrt((2**DEPTH - 1) * (1 / n + 1 / m) / (2 * math.pi))


def around_core(true: np.ndarray, other: Density, points: np.ndarray, core: np.ndarray) -> tuple[float, float]:
    """TV after moving the `other` density's core onto the true one at `core`, and the length of that move.

    With NaN for that place, nothing is moved, and the length is NaN too.
    """
    if np.isnan(core).any():
        return between_densities(true, other(points)), math.nan
    move = summit(other, core, points) - core
    return between_densities(true, other(points + move)), math.hypot(*move)


def summit(density: Density, start: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The top of the hill that a place lies on. The nearest few of some cells tell how wide that is."""
    step = np.quantile(np.linalg.norm(cells - start, axis=1), 0.05) / 2
    (top,), _ = summits.climb(lambda _, x: np.log(np.fmax(density(x), 1e-30)), start[None], step, lambda *_: FLAT)
    return top
