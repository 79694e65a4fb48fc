"""Solvers of the Keller-Segel equation. They answer problems without training, and measure trained models."""

from surrogate.errors import Unresolved
from surrogate.solvers.choice import follow, reference, solve, solver
from surrogate.solvers.core import CoreSolver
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
    "reference",
    "solve",
    "solver",
]
