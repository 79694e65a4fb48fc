"""The course of a classical problem: for each time, the first solver and the coarsest rung that reach the tolerance."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers import slopes
from surrogate.solvers.course import Accuracy, Course, Restart, Snapshot
from surrogate.solvers.early import EarlyLadder
from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.growth import Outgrown
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.ladder import SAFETY, Ladder, Method, holds_chemical
from surrogate.solvers.solution import Solution

VERDICTS = 2**14  # times whose verdicts are remembered
VERDICT_BYTES = 300


class Verdict(NamedTuple):
    """Who answers a time, and how well."""

    ladder: int
    rung: int
    accuracy: Accuracy


class ClassicalSnapshot:
    def __init__(self, member: Problem, ladder: Ladder | EarlyLadder, rung: int, t: float) -> None:
        self._mass = member.classical.mass
        self._cells: Solution = ladder.solution(rung, t)
        self.fields = tuple(member.classical.fields) if holds_chemical(member) else ()
        if self.fields:
            self._chemical: GalerkinSolution = ladder.chemical(rung, t)

    def density(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._cells.density(x)

    def population(self, of: str) -> float:
        return self._mass

    def sample(self, n: int, seed: np.random.Generator, of: str) -> np.ndarray:
        return self._cells.sample(n, seed)

    def chemical(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._chemical.chemical(x)

    def chemical_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._chemical.chemical_gradient(x)

    def drift(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._chemical.drift(x)


class Refinement:
    """It tries some `methods`, then the `galerkin` one, and last the `general` solver, which also takes restarts.

    A solver gives way only at limits of its own, never for want of budget. So who answers depends on the time alone.
    """

    def __init__(
        self,
        member: Problem,
        methods: Sequence[Method],
        galerkin: Method,
        general: Callable[[Restart | None], Course],
        tolerance: float,
        threads: int,
    ) -> None:
        start = InitialSolution(member)
        last = Ladder(galerkin, member, start)
        self.ladders: list[Ladder | EarlyLadder] = [
            EarlyLadder(last, tolerance),
            *(Ladder(method, member, start) for method in methods),
            last,
        ]
        self._member, self._tolerance, self._threads = member, tolerance, threads
        self._begin_general = general
        self._general: dict[float | None, Course] = {}  # by the time of any restart
        self._verdicts: dict[float, Verdict | None] = {}
        self._judging = threading.RLock()  # Held courses ask from threads of their own.

    @property
    def nbytes(self) -> int:
        courses = [*self.ladders, *self._general.values()]
        return sum(each.nbytes for each in courses) + VERDICT_BYTES * len(self._verdicts)

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        with self._judging, fft.set_workers(self._threads):
            verdict = self.verdict(t)
            if verdict is None:
                return self.general(None).at(t)
            snapshot = ClassicalSnapshot(self._member, self.ladders[verdict.ladder], verdict.rung, t)
            return snapshot, self.accuracy(verdict, t)

    def held(self, member: Problem, restart: Restart | None = None) -> Course:
        return self.general(restart).held(member, restart) if restart else HeldRefinement(self, member)

    def general(self, restart: Restart | None) -> Course:
        """Restarts at one time all take the meshes of the first."""
        with self._judging:
            key = restart.t if restart else None
            if key not in self._general:
                self._general[key] = self._begin_general(restart)
            return self._general[key]

    def verdict(self, t: float) -> Verdict | None:
        """None stands for the general solver."""
        with self._judging:
            if t not in self._verdicts:
                if len(self._verdicts) >= VERDICTS:
                    self._verdicts.clear()
                self._verdicts[t] = self._judged(t)
            return self._verdicts[t]

    def _judged(self, t: float) -> Verdict | None:
        refusals, least = [], np.inf
        for number, ladder in enumerate(self.ladders):
            try:
                for rung in ladder.rungs(t):
                    accuracy = ladder.accuracy(rung, t)
                    if accuracy.error <= self._tolerance:
                        return Verdict(number, rung, accuracy)
                    least = min(least, accuracy.error)
            except Unresolved as refusal:
                refusals.append(refusal)
                if not isinstance(refusal, Outgrown) or (refusal.blow_up_time and ladder.sees_blow_up):
                    raise self._refusal(t, refusals, least) from None
        try:
            if not (self._member.flow and self._member.flow.is_registered):
                self.general(None).at(t)
                return None
        except Unresolved as refusal:
            refusals.append(refusal)
        raise self._refusal(t, refusals, least)

    def accuracy(self, verdict: Verdict, t: float) -> Accuracy:
        of_slopes = partial(self._slope_error, self.ladders[verdict.ladder], verdict.rung, t)
        return verdict.accuracy._replace(of_slopes=of_slopes)

    def _slope_error(self, ladder: Ladder | EarlyLadder, rung: int, t: float, what: str) -> float:
        """A chemical that follows from the density is smoother than it, and so has none beyond the density's."""
        if not holds_chemical(self._member):
            return 0.0
        with self._judging:
            coarse, fine = (ClassicalSnapshot(self._member, ladder, each, t) for each in (rung - 1, rung))
        return SAFETY * slopes.gap(what, self._member, coarse, fine)

    def _refusal(self, t: float, refusals: list[Unresolved], least: float) -> Unresolved:
        """The last solver's, with the furthest time that any reached, and the least error of those that got to t."""
        answered = [each for each in self._verdicts if each < t]
        reached = max([0.0, *answered, *(each.reached for each in refusals if each.reached and each.reached < t)])
        causes = [str(refusals[-1])] if refusals else []
        if least < np.inf:
            causes.append(f"the least error at t = {t:.4g} was {least:.2g}, above the {self._tolerance:g} aimed at")
        return Unresolved("; ".join(causes), refusals[-1].blow_up_time if refusals else None, reached)


class HeldRefinement:
    def __init__(self, leader: Refinement, member: Problem) -> None:
        start = InitialSolution(member)
        self._leader, self._member = leader, member
        self._ladders = [ladder.held(member, start) for ladder in leader.ladders]
        self._general: Course | None = None

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self._ladders) + (self._general.nbytes if self._general else 0)

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        verdict = self._leader.verdict(t)
        if verdict:
            snapshot = ClassicalSnapshot(self._member, self._ladders[verdict.ladder], verdict.rung, t)
            return snapshot, self._leader.accuracy(verdict, t)
        self._general = self._general or self._leader.general(None).held(self._member)
        return self._general.at(t)

    def held(self, member: Problem, restart: Restart | None = None) -> Course:
        return self._leader.held(member, restart)
