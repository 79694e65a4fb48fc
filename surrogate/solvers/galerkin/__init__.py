"""A spline Galerkin method for any equation: in a box or in free space, with any chemical and any terms."""

from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.galerkin.solver import GalerkinSolver

__all__ = ["GalerkinSolution", "GalerkinSolver"]
