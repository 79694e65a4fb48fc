"""Where tracks belie the model of their motion. Each fault is mended, widens an interval, or is refused."""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.columns import Warn
from surrogate.tracks import intervals, lags
from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.motility.conversion import FEWEST_STEPS
from surrogate.tracks.selection import diffusivity_interval
from surrogate.tracks.steps import Steps

FEW_TRACKS = 20  # With fewer, their scatter says little of how cells differ.
FEW_GROUPS = 4  # With fewer, Student's t more than doubles an interval.
FORGETTING = 2  # Tracks must last so many persistences to show that a velocity ends.
JUMP = 8  # deviations: a longer step is more likely a wrong link
MOST_JUMPS = 0.25  # With a larger share, the links are no tracks.
RELATED = 0.3  # The least correlation between where a cell is and where it is next,
TELLING_STEPS = 100  # which chance cannot hide in so many steps.
MANY_NIL = 0.25  # If this share of the steps are exactly 0, rounding is no longer like noise.
DEGREE = 3  # of the richest polynomial by which the drift may vary with place
STILL = 0.02  # A track is still if it ranges over less than this share of the fit's squared displacement,
MANY_STILL = 0.15  # which hardly any would by chance. This share of the steps is worth a warning.
LONG_ENOUGH = 5  # steps, for a track to be called still, or to have a pace of its own


def cleaned(steps: Steps, warn: Warn) -> Steps:
    """The steps less the wrong links, and over several frames each where most are too short for the positions."""
    wrong = _wrong_links(steps)
    if wrong.mean() > MOST_JUMPS or _are_unrelated(steps):
        cause = (
            "on these tracks a cell's place says little of its next one, as when cells are numbered anew in each frame"
        )
        raise InputError(
            f"{cause}; link them with a tracker, or pick another column with --columns track=LABEL", "tracks"
        )
    if wrong.any():
        warn(
            f"tracks were cut at {wrong.sum()} of {len(steps)} steps, which are long enough to be wrong links, the "
            f"first being from row {steps.row[wrong].min() + 1} of the cells"
        )
        steps = steps.cut(wrong).taken(np.flatnonzero(~wrong))
    frames = 1
    while _nil_share(steps) > MANY_NIL:
        steps, frames = steps.paired(), 2 * frames
        if len(steps) < FEWEST_STEPS:
            raise InputError("most steps are exactly 0, as when positions are rounded; use finer ones", "points")
    if frames > 1:
        warn(f"many steps are exactly 0, as when positions are rounded or repeated, so {frames} in a row count as one")
    return steps


