"""What a bundle says about itself, and the assessment of a query that follows from it."""

import math
from functools import cached_property
from itertools import compress
from typing import Any, Self

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from surrogate.accuracy.assessment import assess
from surrogate.accuracy.errors import Errors
from surrogate.accuracy.estimator import Estimator, estimator
from surrogate.physics.problem import FORCE, FORMAT, Problem, Version
from surrogate.physics.quantity import Record
from surrogate.query import Given, Query


class Manifest(Record):
    """The contents of `manifest.json`."""

    format: Version = FORMAT
    problem: Problem
    kernel: str = FORCE  # between two cells, in words
    recipe: str
    seed: int
    windows: tuple[float, ...]  # the edges, from 0 to the final time
    noise_dim: int
    training_seconds: float = 0.0
    export_error: float = 0.0  # the largest total-variation distance seen between the graphs and PyTorch
    errors: Errors | None = None
    checksums: dict[str, str] = Field(default_factory=dict)  # SHA-256 of each of the other files

    @model_validator(mode="after")
    def _errors_fit_the_problem(self) -> Self:
        if self.errors and len(self.errors.runs[0]) != len(self.problem.parameters):
            raise ValueError("errors: were measured over other parameters than the problem's")
        return self

    @property
    def estimator(self) -> Estimator:
        return estimator(self.problem, self.errors)

    @property
    def blow_up_time(self) -> float | None:
        """The earliest blow-up measured in the trained ranges, or else the virial bound, which needs no flow."""
        measured = min((time for _, _, time in self._trained if time is not None), default=None)
        return measured if measured or self.problem.flow else self.problem.virial_time

    @property
    def worst_trained_error(self) -> float | None:
        """The largest error measured in the trained ranges and before blow-up. With a core, it is that of the shape."""
        errors = (error for t, error, blow_up in self._trained if t < (blow_up or math.inf))
        return max((error for error in errors if error is not None), default=None)

    def assess(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Any:
        """The `Assessment` of the network's density at a query, or for a batch an array of them."""
        return assess(self.estimator, Query(t=t, **self.problem.parameters.unbounded().resolve({"A": A, **parameters})))

    @cached_property
    def _trained(self) -> list[tuple[float, float | None, float | None]]:
        """The time, the error and the time of blow-up of each entry in the trained ranges."""
        if self.errors is None:
            return []
        runs = set(compress(self.errors.runs, self.errors.is_trained(self.problem)))
        return [(t, error, blow_up) for t, values, error, blow_up in self.errors.measured() if values in runs]
