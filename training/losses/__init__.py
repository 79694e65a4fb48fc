"""The losses, and the integrals that they need."""

from surrogate import Problem
from training.krnet.marching import Window
from training.losses.lagrangian import LatticeLagrangian
from training.losses.objective import Objective
from training.losses.paper import AdaptivePinn, PaperLagrangian, Pinn
from training.losses.radial import RadialLagrangian
from training.recipe import Recipe

PAPER = {"lagrangian": PaperLagrangian, "pinn": Pinn, "adaptive-pinn": AdaptivePinn}


def objective(problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> Objective:
    """The recipe's loss on a window."""
    if recipe.name == "paper":
        return PAPER[recipe.loss](problem, recipe, window, previous)
    return (RadialLagrangian if problem.is_radial else LatticeLagrangian)(problem, recipe, window, previous)
