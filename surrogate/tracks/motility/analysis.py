"""The fits behind one set of cells' motility."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tracks import edges
from surrogate.tracks.fitting import Fitted
from surrogate.tracks.intervals import Interval
from surrogate.tracks.motility.drift import Drift
from surrogate.tracks.selection import Choice, diffusivity_interval
from surrogate.tracks.steps import Steps

STILL = 1e-9  # Steps that scatter by less than this share of the coordinates' size do so only by rounding.
ROUGHLY = 0.5  # of log-likelihood: a fit along one axis, which only checks the others, stops this near its peak


@dataclass(frozen=True, eq=False)
class Analysis:
    """The motion comes from the `plane` of x and y, since a stack's z is coarser and often thin. z has its own fit."""

    steps: Steps
    drift: Drift
    axes: list[int]  # along which the cells move at random
    offsets: np.ndarray  # of the groups' own drifts from the whole's

    @classmethod
    def of(cls, steps: Steps, point: np.ndarray | None) -> Self:
        velocity = steps.displacement.sum(axis=0) / steps.lag.sum()
        scatter = (steps.displacement - np.outer(steps.lag, velocity)).std(axis=0)
        if not (axes := np.flatnonzero(scatter > STILL * np.abs(steps.start).max(axis=0)).tolist()):
            raise InputError("the cells make no random steps, so there is no motion to fit", "points")
        drift = Drift.uniform(steps) if point is None else Drift.towards(steps, point)
        return cls(steps, drift, axes, drift.by_group(steps))

    @property
    def plane(self) -> list[int]:
        return self.axes[:2]

    @cached_property
    def choice(self) -> Choice:
        steps = self._along(self.plane).less(self.offsets[:, self.plane])
        return Choice.of(steps, self.drift.basis[:, self.plane])

    @cached_property
    def by_axis(self) -> dict[int, Fitted]:
        """The chosen form, fitted along each axis alone."""
        noisy, fits = self.choice.noisy, {}
        for axis in self.axes:
            steps = self._along([axis]).less(self.offsets[:, [axis]])
            basis = self.drift.basis[:, [axis]]
            if axis in self.plane:
                fits[axis] = replace(noisy, steps=steps, basis=basis).climbed(settled=ROUGHLY)
            else:
                fits[axis] = Fitted.of(steps, noisy.form, basis, settled=ROUGHLY)
        return fits

    @cached_property
    def drifting(self) -> Fitted:
        """The best motion in the plane, on steps that keep the differences between groups."""
        return self._with_offsets(self.choice.best, self.plane)

    @property
    def moves(self) -> bool:
        """Whether these cells, whatever other groups might do, can be told from still ones."""
        return diffusivity_interval(self.choice.best, grouped=False)[0] > 0

    def estimates(self) -> dict[str, tuple[float, Interval]]:
        """Each value, with its interval."""
        motion = self.choice.best.motion
        found = {name: (getattr(motion, name), interval) for name, interval in self.choice.intervals().items()}
        for axis, (name, weights) in enumerate(self.drift.weights.items()):
            if self.drift.point is not None or axis in self.plane:
                value, margin = _linear(self.drifting, weights)
            elif axis in self.axes:
                value, margin = _linear(self._with_offsets(self.by_axis[axis], [axis]), weights)
            else:
                value, margin = float(self.steps.displacement[:, axis].sum() / self.steps.lag.sum()), 0.0
            found[name] = value, (value - margin, value + margin)
        return found

    def _with_offsets(self, fit: Fitted, axes: list[int]) -> Fitted:
        return replace(fit, steps=self._along(axes)) if self.offsets.any() else fit

    def _along(self, axes: list[int]) -> Steps:
        return edges.avoided(self.steps.along(axes))


def _linear(fit: Fitted, weights: np.ndarray) -> tuple[float, float]:
    return float(weights @ fit.coefficients), fit.mean_margin(weights)
