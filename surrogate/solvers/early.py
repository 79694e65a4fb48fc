"""The start, and the moments after it in which the edge of a ball is too sharp for any mesh.

So soon, the cells have only diffused a little, which is known exactly, and moved a little with the drift. That and the
chemical are smooth, and come from a Galerkin run whose mesh leaves the edge unresolved.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from surrogate.physics.domain import fold, within
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient, jacobian
from surrogate.solvers.course import Accuracy
from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.ladder import FLOOR, Ladder, holds_chemical
from surrogate.solvers.solution import as_points

SCOUTS = 256  # cells at which the drift is looked at
NUDGE = 1e-3  # of the start's size, in differences
SMOOTH = 0.02  # Without a ball a mesh does better, unless the error is below this share of the tolerance.

Drift = Callable[[np.ndarray], np.ndarray]


class EarlySolution:
    """The start, blurred by diffusion and then carried by the drift for the time t."""

    def __init__(self, start: InitialSolution, t: float, blur: float, drift: Drift) -> None:
        self._start, self._t, self._blur, self._drift = start, t, blur, drift

    def density(self, x: ArrayLike) -> np.ndarray:
        start = self._start
        points, inside = within(start.domain, as_points(x, start.dim))
        points = points.reshape(-1, start.dim)
        back = partial(self._carried, -self._t)
        squeeze = np.linalg.det(jacobian(back, points, NUDGE * start.size)).clip(min=0)
        return (start.density(fold(start.domain, back(points)), self._blur) * squeeze).reshape(inside.shape) * inside

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        rng, domain = np.random.default_rng(seed), self._start.domain
        cells = self._start.sample(n, rng)
        cells = fold(domain, cells + self._blur * rng.standard_normal(cells.shape))
        return fold(domain, self._carried(self._t, cells))

    def _carried(self, time: float, x: np.ndarray) -> np.ndarray:
        return x + time * self._drift(x + time / 2 * self._drift(x))


class EarlyLadder:
    """It answers the times at which its error, as far as that is known beforehand, is within the tolerance."""

    nbytes = 0  # Its runs are the Galerkin ladder's.
    sees_blow_up = False

    def __init__(self, galerkin: Ladder, tolerance: float, leader: "EarlyLadder | None" = None) -> None:
        self._galerkin, self._tolerance = galerkin, tolerance
        self._equation, self._start = galerkin.member.classical, galerkin.start
        self._youth: float = leader._youth if leader else galerkin.youth

    def held(self, member: Problem, start: InitialSolution) -> "EarlyLadder":
        return EarlyLadder(self._galerkin.held(member, start), self._tolerance, self)

    def rungs(self, t: float) -> range:
        if t == 0:
            return self._galerkin.rungs(t)
        allowed = self._tolerance * (0.7 if self._start.radii.any() else SMOOTH)
        is_soon = t < self._youth and self._error(t, Ambient(self._galerkin.member)) < allowed
        return range(1, 2 if is_soon else 1)

    def solution(self, rung: int, t: float) -> InitialSolution | EarlySolution:
        return EarlySolution(self._start, t, self._blur(t), self._drift(rung, t / 2)) if t else self._start

    def chemical(self, rung: int, t: float) -> GalerkinSolution:
        return self._galerkin.solved(rung, t, self._youth)

    def accuracy(self, rung: int, t: float) -> Accuracy:
        error = sum(part.weight * part.grid.error for part in self._start.shaped)
        if t:
            middle = self._drift(rung, t / 2)
            first, last = self._drift(rung - 1, 0.0), self._drift(rung - 1, t)
            # This holds the coarser mesh's error twice over, and whatever changes unevenly in time.
            doubt = self._measured(lambda x: first(x) + last(x) - 2 * middle(x))
            error += FLOOR + self._error(t, middle) + t * sum(doubt) / 2
        if holds_chemical(self._galerkin.member):
            error = max(error, self._galerkin.chemical_error(self.chemical(rung, t), self.chemical(rung - 1, t)))
        return Accuracy(error, error)

    @cached_property
    def _scouts(self) -> np.ndarray:
        return self._start.sample(SCOUTS, seed=0)

    def _blur(self, t: float) -> float:
        return math.sqrt(2 * self._equation.mu * t)

    def _drift(self, rung: int, t: float) -> Drift:
        solution = self.chemical(rung, t)
        return lambda x: solution.drift(solution.held(x))

    def _measured(self, drift: Drift) -> tuple[float, float]:
        """The rates at which a drift deforms the cells, and moves them by their own size."""
        start = self._start
        slopes = jacobian(drift, self._scouts, NUDGE * start.size)
        strain = math.sqrt(start.dim * np.square(slopes).sum((1, 2)).mean())
        return strain, float(np.linalg.norm(drift(self._scouts), axis=1).mean()) * start.dim / start.size

    def _error(self, t: float, drift: Drift) -> float:
        """What it costs that diffusion and the drift do not commute, and that a shaped component is not blurred."""
        start = self._start
        # Over a ball's radius, this is the share of its cells that have left it.
        spread = self._blur(t) * start.dim / math.sqrt(2 * math.pi)
        layer = spread / start.size
        strain = t * (self._measured(drift)[0] + abs(self._equation.gathering(start.peak)))
        shaped = sum(part.weight for part in start.shaped) * spread / self._equation.start.finest
        return layer * strain / 2 + layer**3 + strain**3 + shaped + t * self._pressing(drift)

    def _pressing(self, drift: Drift) -> float:
        """The share of the cells that the drift takes to a wall or from it in unit time, where they form a layer."""
        domain, total = self._start.domain, 0.0
        for index, axis in enumerate(domain):
            if axis.kind == "walls":
                lines, weights = zip(*self.chemical(0, 0.0).rule(), strict=True)
                x = np.stack(np.meshgrid(*lines[:index], axis[:2], *lines[index + 1 :], indexing="ij"), -1)
                areas = math.prod(np.ix_(*weights[:index], np.ones(2), *weights[index + 1 :]))
                total += float(np.vdot(areas, self._start.density(x) * np.abs(drift(x)[..., index])))
        return 1.5 * total / self._start.mass
