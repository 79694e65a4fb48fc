"""Classical solvers of the Keller-Segel equation, against which models are measured."""

from typing import Any, Literal

from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers.choice import follow
from surrogate.solvers.core import CoreSolver, collapses
from surrogate.solvers.fourier import FourierSolver
from surrogate.solvers.galerkin import GalerkinSolver
from surrogate.solvers.particles import ParticleSolver
from surrogate.solvers.radial import RadialSolver
from surrogate.solvers.solution import Solution

__all__ = [
    "CoreSolver",
    "FourierSolver",
    "GalerkinSolver",
    "ParticleSolver",
    "RadialSolver",
    "Solution",
    "Unresolved",
    "follow",
    "solve",
]

_ON_MESHES: dict[str, type[CoreSolver | FourierSolver | GalerkinSolver]] = {
    "core": CoreSolver,
    "fourier": FourierSolver,
    "galerkin": GalerkinSolver,
}


def reference(problem: Problem) -> Literal["core", "fourier", "galerkin", "radial"]:
    """The cheapest solver that can represent a problem's equation."""
    if problem.equation.beyond_pairs():
        return "galerkin"
    if problem.is_radial:
        return "radial"
    return "galerkin" if problem.equation.start.shaped else "core" if collapses(problem) else "fourier"


def solver(
    problem: Problem, kind: str | None = None, **effort: Any
) -> CoreSolver | FourierSolver | GalerkinSolver | RadialSolver:
    """That solver or another `kind`, with any `resolution` and `max_work`. The radial one has no use for that."""
    if (kind := kind or reference(problem)) == "radial":
        effort.pop("max_work", None)
        return RadialSolver(problem, **effort)
    return _ON_MESHES[kind](problem, **effort)


def solve(problem: Problem, t: float, A: float | None = None, **parameters: float) -> Solution:
    """The reference solution at a time and any parameters, with `density(x)` and `sample(n, seed)`."""
    return solver(problem).solve(t, A, **parameters)
