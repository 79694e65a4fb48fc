"""What steps do over longer lags: their mean squared displacement, and whether a motion still holds there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surrogate.tracks import intervals
from surrogate.tracks.motion import Motion
from surrogate.tracks.steps import Steps
from surrogate.tracks.whitening import Whitening

LAGS = 16  # how many are looked at, evenly on a log scale
REACHED = 0.1  # The longest is that which this share of the steps have behind them in their track.
SURE = 0.999  # Several lags are tested, so each must be sure.
MATTERS = 1.25  # A diffusivity that changes by a smaller factor is not worth a warning.
STRETCHES = 25  # A lag is tested only if the steps hold so many of it: with fewer, fitting the mean hides the spread.


@dataclass(frozen=True, eq=False)
class Stretches:
    """Every run of some number of steps in a row: its `track`, `lag`, and `square` displacement along one axis."""

    track: np.ndarray
    lag: np.ndarray
    square: np.ndarray


def stretches(steps: Steps) -> Iterator[Stretches]:
    """The runs of one step, and of more and more."""
    for count in _counts(steps):
        whole = steps.place >= count - 1
        displacement = steps.trailing(steps.displacement, count)[whole]
        lag = steps.trailing(steps.lag, count)[whole]
        yield Stretches(steps.track[whole], lag, np.square(displacement).mean(axis=1))


def misfit(steps: Steps, motion: Motion, mean: np.ndarray | float = 0.0) -> tuple[float, float] | None:
    """A longer lag at which the diffusivity would come out otherwise, if there is one, and by what factor.

    If the motion is right, a step's surprise owes nothing to earlier ones. Their correlations, summed up to a lag, give
    the factor by which the diffusivity is off there. Unlike the mean squared displacement, that is hardly biased by the
    fastest cells leaving the view first.
    """
    surprise = Whitening(steps, motion)(steps.displacement - mean)
    surprise /= np.sqrt(np.square(surprise).mean())
    worst, found = MATTERS, None
    for count in _counts(steps):
        if not 1 < count <= len(steps) / STRETCHES:
            continue
        earlier = steps.trailing(surprise, count) - surprise
        products = steps.by_track((surprise * earlier).mean(axis=1) * steps.counted)
        pairs = steps.by_track(np.minimum(steps.place, count - 1) * steps.counted)
        correlation = products.sum() / pairs.sum()
        influence = (products - correlation * pairs) / pairs.sum()
        margin = intervals.margin(steps.ungrouped(), influence, 1 / (pairs.sum() * steps.dim), SURE)
        factor = float(np.exp(2 * (count - 1) * correlation))  # 1 + the exponent, to first order, but never negative
        if abs(correlation) > margin and max(factor, 1 / factor) > worst:
            worst, found = max(factor, 1 / factor), (count * steps.frame, factor)
    return found


def dependence(steps: Steps, motion: Motion, mean: np.ndarray | float = 0.0) -> str | None:
    """A warning of any `misfit`, given the steps' mean displacements."""
    found = misfit(steps, motion, mean)
    if found is None:
        return None
    lag, factor = found
    pace, cause = (
        ("slower", "they may be confined, or turn back")
        if factor < 1
        else ("faster", "they may persist for longer, or have a drift that was left out")
    )
    return (
        f"the diffusivity depends on the lag: over lags of {lag:.3g} the cells spread {pace} than the fit says, "
        f"which its interval may not cover; {cause}"
    )


def _counts(steps: Steps) -> list[int]:
    longest = np.quantile(steps.place, 1 - REACHED, method="higher") + 1
    return np.unique(np.geomspace(1, longest, LAGS).round().astype(int)).tolist()
