"""Where the model's drift takes a cell in each step, and how it distorts the cell's random motion.

A step is cut into parts. In each, the drift is taken as linear in the position, as measured at 2 dim points spread like
the cell about its expected path. The mean and the covariance then follow, to second order in the part's length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from surrogate import derived
from surrogate.errors import InputError
from surrogate.inference.cells import CellStudy
from surrogate.physics.laws import Site
from surrogate.query import ModelLike, Query
from surrogate.tracks.steps import Steps

MOMENTS = {1: 16, 2: 16, 3: 8}  # the most times at which the drift is tabulated, which is far dearer in 3D
ROUGH_MOMENTS = 4  # are enough on the way to the peak
STRAIN = 0.25  # the most that the drift's gradient, times a part's length, should be
PARTS = 8  # the most in one step
INSET = 1e-6  # of a walled axis: a point this far inside stays so in float32
STILLEST = 1e-3  # of the mean diffusivity: where the model's vanishes, a step keeps this much randomness
CHI_SQUARED_MEDIAN = {1: 0.455, 2: 1.386, 3: 2.366}

Drift = Callable[[ModelLike, np.ndarray, Query], np.ndarray]


def exact_drift(model: ModelLike, x: np.ndarray, query: Query) -> np.ndarray:
    """From the equation and a table of the chemical."""
    return derived.read(model, "drift", x, query)


def learnt_drift(model: ModelLike, x: np.ndarray, query: Query) -> np.ndarray:
    """What a KRnet implies. It needs no table, but is rougher. A solver has only the exact one."""
    return model.evaluate("drift", x, query)


class Transition(NamedTuple):
    """A step's displacement is `mean + root @ its random motion`, whose `diffusivity` is the mean over all steps."""

    mean: np.ndarray  # (n, dim)
    root: np.ndarray  # (n, dim, dim), lower triangular
    diffusivity: float

    def residuals(self, displacement: np.ndarray) -> np.ndarray:
        """The random motion that these displacements imply."""
        found = displacement - self.mean
        for axis in range(found.shape[1]):
            for earlier in range(axis):
                found[:, axis] -= self.root[:, axis, earlier] * found[:, earlier]
            found[:, axis] /= self.root[:, axis, axis]
        return found


class Leg(NamedTuple):
    """The same part of every step that has so many."""

    rows: np.ndarray
    length: np.ndarray
    t: np.ndarray  # at its middle
    points: np.ndarray  # (rows, 2, dim, dim): ahead and behind, along each axis


