"""95% intervals that allow for the steps of a track being alike, and the tracks of a group."""

import math

import numpy as np

from surrogate.tracks.steps import Steps

LEVEL = 0.95

Interval = tuple[float, float]


def margin(steps: Steps, influence: np.ndarray, variance: float = 0.0, level: float = LEVEL) -> float:
    """Half the width of an estimate's interval: the widest of those by tracks, by groups, and by the model.

    influence: how far each track moves the estimate, which is the inverse information times the track's score.
    variance: the estimate's variance if the model is right, which is all that a single track has to go by.
    """
    from scipy.special import ndtri

    group = steps.group[steps.firsts]
    return max(
        float(ndtri((1 + level) / 2) * np.sqrt(variance)),
        _jackknife(influence, steps.shares, level),
        _jackknife(np.bincount(group, influence), np.bincount(group, steps.shares), level),
    )


def around_positive(value: float, margin: float) -> Interval:
    """The interval of a quantity that cannot be negative: even on a log scale, unless it cannot be told from 0."""
    if margin >= value:
        return 0.0, value + (math.e - 1) * margin  # which joins the other case where they meet
    return value * float(np.exp(-margin / value)), value * float(np.exp(margin / value))


def of_difference(value: float, interval: Interval, other: float, other_interval: Interval) -> Interval:
    """The interval of `value - other`, for independent estimates whose own intervals may be lopsided."""
    below = np.hypot(value - interval[0], other_interval[1] - other)
    above = np.hypot(interval[1] - value, other - other_interval[0])
    return float(value - other - below), float(value - other + above)


def _jackknife(influence: np.ndarray, shares: np.ndarray, level: float) -> float:
    """The margin from leaving out each cluster in turn, with Student's t for as many clusters as carry weight."""
    from scipy.special import stdtrit

    influence, shares = influence[shares > 0], shares[shares > 0]
    count = len(shares)
    if count < 2:
        return 0.0
    squares = np.square((influence - shares * influence.sum()) / (1 - shares))
    if not (total := squares.sum()):
        return 0.0
    by_size = 1 / np.square(shares).sum() - 1
    by_influence = 3 / np.square(squares / total).sum()  # which is `count` for normal ones, whose kurtosis is 3
    freedom = max(min(by_size, by_influence), 1)
    return float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(total * (count - 1) / count))
