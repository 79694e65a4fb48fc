"""The peak of the steps' likelihood, with a covariance that allows for tracks and groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.objective import Extras
from surrogate.inference.peak import Peak, Z
from surrogate.inference.steps import diagnostics
from surrogate.inference.steps.expansion import Mover
from surrogate.inference.steps.likelihood import Movements
from surrogate.inference.steps.rounds import climb
from surrogate.query import ModelLike
from surrogate.search import Point
from surrogate.tracks import intervals
from surrogate.tracks.steps import Steps

FEW_TRACKS = 20  # With fewer, their scatter says little of how cells differ.


@dataclass(frozen=True, eq=False)
class StepsPeak(Peak):
    study: CellStudy
    point: Point
    profiled: Movements

    @classmethod
    def of(cls, study: CellStudy, steps: Steps, starts: np.ndarray) -> Self:
        joint, point, settled = climb(study, steps, starts)
        profiled = Movements(joint, Extras.of(study, point, joint.bounds))
        search = study.search(profiled.at)
        search.settled = settled
        return cls(joint.plan.study, search, search.climb(profiled.at(point.theta[: len(study.free)])), profiled)

    @property
    def evidence(self) -> Movements:
        return self._with(self.study, self.profiled.joint.mover)

    def exact(self, model: ModelLike, strays: float | None = None) -> Movements:
        """Without an expansion."""
        return self._with(replace(self.study, model=model), None)

    def _with(self, study: CellStudy, mover: Mover | None) -> Movements:
        plan = replace(self.profiled.joint.plan, study=study)
        return replace(self.profiled, joint=replace(self.profiled.joint, plan=plan, mover=mover or plan))

    @property
    def strays(self) -> int:
        return len(self._jumps)

    @property
    def motion(self) -> dict[str, float]:
        joint = self.profiled.joint
        found = joint.motion(self._vector, joint.transition(self._vector))
        return {"persistence": found.persistence, "noise": found.noise}

    @cached_property
    def scatter(self) -> np.ndarray:
        """The inverse of the information, stretched until each interval is as wide as tracks and groups demand."""
        steps = self.profiled.joint.plan.steps
        inverse = np.linalg.inv(self.information)
        influences = steps.by_track(self.point.scores) @ inverse
        covariance = inverse.copy()
        for index, along in enumerate(inverse / inverse.diagonal()[:, None]):
            variance = (intervals.margin(steps, influences[:, index]) / Z) ** 2
            covariance += max(variance - covariance[index, index], 0) * np.outer(along, along)
        return covariance

    @property
    def size(self) -> float:
        return len(self._vector)

    @cached_property
    def signal(self) -> float:
        """The drift is about as wrong, for its size, as the density that makes it."""
        return diagnostics.signal(self.profiled.joint, self._vector)

    @cached_property
    def rejections(self) -> list[str]:
        return list(diagnostics.rejections(self.profiled.joint, self._vector))

    def misfits(self) -> Iterator[str]:
        return diagnostics.of_steps(self.profiled.joint, self._vector)

    def caveats(self) -> Iterator[str]:
        plan = self.profiled.joint.plan
        if self.strays:
            yield (
                f"tracks were cut at {self.strays} of {len(plan.steps)} steps, which are long enough to be wrong "
                f"links, the first being from point {plan.steps.row[self._jumps].min()} (counting from 0)"
            )
        if self.study.steps is not None and (near := len(self.study.steps) - len(plan.steps)):
            yield (
                f"{near} of {len(self.study.steps)} steps begin in or near a core, where frames cannot follow a cell, "
                'and were left out; the method "positions" uses those cells'
            )
        if (tracks := len(plan.steps.counts)) < FEW_TRACKS:
            yield f"there are only {tracks} tracks, so the intervals hardly allow for how cells differ"

    @property
    def _vector(self) -> np.ndarray:
        return self.profiled.extras.joint(self.point.theta)

    @cached_property
    def _jumps(self) -> np.ndarray:
        """The steps at which tracks were cut."""
        return np.flatnonzero(self.profiled.joint.is_jump)
