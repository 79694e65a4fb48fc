"""Telling blow-up from a solver's want of room."""

import math
from typing import NamedTuple

from surrogate.errors import Unresolved

COLLAPSED = 100  # Cells have collapsed when their peak is so many times the start's.
SHARP = 15  # They have a core, whose place and shape are judged apart, at this multiple.
DIVERGING = {1: 10, 2: 10, 3: 4}  # A peak that grows fast at this multiple of the start's is on its way to blow-up.
FAST = 5  # Growth is fast if its rate is above this, over the time so far.
RISE = 1.3  # It is measured over this much, since the highest node alone changes with the mesh.
SOON = 1.1  # A run that stops before this multiple of the time of blow-up was stopped by it.


class Outgrown(Unresolved):
    """A run has passed a limit of its own solver, whatever the budget. Another solver may get further."""


class Growth(NamedTuple):
    """The course of the peak density. Above the height `diverging`, fast growth is on its way to blow-up."""

    diverging: float
    peak: float  # as it was at the time `since`
    since: float = 0.0
    t: float = 0.0
    fastest: float = 0.0
    blow_up_time: float = math.inf

    def noted(self, t: float, peak: float) -> "Growth":
        """Near blow-up 1 / peak falls almost linearly, which tells when it reaches zero.

        The estimate from the fastest growth stands, since `delta` slows it again.
        """
        if t == self.since or 1 <= peak / self.peak < RISE:
            return self._replace(t=t)
        rate = (peak / self.peak - 1) / (t - self.since)
        if peak > self.diverging and rate > max(self.fastest, FAST / t):
            return Growth(self.diverging, peak, t, t, rate, t + 1 / rate)
        return self._replace(peak=peak, since=t, t=t)

    @property
    def is_blowing_up(self) -> bool:
        """A run that has followed the regularised core for long is past that."""
        return self.t < SOON * self.blow_up_time < math.inf

    def refusal(self, message: str, reached: float, kind: type[Unresolved] = Outgrown) -> Unresolved:
        if not self.is_blowing_up:
            return kind(message, reached=reached)
        return kind(f"{message}: the solution blows up near t = {self.blow_up_time:.4g}", self.blow_up_time, reached)
