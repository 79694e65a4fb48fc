"""The solver that follows a moving core through collapse, and which problems need it."""

from surrogate.solvers.core.foresight import collapses
from surrogate.solvers.core.solver import CoreSolver

__all__ = ["CoreSolver", "collapses"]
