"""Classical solvers of the Keller-Segel equation, against which models are measured."""

from surrogate import Problem
from training.reference.fourier import FourierSolver
from training.reference.particles import ParticleSolver
from training.reference.radial import RadialSolver
from training.reference.solution import Solution, Unresolved

__all__ = ["FourierSolver", "ParticleSolver", "RadialSolver", "Solution", "Unresolved", "solve"]


def solve(problem: Problem, t: float, A: float | None = None, **parameters: float) -> Solution:
    """The reference solution at a time and any parameters, with `density(x)` and `sample(n, seed)`."""
    return (RadialSolver if problem.is_radial else FourierSolver)(problem).solve(t, A, **parameters)
