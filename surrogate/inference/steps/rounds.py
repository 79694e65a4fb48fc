"""The peak of the steps' likelihood, in few evaluations of the model's drift.

Each round expands the transitions about the estimate, and climbs the expansion. The first are linear and rough in
time. The last is quadratic, and also gives the intervals and the posterior.
"""

from dataclasses import replace

import numpy as np

from surrogate.errors import InputError
from surrogate.inference.cells import CellStudy
from surrogate.inference.steps.borders import Borders
from surrogate.inference.steps.expansion import Expansion
from surrogate.inference.steps.likelihood import Joint
from surrogate.inference.steps.transitions import Transitions, exact_drift, learnt_drift
from surrogate.search import Point, Search, sizes
from surrogate.tracks.fitting import Fitted
from surrogate.tracks.forms import Form
from surrogate.tracks.selection import Choice
from surrogate.tracks.steps import Steps

SCREENED = 2000  # steps, by which the starts are compared
LINEAR_ROUNDS, QUADRATIC_ROUNDS = 6, 2  # the most of each
SECANT = 0.02  # of a parameter's size: the width of a linear expansion
TRUST = 0.7  # Round k moves a parameter by at most TRUST^k of its size, so that the rounds cannot swing for ever.
NEAR = 0.25  # of a parameter's size: a linear expansion is not believed any farther
WIDTH = 2  # standard errors: that of a quadratic expansion. It is believed for two widths.
JUMP = 8  # deviations: a longer step is more likely a wrong link
FEWEST_INNER = 50  # So many steps must begin away from the borders to show how the cells move.


def climb(study: CellStudy, steps: Steps, starts: np.ndarray) -> tuple[Joint, Point, bool]:
    """The likelihood near its peak, that peak, and whether the rounds settled there."""
    theta = _screened(study, steps, starts)
    plan = replace(Transitions.of(study.held(theta), steps, learnt_drift).refined(theta), drift=exact_drift)
    for done in range(LINEAR_ROUNDS):
        reach = sizes(study.ranges, theta)
        joint = _with_motion(plan, Expansion.of(plan, theta, SECANT * reach))
        point = _climbed(joint, theta, TRUST ** (done + 1) * reach)
        moved, theta = point.theta[: len(theta)] - theta, point.theta[: len(theta)]
        plan = replace(plan, study=study.held(theta)).refined(theta)
        widths = np.maximum(WIDTH * _errors(joint, point)[: len(theta)], SECANT * reach)
        if (abs(moved) < np.minimum(2 * widths, NEAR * reach)).all():
            break

    for _ in range(QUADRATIC_ROUNDS):
        expansion = Expansion.of(plan.finer(), theta, widths, quadratic=True)
        joint = _with_motion(plan.finer(), expansion)
        point = _climbed(joint, theta, np.inf)
        moved, theta = point.theta[: len(theta)] - theta, point.theta[: len(theta)]
        if settled := bool((abs(moved) < 2 * widths).all()):
            break
    return joint, point, settled


def inner(steps: Steps, borders: Borders) -> Steps:
    """The same steps, of which only those that no border affects are counted."""
    return replace(steps, counted=steps.counted & ~borders.at_wall & ~borders.at_edge)


def _screened(study: CellStudy, steps: Steps, starts: np.ndarray) -> np.ndarray:
    """The start whose drift best explains some of the steps. Far misses count little."""
    rows = np.linspace(0, len(steps) - 1, min(SCREENED, len(steps))).astype(int)
    plan = Transitions.of(study, steps.taken(rows), learnt_drift)

    def height(theta: np.ndarray) -> float:
        misses = (plan.steps.displacement - plan(theta).mean) / plan.deviation[:, None]
        return -np.log1p(np.square(misses).sum(axis=-1) / JUMP).sum()

    return study.screened(height, starts)[0]


def _with_motion(plan: Transitions, expansion: Expansion) -> Joint:
    """Choose the form of the random motion, and which steps to count."""
    steps, borders = plan.steps, Borders.of(plan)
    residuals = expansion(expansion.centre).residuals(steps.displacement)
    # A persistent cell goes straight on through a gap, and so goes farther than a Brownian one.
    longest = JUMP * plan.deviation * np.sqrt(np.maximum(steps.lag / steps.frame, 1))
    is_jump = np.linalg.norm(residuals, axis=1) > longest
    steps = steps.cut(is_jump)
    # A cell that was missed near an edge may have been out of view, which its step's likelihood does not know.
    steps = replace(steps, counted=steps.counted & ~(borders.at_edge & steps.skips))

    random = inner(replace(steps, displacement=np.where(is_jump[:, None], 0, residuals)), borders)
    if random.counted.sum() < FEWEST_INNER:
        fitted = Fitted.of(replace(random, counted=~is_jump), Form(brownian=True, velocities=0, noise=False))
    else:
        fitted = Choice.of(random, expansion.slopes).best
    if not fitted.form.is_brownian:  # How a wall turns a velocity is unknown.
        steps = replace(steps, counted=steps.counted & ~borders.at_wall)
    if not (steps.counted.any() and fitted.motion.diffusivity):
        raise InputError("no step shows the cells moving at random, so there is no motion to fit", "points")
    return Joint(plan, expansion, borders, steps, is_jump, fitted)


def _climbed(joint: Joint, theta: np.ndarray, reach: np.ndarray | float) -> Point:
    """The peak within reach of these parameters."""
    bounds = joint.bounds
    bounds[:, : len(theta)] = bounds[:, : len(theta)].clip(theta - reach, theta + reach)
    return Search(joint.at, bounds, joint.ranges).climb(joint.at(np.r_[theta, joint.extras].clip(*bounds)))


def _errors(joint: Joint, point: Point) -> np.ndarray:
    covariance = np.linalg.inv(point.information + np.diag(sizes(joint.ranges, point.theta) ** -2))
    return np.sqrt(covariance.diagonal())
