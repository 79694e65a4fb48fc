"""Which solver takes a problem."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from surrogate.physics.problem import Problem
from surrogate.solvers.core.foresight import collapses
from surrogate.solvers.core.solver import CoreScheme, CoreSolver
from surrogate.solvers.course import TOLERANCE, Course, Restart
from surrogate.solvers.fourier import FourierScheme, FourierSolver
from surrogate.solvers.galerkin.solver import BLOWN_UP, GalerkinScheme, GalerkinSolver
from surrogate.solvers.interface import Solver
from surrogate.solvers.ladder import Method
from surrogate.solvers.marching import Limits
from surrogate.solvers.radial import RadialScheme, RadialSolver, most_growth
from surrogate.solvers.refinement import Refinement
from surrogate.solvers.solution import Solution

SOLVERS: dict[str, type[CoreSolver | FourierSolver | GalerkinSolver | RadialSolver]] = {
    "core": CoreSolver,
    "fourier": FourierSolver,
    "galerkin": GalerkinSolver,
    "radial": RadialSolver,
}
SHELLS = 1500  # With more, the radial solver's dense matrices are too dear.
GATHERED = 8  # the growth of a collapsing peak at which the Fourier solver hands over to the core solver
WORK = 5 * 10**7  # nodes times steps, after which it does so anyway
STEPS = 20_000  # A Galerkin run that takes more is held back by stability, which the finite volumes' steps are not.


def follow(
    problem: Problem,
    values: Mapping[str, float],
    tolerance: float = TOLERANCE,
    threads: int = 1,
    restart: Restart | None = None,
) -> Course:
    """The course of the member of a problem at some checked values."""
    general = partial(_by_volumes, problem, dict(values), tolerance, threads)
    if restart or not problem.is_classical:
        return general(restart)
    member = problem.at(values)
    return Refinement(member, *_methods(problem, member), general, tolerance, threads)


def reference(problem: Problem) -> Literal["core", "fourier", "galerkin", "radial"]:
    """The one solver that serves every member of a problem best, up to its final time."""
    equation = problem.classical_for("a solver of one's own choice")
    if equation.beyond_pairs():
        return "galerkin"
    if not equation.asymmetries():
        return "radial"
    return "galerkin" if equation.start.shaped else "core" if collapses(problem) else "fourier"


def solver(problem: Problem, kind: str | None = None, **settings: Any) -> Solver:
    """That solver or another `kind`, with any `resolution` and `max_work`."""
    return SOLVERS[kind or reference(problem)](problem, **settings)


def solve(problem: Problem, t: float, A: float | None = None, **parameters: float) -> Solution:
    """The reference solution at a time and any parameters, with `density(x)` and `sample(n, seed)`."""
    return solver(problem).solve(t, A, **parameters)


def _methods(problem: Problem, member: Problem) -> tuple[list[Method], Method]:
    """Those to try before the Galerkin solver, and that one.

    They go by the form of the whole family, so that the meshes of one member can be held for any other.
    """
    equation, dim = problem.classical, problem.dim
    coarsest = 0.7 if dim < 3 else 0.5
    galerkin = Method(GalerkinScheme, coarsest, Limits(GalerkinSolver.most_nodes[dim], steps=STEPS, growth=BLOWN_UP))
    if not equation.beyond_shells():
        return [Method(RadialScheme, 1.5, Limits(SHELLS, growth=most_growth(member)))], galerkin
    if equation.beyond_pairs() or equation.start.shaped:
        return [], galerkin
    fourier = Method(FourierScheme, coarsest, Limits(FourierSolver.most_nodes[dim], WORK, growth=GATHERED))
    core = Method(CoreScheme, coarsest + 0.1, Limits(CoreSolver.most_nodes[dim]))
    return [fourier, core], galerkin


def _by_volumes(
    problem: Problem, values: Mapping[str, float], tolerance: float, threads: int, restart: Restart | None
) -> Course:
    from surrogate.solvers import volumes

    return volumes.follow(problem, values, tolerance, threads, restart)