@dataclass(frozen=True, eq=False)
class Transitions:
    """A function from the free parameters to the steps' `Transition`. It is most accurate near those of `refined`."""

    study: CellStudy
    steps: Steps
    drift: Drift
    expected: np.ndarray  # (n, dim): about each step's mean
    strain: np.ndarray  # about how far the drift's gradient distorts each step
    diffusivity: float  # that of Brownian steps as long as these
    moments: int = ROUGH_MOMENTS

    @classmethod
    def of(cls, study: CellStudy, steps: Steps, drift: Drift) -> Self:
        """A first, rough plan, which knows nothing of the drift."""
        nothing = np.zeros_like(steps.start)
        return cls(study, steps, drift, nothing, nothing[:, 0], _diffusivity(steps.displacement, steps.lag))

    def __call__(self, theta: np.ndarray) -> Transition:
        return self._follow(theta)[0]

    def refined(self, theta: np.ndarray) -> Self:
        """The plan that suits these parameters."""
        transition, strain = self._follow(theta)
        diffusivity = _diffusivity(transition.residuals(self.steps.displacement), self.steps.lag)
        return replace(self, expected=transition.mean, strain=strain, diffusivity=diffusivity)

    def finer(self) -> Self:
        """The plan that follows the drift's changes in time closely enough for an estimate."""
        return replace(self, moments=MOMENTS[self.steps.dim])

    @property
    def deviation(self) -> np.ndarray:
        """About that of each step's random motion, along one axis."""
        return np.sqrt(2 * self.diffusivity * self.steps.lag)

    def _follow(self, theta: np.ndarray) -> tuple[Transition, np.ndarray]:
        steps, parts = self.steps, list(self._parts())
        identity = np.eye(steps.dim)
        x = steps.start.copy()
        shape = np.zeros((len(steps), steps.dim, steps.dim))  # the covariance, over that of undistorted motion
        strain = np.zeros(len(steps))
        drifts = self._along(parts, theta, self.drift)
        diffusivities = self._diffusivities(parts, theta)
        typical = float(np.concatenate(diffusivities).mean())
        if not typical > 0:
            raise InputError("the model's cells do not diffuse, so their steps have no likelihood", "method")
        for (rows, length, _, points), drift, diffusivity in zip(parts, drifts, diffusivities, strict=True):
            spans = (points[:, 0] - points[:, 1]).diagonal(axis1=1, axis2=2)
            change = (drift[:, 0] - drift[:, 1]).transpose(0, 2, 1) * (length[:, None] / spans)[:, None]
            size = np.sqrt(np.einsum("nab,nab->n", change, change) / steps.dim)
            change /= np.maximum(size, 1)[:, None, None]  # In a collapsing core, the series below would not converge.
            halfway = identity + change / 2 + change @ change / 8
            move = length[:, None] * _mean(drift) + np.einsum("nab,nb->na", change, x[rows] - _mean(points))
            x[rows] += np.einsum("nab,nb->na", halfway, move)
            gained = (np.maximum(diffusivity / typical, STILLEST) * length / steps.lag[rows])[:, None, None] * identity
            shape[rows] = _carried(_carried(shape[rows], halfway) + gained, halfway)
            strain[rows] += size
        return Transition(x - steps.start, np.linalg.cholesky(shape), typical), strain

    def _parts(self) -> Iterator[Leg]:
        steps = self.steps
        walled = [axis if axis.kind == "walls" else None for axis in self.study.domain]
        low = [axis.low + INSET * axis.length if axis else -np.inf for axis in walled]
        high = [axis.high - INSET * axis.length if axis else np.inf for axis in walled]
        counts = np.ceil(self.strain / STRAIN).clip(1, PARTS)
        directions = np.array([np.eye(steps.dim), -np.eye(steps.dim)])
        for index in range(int(counts.max())):
            rows = np.flatnonzero(counts > index)
            share = (index + 0.5) / counts[rows]
            centre = (steps.start[rows] + share[:, None] * self.expected[rows]).clip(low, high)
            radius = np.sqrt(steps.dim * share) * self.deviation[rows]
            points = (centre[:, None, None] + radius[:, None, None, None] * directions).clip(low, high)
            yield Leg(rows, steps.lag[rows] / counts[rows], steps.t[rows] + share * steps.lag[rows], points)

    def _diffusivities(self, parts: list[Leg], theta: np.ndarray) -> list[np.ndarray]:
        """The model's, in each part of each step."""
        model = self.study.model
        member = model.problem.at(self.study.values(theta.tolist()))
        law = member.equation.cells[model.chosen("population")].diffusion
        if not law.names:
            return [np.full(len(part.rows), law(Site(()))) for part in parts]
        found = self._along(parts, theta, lambda model, x, query: model.evaluate("diffusivity", x, query)[..., None])
        return [_mean(each)[:, 0] for each in found]

    def _along(self, parts: list[Leg], theta: np.ndarray, reading: Drift) -> list[np.ndarray]:
        """The drift, or another reading, at the points of each part."""
        model = self.study.near(theta)
        points = np.concatenate([part.points for part in parts])
        times = np.concatenate([part.t for part in parts])
        moment = _moments(times, self.moments)
        found = np.empty_like(points)
        for each in np.unique(moment):
            rows = np.flatnonzero(moment == each)
            found[rows] = reading(model, points[rows], self.study.query(float(times[rows].mean()), theta))
        found[~np.isfinite(found)] = 0  # Only far out, where the model has no cells.
        return np.split(found, np.cumsum([len(part.rows) for part in parts[:-1]], dtype=int))


def _moments(times: np.ndarray, most: int) -> np.ndarray:
    """Numbers that join near times. Early ones are kept further apart, since the drift changes fastest then."""
    distinct, which = np.unique(times.astype(np.float32), return_inverse=True)
    if len(distinct) <= most:
        return which
    clock = np.sqrt(times)
    return np.minimum((clock - clock.min()) / np.ptp(clock) * most, most - 1).astype(int)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.einsum("nsab->nb", values) / (2 * values.shape[-1])


def _carried(covariance: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return matrix @ covariance @ matrix.transpose(0, 2, 1)


def _diffusivity(motion: np.ndarray, lag: np.ndarray) -> float:
    """From the median step that is not 0, so that wrong links do not count."""
    squares = np.square(motion).sum(axis=1) / (2 * lag)
    return float(np.median(squares[squares > 0])) / CHI_SQUARED_MEDIAN[motion.shape[1]]
