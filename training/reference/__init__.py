"""Classical solvers of the Keller-Segel equation, against which models are measured."""

from surrogate import InputError, Problem
from training.reference.fourier import FourierSolver
from training.reference.particles import ParticleSolver
from training.reference.radial import RadialSolver
from training.reference.solution import Solution, Unresolved

__all__ = ["FourierSolver", "ParticleSolver", "RadialSolver", "Solution", "Unresolved", "solve"]


def solve(problem: Problem, t: float, A: float | None = None) -> Solution:
    """The reference solution of a radial or 2D problem at (t, A), with `density(x)` and `sample(n, seed)`."""
    if problem.dim == 3 and not problem.is_radial:
        raise InputError(f"{problem.name!r} is 3D and not radial, so it has no reference density: use ParticleSolver")
    return (RadialSolver if problem.is_radial else FourierSolver)(problem).solve(t, A)
