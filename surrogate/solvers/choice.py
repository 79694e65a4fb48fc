"""Which solver takes a problem, and the course that it gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers.core import CoreSolver, collapses
from surrogate.solvers.course import TOLERANCE, Accuracy, Course, Restart, Snapshot
from surrogate.solvers.fourier import FourierSolver
from surrogate.solvers.galerkin import GalerkinSolution, GalerkinSolver
from surrogate.solvers.radial import RadialSolver


def follow(
    problem: Problem,
    values: Mapping[str, float],
    tolerance: float = TOLERANCE,
    threads: int = 1,
    restart: Restart | None = None,
) -> Course:
    """The course of the member of a problem at some checked values."""
    if restart:
        raise Unresolved("these solvers begin at the problem's own start")
    member = problem.at(values)
    if member.equation.beyond_pairs() or member.equation.start.shaped or member.equation.outside_forces():
        return _Course(member, GalerkinSolver, 1.0, tolerance)
    if member.is_radial:
        return _Course(member, RadialSolver, 2.8, tolerance)
    return _Course(member, CoreSolver if collapses(member) else FourierSolver, 1.0, tolerance)


class _Course:
    nbytes = 2**20

    def __init__(self, member: Problem, kind: Any, resolution: float, tolerance: float) -> None:
        self._member, self._kind, self._resolution, self._tolerance = member, kind, resolution, tolerance
        self._last: tuple[float, Snapshot, Accuracy] | None = None

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        if self._last and self._last[0] == t:
            return self._last[1:]
        when = max(t, 1e-9 * self._member.equation.time_scale) if self._kind is GalerkinSolver else t
        coarse = self._kind(self._member, self._resolution / 1.4).solve(when)
        for level in range(3):
            fine = self._kind(self._member, self._resolution * 1.4**level).solve(when)
            x = fine.sample(2000, seed=0)
            error = float(np.abs(1 - coarse.density(x) / fine.density(x)).clip(max=2).mean() / 2)
            if error <= self._tolerance:
                self._last = t, _Snapshot(self._member, fine), Accuracy(error, error)
                return self._last[1:]
            coarse = fine
        raise Unresolved(f"the solver's error at t = {t:g} is {error:.2g}")

    def held(self, member: Problem, restart: Restart | None = None) -> Course:
        return _Course(member, self._kind, self._resolution, self._tolerance)


class _Snapshot:
    def __init__(self, member: Problem, solution: Any) -> None:
        self._mass, self._solution = member.mass, solution
        self.fields = ("chemical",) if isinstance(solution, GalerkinSolution) else ()

    def density(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._solution.density(x)

    def population(self, of: str) -> float:
        return self._mass

    def sample(self, n: int, seed: np.random.Generator, of: str) -> np.ndarray:
        return self._solution.sample(n, seed)

    def chemical(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._solution.chemical(x)

    def chemical_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        return self._solution.chemical_gradient(x)
