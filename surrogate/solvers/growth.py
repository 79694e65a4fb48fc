"""Telling blow-up from a solver's want of room."""

import math

from surrogate.errors import Unresolved
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.problem import Problem

COLLAPSED = 100  # Cells have collapsed when their peak is so many times the start's.
DIVERGING = 10  # A peak that grows fast at this multiple of the start's is on its way to blow-up.
FAST = 5  # Growth is fast if its rate is above this, over the time so far.
SOON = 1.1  # A run that stops before this multiple of the time of blow-up was stopped by it.


def blow_up_time(problem: Problem, t: float, rate: float) -> float | None:
    """That of a high peak whose logarithm grows at this rate, if that is fast.

    Near blow-up 1 / peak falls almost linearly, so it reaches zero after about 1 / rate.
    """
    return t + 1 / rate if rate * t > FAST and not is_excluded(problem.equation) else None


def stopped(message: str, time: float | None) -> Unresolved:
    """The error of a run that cannot go on, with any `time` of blow-up as its cause."""
    return Unresolved(message + (f": the solution blows up near t = {time:.4g}" if time else ""), time)


class Growth:
    """The course of the peak density, in a run that can follow a regularised core."""

    def __init__(self, problem: Problem, first: float) -> None:
        self._problem, self._first = problem, first
        self._t, self._peak, self._fastest = 0.0, first, 0.0
        self._estimate = math.inf

    def note(self, t: float, peak: float) -> None:
        """The estimate from the fastest growth stands, since `delta` slows it again."""
        if t - self._t < 1e-6 * t:  # Over so short a time, a change is rounding.
            return
        rate = math.log(peak / self._peak) / (t - self._t)
        if peak > DIVERGING * self._first and rate > self._fastest and (time := blow_up_time(self._problem, t, rate)):
            self._fastest, self._estimate = rate, time
        self._t, self._peak = t, peak

    def unresolved(self, message: str) -> Unresolved:
        """A run that has followed the regularised core for long was not stopped by blow-up."""
        return stopped(message, self._estimate if self._t < SOON * self._estimate < math.inf else None)
