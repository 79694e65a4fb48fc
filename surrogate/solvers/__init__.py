"""Solvers of the Keller-Segel equation. They answer problems without training, and measure trained models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surrogate.errors import Unresolved

if TYPE_CHECKING:
    from surrogate.solvers.choice import follow, reference, solve, solver
    from surrogate.solvers.core import CoreSolver
    from surrogate.solvers.fourier import FourierSolver
    from surrogate.solvers.galerkin import GalerkinSolver
    from surrogate.solvers.particles import ParticleSolver
    from surrogate.solvers.radial import RadialSolver
    from surrogate.solvers.solution import Solution

__all__ = ["CoreSolver", "FourierSolver", "GalerkinSolver", "ParticleSolver", "RadialSolver", "Solution", "Unresolved"]
__all__ += ["follow", "reference", "solve", "solver"]


def __getattr__(name: str) -> Any:
    """The solvers bring SciPy, which a network does without, so they load at their first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'particles' if name == 'ParticleSolver' else 'choice'}"), name)
