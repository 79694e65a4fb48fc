"""The solver that follows a moving core through collapse, and which problems need it."""

from training.reference.core.foresight import collapses
from training.reference.core.solver import CoreSolver

__all__ = ["CoreSolver", "collapses"]
