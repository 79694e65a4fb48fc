"""The error that steers training to a tolerance. Its runs are not validation's, whose errors thus stay unbiased."""

import numpy as np
import scipy

from surrogate import Problem
from surrogate.physics.parameters import Values
from surrogate.query import ModelLike
from training.validation import schedule
from training.validation.cases import Run
from training.validation.measurement import compare
from training.validation.workers import fetch

RUNS, MOST_RUNS = 8, 64  # for each parameter, and in all
EARLIER = 0.995  # Times are this share of validation's,
INSIDE = 1e-4  # and parameters stay this share of their ranges from the ends, where an error may rise steeply.


def largest_error(model: ModelLike) -> float | None:
    """In the trained ranges and before blow-up, or None if no reference converged after t = 0."""
    problem = model.problem
    times, runs = tuple(EARLIER * t for t in schedule.times(problem)), _runs(problem)
    truths = fetch([Run.of(problem, values, times)._replace(alone=False, early=False) for values in runs])
    found = [
        (t, error)
        for values, truth in zip(runs, truths, strict=True)
        for t, error in zip(times, compare(model, values, truth), strict=True)
        if error is not None and not t >= truth.blow_up_time
    ]
    return max(error for _, error in found) if any(t for t, _ in found) else None


def _runs(problem: Problem) -> list[Values]:
    """The extreme corners, and points of which many lie next to the faces, where errors are largest."""
    if not (count := len(problem.parameters)):
        return [{}]
    points = scipy.stats.qmc.Halton(count, seed=1).random(min(RUNS * count, MOST_RUNS) - 2)
    shares = np.vstack([np.zeros(count), np.ones(count), 0.5 + 1.5 * (points - 0.5)]).clip(INSIDE, 1 - INSIDE)
    shares[2:, schedule.steep(problem)] **= 3
    return [problem.parameters.spread(row) for row in np.unique(shares, axis=0).tolist()]