def _wrong_links(steps: Steps) -> np.ndarray:
    """The steps that are far longer than all cells' and than their own cell's, and tracks that are mostly such."""
    drift = np.median(steps.displacement / steps.lag[:, None], axis=0)
    lengths = np.linalg.norm(steps.less(np.outer(steps.lag, drift)).displacement, axis=1)
    # A persistent cell goes straight on through a pause in the film. But a link over frames that missed it is a guess.
    lengths /= np.maximum(steps.lag / steps.frame, 1) ** np.where(steps.skips, 0.5, 1)
    moved = np.sort(lengths[steps.displacement.any(axis=1)])
    if not moved.any():
        return np.zeros(len(steps), bool)
    # Take in longer and longer steps, from the median on, until the next is a jump beside the deviation so far.
    deviations = np.sqrt(np.cumsum(moved**2) / np.arange(1, len(moved) + 1) / min(steps.dim, 2))
    is_last = np.append(moved[1:] > JUMP * deviations[:-1], True) & (np.arange(len(moved)) >= len(moved) // 2)
    own = lengths[np.lexsort((lengths, steps.track))][steps.firsts + steps.counts // 2] * (steps.counts >= LONG_ENOUGH)
    # Steps across the view are no cell's pace, as on a label that was given to all the spots without a track.
    longest = np.minimum(JUMP * own[steps.track], np.linalg.norm(steps.start.std(axis=0)) / 2)
    is_jump = lengths > np.maximum(JUMP * deviations[is_last.argmax()], longest)
    return is_jump | (2 * steps.by_track(is_jump.astype(int)) > steps.counts)[steps.track]


def _are_unrelated(steps: Steps) -> bool:
    if len(steps) < TELLING_STEPS or len(steps.counts) == 1:
        return False
    # For unrelated places, a step's variance is twice that of a place.
    places = np.vstack([steps.start, steps.start + steps.displacement]).var(axis=0)
    return bool(places.any() and (steps.displacement.var(axis=0) >= 2 * (1 - RELATED) * places).all())


def _nil_share(steps: Steps) -> float:
    """Among the steps of the cells that ever move."""
    moves = np.asarray(steps.displacement[:, :2].any(axis=1))
    ever = (steps.by_track(moves.astype(int)) > 0)[steps.track]
    return float(np.mean(~moves[ever])) if ever.any() else 0.0


def drift_followed(analysis: Analysis, warn: Warn) -> Analysis:
    """With a drift that varies with place as much as the steps show. Left out, that would pass for persistence."""
    for degree in range(1, DEGREE + 2):
        terms = _terms(analysis, degree)
        if not _are_needed(analysis, terms[:, analysis.plane]):
            if degree > 1:
                warn(
                    "the drift varies with place, and its mean is given; if the cells go to a point, give it as towards"
                )
            return analysis
        analysis = replace(analysis, drift=analysis.drift.with_terms(terms))
    remedy = "if the cells go to a point, give it as towards; or else fit a model of their drift"
    raise InputError(f"the drift varies too much with place to be told from persistence; {remedy}", "towards")


def _terms(analysis: Analysis, degree: int) -> np.ndarray:
    """The displacements along each axis of the plane that are powers of the place, with a mean of 0."""
    steps = analysis.steps
    place = steps.start[:, analysis.plane]
    place = (place - place.mean(axis=0)) / place.std(axis=0).clip(np.finfo(float).tiny)
    factors = combinations_with_replacement(range(len(analysis.plane)), degree)
    powers = np.column_stack([place[:, list(each)].prod(axis=1) for each in factors])
    powers -= np.average(powers, axis=0, weights=steps.lag)
    axes = np.eye(steps.dim)[:, analysis.plane]
    return np.einsum("n,ab,nc->nabc", steps.lag, axes, powers).reshape(len(steps), steps.dim, -1)


def _are_needed(analysis: Analysis, terms: np.ndarray) -> bool:
    best = analysis.choice.best
    if len(best.steps.counts) < FEW_TRACKS:
        return False
    richer = replace(best, steps=best.steps.ungrouped(), basis=np.concatenate([best.basis, terms], axis=-1))
    duration = np.array(best.steps.typical_duration)
    for weights in np.eye(len(richer.coefficients))[best.basis.shape[-1] :]:
        speed = abs(weights @ richer.coefficients)
        # It matters if, within a track, it adds half as much to the squared displacement as the random motion does.
        matters = (speed * duration) ** 2 > best.motion.variance(duration) / 2
        if matters and speed > richer.mean_margin(weights, lags.SURE):
            return True
    return False


class Findings:
    """The values and their intervals, once they allow for what the tracks leave open. `notes` is told why."""

    def __init__(self, analysis: Analysis, notes: list[str]) -> None:
        self.analysis, self.best, self.warn = analysis, analysis.choice.best, notes.append
        estimates = analysis.estimates()
        self.values = {name: value for name, (value, _) in estimates.items()}
        self.intervals = {name: interval for name, (_, interval) in estimates.items()}
        self._short_tracks()
        self._long_lags()
        self._unlike_axes()
        self._few_tracks()
        self._still_tracks()
        self.bounds = {}
        for name, (low, high) in self.intervals.items():
            if high == np.inf:
                self.values[name], self.bounds[name] = low, "at least"
            elif name == "diffusivity" and low == 0 and analysis.moves and self.is_confined:
                self.values[name], self.bounds[name] = high, "at most"

    def _cover(self, name: str, *values: float) -> None:
        ends = [*self.intervals[name], *values]
        self.intervals[name] = min(ends), max(ends)

    def _short_tracks(self) -> None:
        duration, choice = self.analysis.steps.typical_duration, self.analysis.choice
        if choice.untried:
            cause = "the tracks are too short or too few to tell persistence from noise and diffusion"
        elif FORGETTING * self.best.motion.persistence > duration:
            cause = f"the tracks last about {duration:.3g}, which is too short to show how long a velocity persists"
        else:
            return
        self.warn(f"{cause}, so they give only a lower bound of the long-time diffusivity")
        self.intervals["diffusivity"] = choice.least_diffusivity(duration), np.inf
        self.intervals["persistence"] = min(self.intervals["persistence"][0], duration), np.inf

    def _long_lags(self) -> None:
        misfit = lags.misfit(self.best.steps, self.best.motion, self.best.mean)
        self.is_confined = misfit is not None and misfit[1] < 1
        if misfit is None:
            return self._long_tracks()
        found = f"the diffusivity depends on the lag: over lags of {misfit[0]:.3g} the cells spread"
        if self.is_confined:
            self.warn(f"{found} slower than the fit says, as if confined, so the long-time one may be far smaller")
            self._cover("diffusivity", 0.0)
        else:
            self.warn(f"{found} faster than the fit says, as if they persist, so the long-time one may be far larger")
            self._cover("diffusivity", np.inf)
            self._cover("persistence", np.inf)

    def _long_tracks(self) -> None:
        """Compare the mean squared displacement with the fit's, at the longest lag that enough tracks reach."""
        steps = self.best.steps.less(self.best.mean).ungrouped()
        reached = [each for each in lags.stretches(steps) if len(np.unique(each.track)) >= FEW_TRACKS]
        for each in reached[-1:]:
            fitted = self.best.motion.variance(each.lag)
            ratio = float(each.square.sum() / fitted.sum())
            influence = np.bincount(each.track, each.square - ratio * fitted, len(steps.counts)) / fitted.sum()
            if ratio * lags.MATTERS < 1 and 1 - ratio > intervals.margin(steps, influence, level=lags.SURE):
                self.warn(
                    f"tracks that last {each.lag.mean():.3g} spread only {ratio:.0%} as much as the fit says: the "
                    "fastest cells may leave the view first, or else all are confined, and the interval allows for both"
                )
                self._cover("diffusivity", ratio * self.values["diffusivity"])

    def _unlike_axes(self) -> None:
        fits = {"xyz"[axis]: fit for axis, fit in self.analysis.by_axis.items()}
        values = {name: fit.motion.diffusivity for name, fit in fits.items()}
        ends = {name: diffusivity_interval(fit, grouped=False) for name, fit in fits.items()}
        pairs = [sorted(pair, key=values.__getitem__) for pair in combinations(fits, 2)]
        unlike = [
            {low, high}
            for low, high in pairs
            if ends[low][1] < ends[high][0] and lags.MATTERS * values[low] < values[high]
        ]
        plane = ["xyz"[axis] for axis in self.analysis.plane]
        given = f"the values are those of {' and '.join(plane)}"
        if set(plane) in unlike:
            self._cover("diffusivity", *ends[plane[0]], *ends[plane[1]])
            given += ", and the interval covers both"
        if unlike:
            each = ", ".join(f"{value:.3g} along {name}" for name, value in values.items())
            self.warn(f"the diffusivity differs by axis, as in a thin or narrow space: {each}; {given}")
        for axis in sorted({*range(self.analysis.steps.dim)} - {*self.analysis.axes}):
            self.warn(f"the cells make no random steps along {'xyz'[axis]}, so {given}")

    def _few_tracks(self) -> None:
        tracks, groups = len(self.analysis.steps.counts), self.analysis.steps.groups
        if tracks == 1:
            self.warn("there is one track, so the intervals hold for that cell alone")
        elif tracks < FEW_TRACKS:
            self.warn(
                f"there are only {tracks} tracks, which say little of how cells differ, so the intervals are wide"
            )
        if 1 < groups < FEW_GROUPS:
            self.warn(f"there are only {groups} groups, which say little of how they differ, so the intervals are wide")

    def _still_tracks(self) -> None:
        steps = self.analysis.steps.along(self.analysis.plane)
        ranges = np.maximum.reduceat(steps.start, steps.firsts) - np.minimum.reduceat(steps.start, steps.firsts)
        still = np.square(ranges).mean(axis=1) < STILL * self.best.motion.variance(steps.durations)
        still &= steps.counts >= LONG_ENOUGH
        share = steps.counts[still].sum() / len(steps)
        if share > MANY_STILL:
            self.warn(
                f"{still.sum()} of {len(still)} tracks, with {share:.0%} of the steps, hardly move; the values are "
                "means over all the cells, and those that move spread faster"
            )
