"""The warnings of a motility: whatever in the tracks makes its values or intervals doubtful."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from surrogate.tracks import intervals, lags
from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.selection import diffusivity_interval

FEW_TRACKS = 20  # With fewer, their scatter says little of how cells differ.
FEW_GROUPS = 4  # With fewer, Student's t more than doubles an interval.
FORGETTING = 2  # Tracks must last so many persistences to show that a velocity ends.
JUMP = 8  # deviations: a greater surprise is more likely a wrong link than a step
JUMPS_MATTER = 0.1  # if they make up this share of the variance
STILL = 0.02  # A track is still if it ranges over less than this share of the fit's squared displacement,
MANY_STILL = 0.15  # which hardly any would by chance. This share of the steps is worth a warning.
MANY_NIL = 0.25  # If this share of the steps are exactly 0, rounding is no longer like noise.
LONG_ENOUGH = 5  # steps, for a track to be called still


def doubts(analysis: Analysis) -> Iterator[str]:
    best = analysis.choice.best
    if dependence := lags.dependence(best.steps, best.motion, best.mean):
        yield dependence
    else:
        yield from _spread(analysis)
    for check in (_few, _short, _jumps, _rounded, _still, _unlike_axes, _uneven_drift):
        yield from check(analysis)


def _spread(analysis: Analysis) -> Iterator[str]:
    """Compare the mean squared displacement with the fit's, at the longest lag that enough tracks reach."""
    best = analysis.choice.best
    steps = best.steps.less(best.mean).ungrouped()
    reached = [each for each in lags.stretches(steps) if len(np.unique(each.track)) >= FEW_TRACKS]
    for each in reached[-1:]:
        fitted = best.motion.variance(each.lag)
        ratio = each.square.sum() / fitted.sum()
        influence = np.bincount(each.track, each.square - ratio * fitted, len(steps.counts)) / fitted.sum()
        if ratio * lags.MATTERS < 1 and 1 - ratio > intervals.margin(steps, influence, level=lags.SURE):
            yield (
                f"tracks that last {each.lag.mean():.3g} spread only {ratio:.0%} as much as the fit says: the fastest "
                "cells may leave the view first, or else the cells are confined and the diffusivity is too high"
            )


def _few(analysis: Analysis) -> Iterator[str]:
    tracks, groups = len(analysis.steps.counts), analysis.steps.groups
    if tracks == 1:
        yield "there is one track, so the intervals hold for that cell alone, and only if the model of its steps does"
    elif tracks < FEW_TRACKS:
        yield f"there are only {tracks} tracks, so the intervals are rough"
    if 1 < groups < FEW_GROUPS:
        yield f"there are only {groups} groups, which say little of how groups differ, so the intervals are wide"


def _short(analysis: Analysis) -> Iterator[str]:
    steps, best = analysis.steps, analysis.choice.best
    duration = steps.typical_duration
    if analysis.choice.untried:
        yield (
            "the tracks are too short or too few to tell persistence from noise and diffusion, so the long-time "
            "diffusivity may lie far outside its interval"
        )
    elif FORGETTING * best.motion.persistence > duration:
        yield (
            f"the tracks last about {duration:.3g}, which is short beside the persistence of "
            f"{best.motion.persistence:.3g}, so the long-time diffusivity is an extrapolation"
        )


def _jumps(analysis: Analysis) -> Iterator[str]:
    best = analysis.choice.best
    squares = np.square(best.whitening(best.steps.displacement - best.mean)).sum(axis=1)
    jumps = squares > JUMP**2
    if (share := squares[jumps].sum() / squares.sum()) > JUMPS_MATTER:
        yield (
            f"{jumps.sum()} of {len(jumps)} steps are jumps that make up {share:.0%} of the variance, the largest from "
            f"row {best.steps.row[squares.argmax()] + 1} of the cells; if they are wrong links, cut the tracks there"
        )


def _rounded(analysis: Analysis) -> Iterator[str]:
    if (share := np.mean(~analysis.steps.displacement[:, analysis.plane].any(axis=1))) > MANY_NIL:
        yield (
            f"{share:.0%} of the steps are exactly 0, as when positions are rounded or repeated, which distorts the "
            "persistence and the noise; use finer positions, or fewer frames"
        )


def _still(analysis: Analysis) -> Iterator[str]:
    best = analysis.choice.best
    steps = analysis.steps.along(analysis.plane)
    ranges = np.maximum.reduceat(steps.start, steps.firsts) - np.minimum.reduceat(steps.start, steps.firsts)
    still = np.square(ranges).mean(axis=1) < STILL * best.motion.variance(steps.durations)
    still &= steps.counts >= LONG_ENOUGH
    if (share := steps.counts[still].sum() / len(steps)) > MANY_STILL:
        yield (
            f"{still.sum()} of {len(still)} tracks, with {share:.0%} of the steps, hardly move; the values are means "
            "over all the cells, and those that move spread faster"
        )


def _unlike_axes(analysis: Analysis) -> Iterator[str]:
    fits = {"xyz"[axis]: fit for axis, fit in analysis.by_axis.items()}
    values = {name: fit.motion.diffusivity for name, fit in fits.items()}
    ends = {name: diffusivity_interval(fit, grouped=False) for name, fit in fits.items()}
    pairs = (sorted(pair, key=values.__getitem__) for pair in combinations(fits, 2))
    plane = " and ".join("xyz"[axis] for axis in analysis.plane)
    if any(ends[low][1] < ends[high][0] and lags.MATTERS * values[low] < values[high] for low, high in pairs):
        each = ", ".join(f"{value:.3g} along {name}" for name, value in values.items())
        yield f"the diffusivity differs by axis, as in a thin or narrow space: {each}; the values are those of {plane}"
    for axis in sorted({*range(analysis.steps.dim)} - {*analysis.axes}):
        yield f"the cells make no random steps along {'xyz'[axis]}, so the values are those of {plane}"


def _uneven_drift(analysis: Analysis) -> Iterator[str]:
    """Try what is left of the drift for a slope, along and across each axis."""
    best = analysis.choice.best
    steps = best.steps.ungrouped()
    if len(steps.counts) < FEW_TRACKS:
        return
    place = (steps.start - steps.start.mean(axis=0)) / steps.start.std(axis=0).clip(np.finfo(float).tiny)
    slopes = np.einsum("n,ab,nc->nabc", steps.lag, np.eye(steps.dim), place).reshape(len(steps), steps.dim, -1)
    sloped = replace(best, steps=steps, basis=np.concatenate([best.basis, slopes], axis=-1))
    duration = np.array(steps.typical_duration)
    for weights in np.eye(len(sloped.coefficients))[best.basis.shape[-1] :]:
        speed = abs(weights @ sloped.coefficients)
        # It matters if, within a track, it adds half as much to the squared displacement as the random motion does.
        matters = (speed * duration) ** 2 > best.motion.variance(duration) / 2
        if matters and speed > sloped.mean_margin(weights, lags.SURE):
            remedy = (
                "if the cells go to a point, give it as towards" if analysis.drift.point is None else "check the point"
            )
            yield f"the drift varies with place in a way that was not fitted, and may pass for persistence; {remedy}"
            return
