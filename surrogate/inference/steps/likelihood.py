"""The log-likelihood of steps.

About the model's drift, cells move as `surrogate.tracks` says, and the long-time diffusivity of that motion is mu.
Its other numbers, such as the noise and the persistence, are the `extras`. A `joint` vector has them after theta.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.objective import Extras
from surrogate.inference.steps.borders import Borders
from surrogate.inference.steps.expansion import Expansion, Mover
from surrogate.inference.steps.transitions import Transition, Transitions
from surrogate.search import Point, sizes
from surrogate.tracks.fitting import Fitted
from surrogate.tracks.motion import Motion
from surrogate.tracks.steps import Steps
from surrogate.tracks.whitening import Whitening

NUDGE = 1e-7  # of a number's size, for a finite difference of an expansion
DIFFERENCE = 1e-4  # and of the transitions themselves, whose tables are not so smooth


class Surprises(NamedTuple):
    """For each step. All are 0 for one that is not counted."""

    log_density: np.ndarray
    surprise: np.ndarray  # (n, dim): standard normals, away from the borders
    log_scale: np.ndarray  # (n, dim): of what each was divided by


@dataclass(frozen=True, eq=False)
class Joint:
    """The likelihood of the free parameters and the extras together. `fitted` gives the motion's form."""

    plan: Transitions
    mover: Mover
    borders: Borders
    steps: Steps  # the plan's, of which fewer may be counted
    is_jump: np.ndarray  # where their tracks were cut
    fitted: Fitted

    @property
    def extras(self) -> np.ndarray:
        """Those of the fitted motion."""
        return self.fitted.theta[self._is_extra]

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest joint vector."""
        return np.hstack([self.plan.study.bounds, self.fitted.coordinates.bounds[:, self._is_extra]])

    @property
    def ranges(self) -> np.ndarray:
        """The trained ranges, and one of length 1 for each extra."""
        return np.array([*self.plan.study.ranges, *[(0, 1)] * len(self.extras)])

    def motion(self, joint: np.ndarray, transition: Transition) -> Motion:
        coordinates = self.fitted.theta.copy()
        coordinates[self._is_extra] = joint[len(self.plan.study.free) :]
        return self.fitted.coordinates.motion(coordinates).with_diffusivity(transition.diffusivity)

    def transition(self, joint: np.ndarray) -> Transition:
        return self.mover(joint[: len(self.plan.study.free)])

    def terms(self, joint: np.ndarray) -> Surprises:
        steps, transition = self.steps, self.transition(joint)
        whitening = Whitening(steps, self.motion(joint, transition))
        surprise = whitening(transition.residuals(steps.displacement))
        scale = whitening.deviation[:, None]
        log_scale = np.log(scale * np.abs(transition.root.diagonal(axis1=1, axis2=2)))
        log_density = -np.einsum("na->n", np.square(surprise) / 2 + log_scale + np.log(2 * np.pi) / 2)

        end = steps.start + steps.displacement
        aim = end - scale * np.einsum("nab,nb->na", transition.root, surprise)
        deviation = scale * np.sqrt(np.einsum("nab,nab->na", transition.root, transition.root))
        log_density -= self.borders.staying(aim, deviation)
        if self.borders.walls and self.fitted.form.is_brownian:
            log_density += self.borders.reflection(steps.start, end, aim, deviation)
        counted = steps.counted[:, None]
        return Surprises(log_density * steps.counted, surprise * counted, log_scale * counted)

    def at(self, joint: np.ndarray, directions: np.ndarray | None = None) -> Point:
        """The point, with its derivatives along each coordinate, or else along the rows of `directions`."""
        here = self.terms(joint)
        directions = np.eye(len(joint)) if directions is None else directions
        nudges = NUDGE / np.abs(directions / sizes(self.ranges, joint)).max(axis=1)
        # Steps need not be Gaussian, so the scatter of their scores stands in for the curvature only at the borders.
        inner = ~(self.borders.at_wall | self.borders.at_edge)
        scores = np.empty((len(directions), len(self.steps)))
        slopes = []
        for score, direction, nudge in zip(scores, directions, nudges, strict=True):
            there = self.terms(joint + nudge * direction)
            score[:] = (there.log_density - here.log_density) / nudge
            changes = np.hstack([there.surprise - here.surprise, there.log_scale - here.log_scale])[inner] / nudge
            slopes.append(np.concatenate([changes.ravel(), score[~inner]]))
        return Point(joint, float(here.log_density.sum()), scores.T, np.inner(slopes, slopes))

    @cached_property
    def _is_extra(self) -> np.ndarray:
        """All the motion's coordinates but the size of its last part, which mu sets."""
        return np.arange(self.fitted.form.size) != self.fitted.form.parts - 1


@dataclass(frozen=True, eq=False)
class Movements:
    """The evidence of the steps about the free parameters."""

    joint: Joint
    extras: Extras
    batch: int = 1

    @property
    def study(self) -> CellStudy:
        return self.joint.plan.study

    def values(self, theta: np.ndarray) -> np.ndarray:
        return np.array([self.joint.terms(self.extras.joint(row)).log_density.sum() for row in theta])

    def gradients(self, theta: np.ndarray) -> np.ndarray:
        return np.array([self.at(row).gradient for row in theta])

    def at(self, theta: np.ndarray) -> Point:
        joint = self.joint
        reach = sizes(joint.ranges[: len(theta)], theta)
        if not isinstance(joint.mover, Expansion):
            joint = replace(joint, mover=Expansion.of(joint.plan, theta, DIFFERENCE * reach))
        return replace(joint.at(self.extras.joint(theta), self.extras.directions(theta)), theta=theta)
