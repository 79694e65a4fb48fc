"""A spline Galerkin method for any equation: in a box or in free space, with any chemical and any terms."""

from training.reference.galerkin.solution import GalerkinSolution
from training.reference.galerkin.solver import GalerkinSolver

__all__ = ["GalerkinSolution", "GalerkinSolver"]
