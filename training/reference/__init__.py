"""Classical solvers of the Keller-Segel equation, against which models are measured."""

from training.reference.fourier import FourierSolver
from training.reference.solution import Solution, Unresolved

__all__ = ["FourierSolver", "Solution", "Unresolved"]
