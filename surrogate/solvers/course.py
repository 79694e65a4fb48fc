"""What the solver engine asks of a solver: the course of one member of a problem in time, to a tolerance."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from surrogate.physics.problem import Problem

TOLERANCE = 1e-3  # the error that a course aims at
SLOPED = ("chemical_gradient", "drift")  # answers that may need finer meshes than densities and fields do


class Snapshot(Protocol):
    """The solution at one time. Points are float64 arrays (n, dim), wrapped and inside the walls.

    `of` names a population or a field. Any number of threads may use one at once.
    """

    @property
    def fields(self) -> tuple[str, ...]:
        """Those that it holds. Any other is an instant one in free space, and follows from the density."""

    def density(self, x: np.ndarray, of: str) -> np.ndarray:
        """Never negative."""

    def population(self, of: str) -> float:
        """The density's integral."""

    def sample(self, n: int, seed: np.random.Generator, of: str) -> np.ndarray:
        """Independent cells, as an (n, dim) array."""

    def chemical(self, x: np.ndarray, of: str) -> np.ndarray:
        """A field, as the cells sense it."""

    def chemical_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        """As an (n, dim) array."""


class Accuracy(NamedTuple):
    """A solver's estimate of its own error, for the population or field that is worst off."""

    error: float  # half the L1 distance over the true total
    shape_error: float  # the same, after moving a sharp core by `core_shift`
    core_shift: float | None = None
    of_slopes: Callable[[str], float] = lambda what: 0.0  # finds the relative error of one of the `SLOPED`


class Restart(NamedTuple):
    """A start at the time `t`, where some populations or fields are these functions of points (n, dim)."""

    t: float
    levels: Mapping[str, Callable[[np.ndarray], np.ndarray]]
    bends: Mapping[str, Mapping[int, np.ndarray]]  # of each, along some axes. Between them it is quicker to integrate.


class Course(Protocol):
    """It solves as far as it is asked, and keeps enough to go on from there, or to answer an earlier time cheaply.

    An answer depends on the time alone, never on what was asked before. One thread at a time uses a course, and it
    stays usable after an error or an interrupt.
    """

    @property
    def nbytes(self) -> int:
        """The memory that it keeps."""

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        """The solution at any time from the start on, within the tolerance. Otherwise it raises `Unresolved`."""

    def held(self, member: Problem, restart: Restart | None = None) -> "Course":
        """The course of a member nearby, on the meshes and with the steps that this one takes for each time.

        Its answers are smooth in the parameters and the start. It refines nothing, and reports this one's accuracy.
        """
