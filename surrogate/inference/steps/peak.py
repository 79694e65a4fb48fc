"""The peak of the steps' likelihood, with a covariance that allows for tracks and groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.inference.peak import Peak, Z
from surrogate.inference.search import Search
from surrogate.inference.steps import cores, doubts
from surrogate.inference.steps.climb import climb
from surrogate.inference.steps.likelihood import Profiled
from surrogate.inference.study import Study
from surrogate.tracks import intervals

FEW_TRACKS = 20  # With fewer, their scatter says little of how cells differ.


@dataclass(frozen=True, eq=False)
class StepsPeak(Peak):
    profiled: Profiled

    @classmethod
    def of(cls, study: Study) -> Self:
        assert study.steps is not None
        joint, point, settled = climb(study, cores.outside(study, study.steps))
        profiled = Profiled.of(joint, point)
        search = Search.over(study.free, profiled.at)
        search.settled = settled
        return cls(study, search, search.climb(point.theta[: len(study.free)]), profiled)

    @property
    def evidence(self) -> Profiled:
        return self.profiled

    @property
    def strays(self) -> int:
        return len(self._jumps)

    @property
    def motion(self) -> dict[str, float]:
        found = self.profiled.joint.motion(self.profiled.extended(self.point.theta))
        return {"persistence": found.persistence, "noise": found.noise}

    @cached_property
    def covariance(self) -> np.ndarray:
        """The inverse of the information, stretched until each interval is as wide as tracks and groups demand."""
        steps = self.profiled.joint.plan.steps
        inverse = np.linalg.inv(self.information)
        influences = steps.by_track(self.point.scores) @ inverse
        covariance = inverse.copy()
        for index, along in enumerate(inverse / inverse.diagonal()[:, None]):
            variance = (intervals.margin(steps, influences[:, index]) / Z) ** 2
            covariance += max(variance - covariance[index, index], 0) * np.outer(along, along)
        return covariance

    def misfits(self, error: float) -> Iterator[str]:
        return doubts.of_steps(self.profiled.joint, self.profiled.extended(self.point.theta))

    def caveats(self, error: float) -> Iterator[str]:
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
        # The drift is about as wrong, for its size, as the density that makes it.
        if error * doubts.signal(self.profiled.joint, self.profiled.extended(self.point.theta)) > 2:
            yield self._too_narrow(error)

    @cached_property
    def _jumps(self) -> np.ndarray:
        """The steps at which tracks were cut."""
        return np.flatnonzero(self.profiled.joint.is_jump)
