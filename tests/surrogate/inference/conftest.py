from functools import cache

import numpy as np
import pytest

import surrogate
from surrogate.solvers import FourierSolver

TRUTH = {"A": 50.0, "mu": 1.3, "chi": 0.6, "width": 1.2}
TIMES = [0.01, 0.025, 0.04]


class Experiment:
    """Three frames of `colony`'s equation from the Fourier solver, with every parameter of `truth` to be found."""

    truth, times, free = TRUTH, TIMES, list(TRUTH)

    def __init__(self):
        self.model = surrogate.load("colony", threads=1)
        self.solutions = list(FourierSolver(self.model.problem, 1.5).march(TIMES, **TRUTH))
        self.cells = cache(self._cells)

    def _cells(self, n, seed=0):
        return np.array([each.sample(n, 3 * seed + frame) for frame, each in enumerate(self.solutions)])

    def errors(self, fit):
        """How many standard errors each estimate is from the truth."""
        return np.array(
            [(fit.values[name] - TRUTH[name]) * 3.92 / np.ptp(ends) for name, ends in fit.intervals.items()]
        )


@pytest.fixture(scope="session")
def experiment():
    return Experiment()
