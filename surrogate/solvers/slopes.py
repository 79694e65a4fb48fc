"""How far the gradients and the drifts of two runs differ, at the cells."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.course import Snapshot

CELLS = 256  # of each population
SLOWEST = 0.1  # A drift is judged against no less than what takes cells this share of their spread by the final time.


class Drifting(Snapshot, Protocol):
    def drift(self, x: np.ndarray, of: str) -> np.ndarray:
        """As an (n, dim) array. It may leave out the flow, which is exact."""


def gap(what: str, problem: Problem, rough: Drifting, fine: Drifting) -> float:
    """The largest relative one, for the "drift" of any population or the "chemical_gradient" of any field."""
    random, gaps = np.random.default_rng(0), [0.0]
    for name in problem.equation.cells:
        if fine.population(name) > 0:
            x = fine.sample(CELLS, random, name)
            spread = float(np.std(x, axis=0).max())
            if what == "drift":
                least = SLOWEST * spread / problem.final_time
                gaps.append(relative(rough.drift(x, name), fine.drift(x, name), least))
            else:
                gaps += _gradient_gaps(rough, fine, x, 4 * spread)
    return float(np.nan_to_num(np.max(gaps), nan=np.inf))


def _gradient_gaps(rough: Snapshot, fine: Snapshot, x: np.ndarray, span: float) -> Iterator[float]:
    """A field that is nearly flat is judged by its height."""
    for name in fine.fields:
        least = abs(fine.chemical(x, name)).max() / span
        yield relative(rough.chemical_gradient(x, name), fine.chemical_gradient(x, name), least)


def relative(rough: np.ndarray, fine: np.ndarray, least: float) -> float:
    """The mean gap between vectors over their mean length, or over the `least` that is worth telling from 0."""
    gaps, lengths = (np.linalg.norm(each, axis=1).mean() for each in (rough - fine, fine))
    return gaps / max(lengths, least, 1e-300)
