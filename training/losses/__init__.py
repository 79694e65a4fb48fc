"""The losses, and the integrals that they need."""

from surrogate import Problem
from training.krnet.marching import Window
from training.losses.collapse import CollapseLagrangian
from training.losses.lagrangian import PairLagrangian, SpectralLagrangian
from training.losses.objective import Objective
from training.losses.paper import AdaptivePinn, PaperLagrangian, Pinn
from training.losses.radial import RadialLagrangian
from training.recipe import Recipe

PAPER = {"lagrangian": PaperLagrangian, "pinn": Pinn, "adaptive-pinn": AdaptivePinn}


def objective(problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> Objective:
    """The recipe's loss on a window: by default, the cheapest that can represent the equation."""
    kind: type[Objective]
    if recipe.name == "paper":
        kind = PAPER[recipe.loss]
    elif not problem.classical.beyond_shells():
        kind = RadialLagrangian
    elif recipe.design.collapse and not problem.classical.beyond_pairs():
        kind = CollapseLagrangian
    else:
        kind = SpectralLagrangian if problem.classical.beyond_pairs() else PairLagrangian
    return kind(problem, recipe, window, previous)
