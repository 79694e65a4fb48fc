"""Telling blow-up from a solver's want of room."""

import math

from surrogate import Problem
from surrogate.physics.blow_up import is_excluded
from training.reference.solution import Unresolved

DIVERGING = 10  # A peak that grows fast at this multiple of the start's is on its way to blow-up.
SOON = 1.1  # A run that stops before this multiple of the time of blow-up was stopped by it.


class Growth:
    """The course of a run's peak density.

    Near blow-up 1 / peak falls almost linearly, so it reaches zero after about 1 / (d log peak / dt).
    """

    def __init__(self, problem: Problem, first: float) -> None:
        self._first, self._may_blow_up = first, not is_excluded(problem.equation)
        self._t, self._peak, self._fastest = 0.0, first, 0.0
        self._estimate = math.inf

    def note(self, t: float, peak: float) -> None:
        """The estimate from the fastest growth stands, since `delta` slows it again."""
        if t - self._t < 1e-6 * t:  # Over so short a time, a change is rounding.
            return
        rate = math.log(peak / self._peak) / (t - self._t)
        if self._may_blow_up and peak > DIVERGING * self._first and rate > max(5 / t, self._fastest):
            self._fastest, self._estimate = rate, t + 1 / rate
        self._t, self._peak = t, peak

    def unresolved(self, message: str) -> Unresolved:
        """A run that has followed the regularised core for long was not stopped by blow-up."""
        time = self._estimate if self._t < SOON * self._estimate < math.inf else None
        return Unresolved(message + (f": the solution blows up near t = {time:.4g}" if time else ""), time)
