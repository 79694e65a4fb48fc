"""Gaussian-process regression of what was measured at scattered parameters."""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from surrogate.accuracy.family import OFFSET
from surrogate.accuracy.surface import Surface, matern

MARGINS = 1.15, 2.0  # the least and the largest factor on the smoothed error
COVERED = 0.975  # the share of left-out entries that the margin must cover
JITTER = 1e-5  # on the covariance's diagonal, where two runs all but coincide
SLACK = 0.01  # above a floor, for the rounding of an estimate in float32


def smooth(x: np.ndarray, y: np.ndarray) -> tuple[Surface, np.ndarray]:
    """The surface through outputs `y`, with NaN for none, at the features `x`, and each value as the others predict it.

    The outputs share the scales and the noise that make them most likely.
    """
    known = np.isfinite(y)
    mean = np.where(known, y, 0).sum(0) / known.sum(0).clip(min=1)
    filled = np.where(known, y - mean, 0)
    for column in range(1, y.shape[1]):  # To choose the scales, a gap is bridged by the output before it.
        filled[:, column] = np.where(known[:, column], filled[:, column], filled[:, column - 1])
    *scales, noise = _most_likely(x, filled)
    covariance = matern(cdist(x * scales, x * scales)) + noise * np.eye(len(x))
    weights, predicted = np.zeros_like(y), np.full_like(y, np.nan)
    for column, rows in enumerate(known.T):
        if rows.any():
            inverse = np.linalg.inv(covariance[np.ix_(rows, rows)])
            weights[rows, column] = inverse @ (y[rows, column] - mean[column])
            predicted[rows, column] = y[rows, column] - weights[rows, column] / inverse.diagonal()
    surface = Surface(scales=tuple(scales), mean=mean.round(4).tolist(), weights=weights.round(4).tolist())
    return surface, predicted


def raised(surface: Surface, x: np.ndarray, floors: np.ndarray) -> Surface:
    """The surface, lifted onto the `floors` that it passes under at the features `x`. NaN is no floor.

    Each gets a hill of its own. Where runs are too crowded for that, the whole output rises by what is left.
    """
    scaled = x * surface.scales
    covariance, weights = matern(cdist(scaled, scaled)), np.array(surface.weights)

    def shortfalls(weights: np.ndarray) -> np.ndarray:
        return np.fmax(floors + SLACK - surface.mean - covariance @ weights, 0)

    hills = linalg.solve(covariance + JITTER * np.eye(len(x)), shortfalls(weights), assume_a="pos")
    weights = (weights + hills).round(4)
    mean = surface.mean + shortfalls(weights).max(0)
    return Surface(scales=surface.scales, mean=mean.round(4).tolist(), weights=weights.tolist())


def margin(true: np.ndarray, predicted_logs: np.ndarray) -> float:
    """The least factor within `MARGINS` for which true <= 1.5 expected + 0.001 in nearly all of these entries."""
    known = np.isfinite(true)
    needed = (true[known] - 0.001) / (1.5 * np.maximum(np.exp(predicted_logs[known]) - OFFSET, 1e-9))
    return round(float(np.clip(np.quantile(needed, COVERED), *MARGINS)), 2) if known.any() else MARGINS[1]


def bound(logs: np.ndarray, predicted_logs: np.ndarray) -> float:
    """The least factor on the predictions that puts them above nearly all of these entries."""
    excess = (logs - predicted_logs)[np.isfinite(logs)]
    return round(float(np.exp(np.quantile(excess, COVERED).clip(min=0))), 2) if excess.size else MARGINS[1]


def _most_likely(x: np.ndarray, y: np.ndarray) -> list[float]:
    """The scales, and last the noise, that maximise the marginal likelihood under a weak log-normal prior."""
    n, outputs = y.shape
    guess = np.log([*[0.5] * x.shape[1], 0.01])

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scaled, noise = x * np.exp(logs[:-1]), np.exp(logs[-1])
        distances = cdist(scaled, scaled)
        factor = linalg.cho_factor(matern(distances) + noise * np.eye(n))
        inverse = linalg.cho_solve(factor, np.eye(n))
        weights = inverse @ y
        variance = np.vdot(y, weights) / y.size + 1e-12
        by_covariance = (inverse - weights @ weights.T / (outputs * variance)) / 2
        by_squares = by_covariance * np.exp(-distances)
        by_scales = 2 * ((by_squares @ scaled) * scaled).sum(0) - 2 * by_squares.sum(1) @ scaled**2
        value = n / 2 * np.log(variance) + np.log(factor[0].diagonal()).sum() + np.square(logs - guess).sum() / 8
        return value, np.append(by_scales, noise * by_covariance.trace()) + (logs - guess) / 4

    bounds = [*[(-5, 4)] * x.shape[1], (-9, 1)]
    best = optimize.minimize(cost, guess, jac=True, bounds=bounds, options={"maxiter": 40, "ftol": 1e-5}).x
    return [float(f"{value:.4g}") for value in np.exp(best)]
