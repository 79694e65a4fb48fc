"""Whether the steps of tracked cells bear a fit out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.steps.borders import Borders
from surrogate.inference.steps.likelihood import Joint
from surrogate.inference.steps.rounds import FEWEST_INNER, inner
from surrogate.inference.steps.transitions import Transitions, learnt_drift
from surrogate.tracks import intervals, lags
from surrogate.tracks.motion import Motion
from surrogate.tracks.selection import diffusivity_interval
from surrogate.tracks.steps import Steps
from surrogate.tracks.whitening import Whitening

CHECKED = 20_000  # steps, for a fit of positions
MOST_STRAIN = 1.0  # A step that the drift's gradient distorts by more is far from Gaussian,
WIDEST = 0.25  # as is one whose mean or deviation is more than this share of a bounded axis.
MANY = 0.1  # Such steps bias a fit if they are this share of all.
FALSE_ALARMS = 1e-3
LEFT_OVER = 0.2  # of the model's drift: less may be the model's own error
BINS = 3  # along each axis and in time, for the drift that is left over
FORGETTING = 2  # Tracks must last so many persistences to show that a velocity ends.


def rejections(joint: Joint, vector: np.ndarray) -> Iterator[str]:
    """How the steps contradict the model, at a joint vector."""
    steps, motion = _random(joint, vector)
    if steps.counted.sum() < FEWEST_INNER:
        return
    names = ", ".join(joint.plan.study.names)
    low, high = diffusivity_interval(joint.fitted, grouped=False)
    if not low / lags.MATTERS**0.5 < motion.diffusivity < high * lags.MATTERS**0.5:
        yield (
            f"the model fits these steps badly, even at the best {names}: their diffusivity is "
            f"{joint.fitted.motion.diffusivity:.3g}, but the model's is {motion.diffusivity:.3g}; "
            "check the scales, or free it"
        )
    elif _leaves_drift(steps, motion, signal(joint, vector)):
        yield (
            f"the model fits these steps badly, even at the best {names}: they drift in ways that it does not; "
            "check t, the units, the origin and the parameters that are not free"
        )


def of_steps(joint: Joint, vector: np.ndarray) -> Iterator[str]:
    """The signs that the likelihood of steps is a poor approximation."""
    plan = joint.plan
    steps, motion = _random(joint, vector)
    if (share := _too_long(plan).mean()) > MANY:
        yield (
            f"the frames are too far apart for the likelihood of steps: in {share:.0%} of them a cell crosses much of "
            'the drift\'s pattern or of the domain, which may bias the estimate; film faster, or use "positions"'
        )
    if steps.counted.sum() < FEWEST_INNER:
        yield "too few steps begin away from walls and edges to check the lag, so they were taken for Brownian"
        return

    if dependence := lags.dependence(steps, motion):
        yield dependence
    if FORGETTING * motion.persistence > steps.typical_duration:
        yield (
            f"the tracks last about {steps.typical_duration:.3g}, which is short beside the persistence of "
            f"{motion.persistence:.3g}, so mu depends on the lag and is an extrapolation"
        )
    elif motion.persistence * np.median(plan.strain / steps.lag) > MOST_STRAIN / FORGETTING:
        yield (
            f"the cells persist for {motion.persistence:.3g}, in which lag they cross much of the drift's pattern, "
            "so they do not spread as a Keller-Segel model's do"
        )


def of_positions(study: CellStudy, theta: np.ndarray) -> Iterator[str]:
    """A fit of positions takes cells for Brownian. If they are tracked, their steps can say otherwise."""
    if study.steps is None:
        return
    every = -(-len(study.steps) // CHECKED)
    steps = study.steps.taken(np.flatnonzero(study.steps.track % every == 0))
    plan = Transitions.of(study, steps, learnt_drift).refined(theta).finer()
    transition = plan(theta)
    residuals = transition.residuals(steps.displacement)
    steps = inner(replace(steps, displacement=residuals, counted=~_too_long(plan)), Borders.of(plan))
    if steps.counted.sum() < FEWEST_INNER:
        return
    mu = transition.diffusivity
    remedy = 'the method "steps" allows for persistence and noise'
    if dependence := lags.dependence(steps, Motion(brownian=mu)):
        yield f"{dependence}; {remedy}"
        return
    ratios = np.square(residuals).mean(axis=1) / (2 * mu * steps.lag)
    ratio = float(ratios[steps.counted].mean())
    influence = steps.by_track((ratios - ratio) * steps.counted) / steps.counted.sum()
    margin = intervals.margin(steps.ungrouped(), influence, level=lags.SURE)
    if not (ratio - margin) / lags.MATTERS < 1 < (ratio + margin) * lags.MATTERS:
        yield (
            f"the diffusivity depends on the lag: steps of {steps.frame:.3g} give {ratio * mu:.3g}, but the fit of "
            f"the positions has mu = {mu:.3g}; {remedy}"
        )


def signal(joint: Joint, vector: np.ndarray) -> float:
    """How many standard errors the model's whole drift is from none."""
    transition = joint.transition(vector)
    whitened = Whitening(joint.steps, joint.motion(vector, transition))(transition.mean)
    return float(np.linalg.norm(whitened[joint.steps.counted]))


def _random(joint: Joint, vector: np.ndarray) -> tuple[Steps, Motion]:
    """What the drift leaves of the steps away from the borders, and the motion that should explain that."""
    transition = joint.transition(vector)
    residuals = np.where(joint.is_jump[:, None], 0, transition.residuals(joint.steps.displacement))
    return inner(replace(joint.steps, displacement=residuals), joint.borders), joint.motion(vector, transition)


def _too_long(plan: Transitions) -> np.ndarray:
    lengths = [axis.length for axis in plan.study.domain]
    is_wide = np.maximum(plan.deviation[:, None], abs(plan.expected)) > WIDEST * np.array(lengths)
    return (plan.strain > MOST_STRAIN) | is_wide.any(axis=1)


def _leaves_drift(steps: Steps, motion: Motion, signal: float) -> bool:
    """Whether the surprises have a mean in some places and times that is neither chance nor negligible."""
    from scipy.special import chdtri

    surprise = Whitening(steps, motion)(steps.displacement)[steps.counted]
    where = np.column_stack([steps.start, steps.t])[steps.counted]
    cuts = np.quantile(where, np.linspace(0, 1, BINS + 1)[1:-1], axis=0)
    bins = (where[:, None] > cuts).sum(axis=1) @ BINS ** np.arange(where.shape[1])
    sums, squares = (np.array([np.bincount(bins, each) for each in values.T]) for values in (surprise, surprise**2))
    scores = np.square(sums[squares > 0]) / squares[squares > 0]
    return bool(scores.sum() > chdtri(len(scores), FALSE_ALARMS) + (LEFT_OVER * signal) ** 2)
