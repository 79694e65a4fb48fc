"""The warnings that a model raises in Python, where an answer cannot carry its assessment along."""

import math
import warnings
from collections.abc import Iterable
from functools import reduce
from operator import and_
from typing import Any, Protocol

import numpy as np

from surrogate.errors import AccuracyWarning
from surrogate.physics.parameters import Parameter, show
from surrogate.physics.problem import Problem
from surrogate.query import Query

FINEST = 1e-11, 1e-5  # Relative steps between these are an optimiser's, and too short for float32.


class Assessed(Protocol):
    """What is needed of a bundle's manifest."""

    @property
    def problem(self) -> Problem: ...

    @property
    def doubtful(self) -> list[tuple[float, float]] | None: ...

    def assess(self, t: Any, A: Any = None, **parameters: Any) -> Any: ...


class Guards:
    def __init__(self, manifest: Assessed, dtype: str) -> None:
        self._manifest, self._parameters = manifest, manifest.problem.parameters
        self._ranges = [manifest.problem.time, *self._parameters.values()]
        self._is_coarse, self._last = dtype == "float32", [0.0] * len(self._ranges)
        self._doubtful = manifest.doubtful

    def is_sound(self, values: Iterable[Any]) -> Any:
        """Whether these parameters, if they are in the trained ranges, are sure to give usable answers."""
        if self._doubtful is None:
            return True
        beside = False
        for value, (low, high) in zip(values, self._doubtful):  # noqa: B905
            if (beside := beside | (value < low) | (high < value)) is True:
                break
        return beside

    def usable(self, query: Query, depth: int) -> None:
        """Warn about the first query whose answer should not be used. `depth` counts the calls up to the user's."""
        values = list(query.values())
        trained = reduce(and_, map(Parameter.is_trained, self._ranges, values), self.is_sound(values[1:]))
        if trained is True or np.all(trained):
            return
        table = query.table()[~np.broadcast_to(trained, query.shape).ravel()]
        assessments = self._manifest.assess(**dict(zip(query, table.T, strict=True)))
        for row, assessment in zip(table.tolist(), assessments, strict=True):
            if not assessment.usable:
                where = show(dict(zip(query, row, strict=True)))
                return warnings.warn(f"at {where}: {'; '.join(assessment.warnings)}", AccuracyWarning, depth + 1)

    def step(self, row: list[float], depth: int) -> None:
        """Warn if a query is a finite difference away from the last, and float32 cannot tell them apart."""
        last, self._last = self._last, row
        if not (self._is_coarse and 0 < math.dist(row, last) < FINEST[1] * (1 + math.hypot(*row))):
            return
        steps = [
            (each, new, abs(new - old)) for each, new, old in zip(self._ranges, row, last, strict=True) if new != old
        ]
        each, new, step = steps[0]
        scale = max(abs(new), (each.range[1] - each.range[0]) / 10)
        if len(steps) == 1 and FINEST[0] < step / scale < FINEST[1] and float(np.float32(new)) != new:
            warnings.warn(
                f"{each.name} changed by {step:.2g} since the last query, which is lost in float32, so finite "
                "differences are wrong: use model.astype('float64'), model.gradient or model.likelihood",
                AccuracyWarning,
                depth + 1,
            )
