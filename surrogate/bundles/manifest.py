"""What a bundle says about itself, and the assessment of a query that follows from it."""

from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from surrogate.accuracy.assessment import Assessment, Assessor, stated
from surrogate.accuracy.family import FamilyErrors
from surrogate.accuracy.grid import CoreErrors, Errors
from surrogate.physics.problem import FORCE, FORMAT, Problem, Version
from surrogate.physics.quantity import Record
from surrogate.query import Given

__all__ = ["FORMAT", "Assessment", "CoreErrors", "Errors", "FamilyErrors", "Manifest", "stated"]


class Manifest(Record):
    """The contents of `manifest.json`."""

    format: Version = 3  # Writing sets it to the oldest that can state the problem and the weights.
    problem: Problem
    kernel: str = FORCE  # between two cells, in words
    recipe: str
    seed: int
    windows: tuple[float, ...]  # the edges, from 0 to the final time
    noise_dim: int
    training_seconds: float = 0.0
    export_error: float = 0.0  # the largest total-variation distance seen between the graphs and PyTorch
    errors: CoreErrors | Errors | FamilyErrors | None = None
    checksums: dict[str, str] = Field(default_factory=dict)  # SHA-256 of each of the other files

    @model_validator(mode="after")
    def _errors_fit_the_problem(self) -> Self:
        if isinstance(self.errors, FamilyErrors) and list(self.errors.ranges) != list(self.problem.parameters):
            raise ValueError("errors: were measured over other parameters than the problem's")
        if isinstance(self.errors, Errors) and len(self.problem.parameters) != bool(self.errors.amplitudes):
            raise ValueError("errors: a grid has amplitudes if, and only if, the problem has that one parameter")
        return self

    @property
    def blow_up_time(self) -> float | None:
        """The earliest blow-up measured in the trained ranges, or else the virial bound, which needs no flow."""
        return self._assessor.blow_up_time

    @property
    def worst_trained_error(self) -> float | None:
        """The largest error measured in the trained ranges and before blow-up."""
        return self._assessor.worst_trained_error

    @property
    def always_usable_in_range(self) -> bool:
        """Whether every query inside the trained ranges is `usable`, so that none needs assessing for that."""
        return self._assessor.always_usable_in_range

    @property
    def doubtful(self) -> list[tuple[float, float]] | None:
        """Otherwise, the box of parameters in which queries do need it."""
        return self._assessor.doubtful

    def assess(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Any:
        """The `Assessment` of a query, or for a batch an array of them."""
        return self._assessor(t, parameters if A is None else {"A": A, **parameters})

    @cached_property
    def _assessor(self) -> Assessor:
        return Assessor(self.problem, self.errors)
