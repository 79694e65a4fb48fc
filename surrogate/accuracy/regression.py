"""From measured errors to bounds between them, by Gaussian-process regression of their logarithms.

A bound is the smoothed error, plus a multiple of how far off that smoothing tends to be there, which is learnt by
leaving each run out in turn. So it is cautious at a border or far outside the ranges, and tight where errors vary
gently.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from surrogate.accuracy.errors import Errors, Surfaces
from surrogate.accuracy.surface import Surface, features, matern
from surrogate.physics.problem import Problem

OFFSET = 5e-4  # of errors
TINY = 2e-3  # the offset of shifts, as a share of the start's size
COVERED = 0.99  # the share of the left-out entries that a bound must cover
LEAST = 1.15  # the least factor on a smoothed error, for the noise of the measurements themselves
EVEN = 0.3  # This share of the doubt is the same for all runs.
NOISES = (0.03, 0.3, 3.0)  # of which the best is taken for smoothing the doubt
JITTER = 1e-5  # on the covariance's diagonal, where two runs all but coincide
SHARPENINGS, MOST_RISE = (1, 3, 10), 0.5  # The scales are sharpened until no spike lifts a whole bound by more.
SLACK = 0.02  # above a measured error's logarithm, for the rounding of an estimate in float32


class Smoothed(NamedTuple):
    mean: np.ndarray
    weights: np.ndarray
    predicted: np.ndarray  # each entry, from the other runs


def surfaces(errors: Errors, problem: Problem) -> Surfaces:
    x = np.hstack(features(np.array(errors.runs), problem.parameters, errors.steep))
    tv, shifts = errors.table("tv"), errors.table("shifts")
    found = {"tv": bound(x, _bridged(tv), OFFSET)}
    if errors.shifts:
        # Where an earlier release measured only the shape of a core, the plain distance may be anything.
        plain = np.where(np.isnan(shifts), tv, np.nan_to_num(errors.table("plain"), nan=1.0))
        found["plain"] = bound(x, _bridged(plain), OFFSET)
        # Until a run has a core, it is given the shift of its first. So the estimate does not sag where cores begin.
        for column in reversed(range(shifts.shape[1] - 1)):
            shifts[:, column] = np.where(np.isnan(shifts[:, column]), shifts[:, column + 1], shifts[:, column])
        found["shifts"] = bound(x, shifts, TINY * problem.at(problem.parameters.typical()).classical.size)
    for key in ("chemical", "drift"):
        if getattr(errors, key):
            found[key] = bound(x, _bridged(errors.table(key)), OFFSET)
    if any(errors.blow_up_times):
        rates = np.array([[errors.times[-1] / (time or errors.times[-1])] for time in errors.blow_up_times])
        *scales, noise = _most_likely(x, np.log(rates) - np.log(rates).mean())
        mean, weights, _ = _smooth(_covariance(x, scales), noise, np.log(rates))
        found["collapse"] = Surface(scales=tuple(scales), mean=mean.tolist(), weights=weights.round(4).tolist())
    return Surfaces(**found)


def bound(x: np.ndarray, entries: np.ndarray, offset: float) -> Surface:
    """One for entries (runs, times) at the features `x`, with NaN for none. It passes under none of them."""
    logs = np.log(entries + offset)
    *scales, noise = _most_likely(x, _centred(logs))
    for sharpening in SHARPENINGS:
        surface, rise = _covering(x, logs, [sharpening * scale for scale in scales], noise)
        if rise < MOST_RISE:
            break
    return surface.model_copy(update={"offset": float(f"{offset:.3g}")})


def _covering(x: np.ndarray, logs: np.ndarray, scales: list[float], noise: float) -> tuple[Surface, float]:
    """The bound at these scales, and the most by which it had to rise everywhere for the sake of one run."""
    covariance = _covariance(x, scales)
    mean, weights, predicted = _smooth(covariance, noise, logs)

    # Along a single parameter, a run that is left out doubles a gap, or turns the grid's end into an extrapolation.
    misses = (logs - predicted) * (0.5 if x.shape[1] == 2 else 1)
    trials = [_smooth(covariance, each, np.abs(misses)) for each in NOISES]
    doubt = min(trials, key=lambda trial: np.nansum(np.square(trial.predicted - np.abs(misses))))
    expected = EVEN * doubt.mean + (1 - EVEN) * np.maximum(doubt.predicted, 0)
    ratios = ((misses - np.log(LEAST)) / np.maximum(expected, 1e-3))[:, 1:]
    multiple = max(np.nanquantile(ratios, COVERED), 0) if np.isfinite(ratios).any() else 0
    if x.shape[1] == 2 and multiple:
        # Among so few runs one surprise sets the multiple, and is then counted again as doubt. No miss was that large.
        doubts = doubt.mean + (1 - EVEN) * covariance @ doubt.weights
        multiple = min(multiple, np.nanmax(np.abs(misses)) / doubts.max())
    mean = mean + np.log(LEAST) + multiple * doubt.mean
    weights = weights + multiple * (1 - EVEN) * doubt.weights

    def shortfalls() -> np.ndarray:
        return np.fmax(logs + SLACK - mean - covariance @ weights, 0)

    # At a border a spike is no noise. Each gets a hill of its own, and where runs are too crowded for that, all rise.
    hills = linalg.solve(covariance + JITTER * np.eye(len(x)), shortfalls(), assume_a="pos")
    weights = (weights + hills).round(4)
    rises = shortfalls().max(0)
    return Surface(scales=tuple(scales), mean=(mean + rises).round(4).tolist(), weights=weights.tolist()), rises.max()


def _bridged(errors: np.ndarray) -> np.ndarray:
    """Where a run's reference failed between two times at which it did not, the error may be anything."""
    is_known = np.isfinite(errors)
    is_known[:, 0] = False
    is_between = np.maximum.accumulate(is_known, axis=1) & np.maximum.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
    return np.where(is_between & ~is_known, 1.0, errors)


def _covariance(x: np.ndarray, scales: list[float]) -> np.ndarray:
    return matern(cdist(x * scales, x * scales))


def _means(y: np.ndarray) -> np.ndarray:
    return np.nansum(y, 0) / np.isfinite(y).sum(0).clip(min=1)


def _centred(y: np.ndarray) -> np.ndarray:
    """To choose the scales, a gap is bridged by the time before it."""
    centred = y - _means(y)
    centred[:, 0] = np.nan_to_num(centred[:, 0])
    for column in range(1, y.shape[1]):
        centred[:, column] = np.where(np.isnan(y[:, column]), centred[:, column - 1], centred[:, column])
    return centred


def _smooth(covariance: np.ndarray, noise: float, y: np.ndarray) -> Smoothed:
    mean, is_known = _means(y), np.isfinite(y)
    weights, predicted = np.zeros_like(y), np.full_like(y, np.nan)
    for rows in np.unique(is_known.T, axis=0):
        if rows.any():
            columns = rows == is_known.T
            block = np.ix_(rows, columns.all(1))
            inverse = np.linalg.inv(covariance[np.ix_(rows, rows)] + noise * np.eye(rows.sum()))
            weights[block] = inverse @ (y - mean)[block]
            predicted[block] = y[block] - weights[block] / inverse.diagonal()[:, None]
    return Smoothed(mean, weights, predicted)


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

    bounds = [*[(-5, 2.5)] * x.shape[1], (-9, 1)]
    best = optimize.minimize(cost, guess, jac=True, bounds=bounds, options={"maxiter": 40, "ftol": 1e-5}).x
    return [float(f"{value:.4g}") for value in np.exp(best)]
