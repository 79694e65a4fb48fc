"""Classical solvers of the Keller-Segel equation, against which models are measured."""

from typing import Any, Literal

from surrogate import Problem
from training.reference.fourier import FourierSolver
from training.reference.galerkin import GalerkinSolver
from training.reference.particles import ParticleSolver
from training.reference.radial import RadialSolver
from training.reference.solution import Solution, Unresolved

__all__ = ["FourierSolver", "GalerkinSolver", "ParticleSolver", "RadialSolver", "Solution", "Unresolved", "solve"]


def reference(problem: Problem) -> Literal["fourier", "galerkin", "radial"]:
    """The cheapest solver that can represent a problem's equation."""
    if problem.equation.beyond_pairs():
        return "galerkin"
    if problem.is_radial:
        return "radial"
    return "galerkin" if problem.equation.start.shaped else "fourier"


def solver(problem: Problem, **effort: Any) -> FourierSolver | GalerkinSolver | RadialSolver:
    """That solver, with any `resolution` and `max_work`. The radial one needs no bound on its work."""
    if (kind := reference(problem)) == "radial":
        effort.pop("max_work", None)
        return RadialSolver(problem, **effort)
    return (GalerkinSolver if kind == "galerkin" else FourierSolver)(problem, **effort)


def solve(problem: Problem, t: float, A: float | None = None, **parameters: float) -> Solution:
    """The reference solution at a time and any parameters, with `density(x)` and `sample(n, seed)`."""
    return solver(problem).solve(t, A, **parameters)
