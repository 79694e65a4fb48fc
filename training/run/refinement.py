"""Training to a tolerance: all the windows are trained again and again, from the best model so far."""

import numpy as np

from training.krnet.marching import Marching
from training.run.checkpoint import Round, State

AIM = 0.85  # of the tolerance, since the runs that give the final error are others
ROUNDS = 3  # after the first, unless `minutes` is the budget
GROWTH = 2  # of the steps from one round to the next
EVEN = 0.4  # This share of a round's steps is spread evenly over the windows, and the rest by their residuals.
LINES = 3  # A window's loss is the mean of its last few lines of metrics.


def after(state: State, error: float | None) -> State:
    """What follows a round whose model has this error: another round, or the finished state with the best model."""
    recipe, last = state.recipe, state.round
    if last and state.guide and (error is None or error > last.best):
        best, error = state.guide, last.best
    else:
        best = state.model
    number = last.number + 1 if last else 1
    spent = state.seconds - (last.began if last else 0)
    has_time = 60 * recipe.budget - state.seconds > spent / 2 if recipe.budget else number <= ROUNDS
    if not recipe.tolerance or error is None or error <= AIM * recipe.tolerance or not has_time:
        return State(best, recipe, seconds=state.seconds, metrics=state.metrics, finished=True)
    plan = Round(number=number, best=error, began=state.seconds, steps=_steps(state))
    fresh = Marching(best.problem, best.design)
    return State(fresh, recipe, seconds=state.seconds, metrics=state.metrics, round=plan, guide=best)


def _steps(state: State) -> dict[float, int]:
    """For the end of each window. Its residual is a speed, and times its length it is how far cells may go astray."""
    lines = [line for line in state.metrics if line.get("round", 0) == (state.round.number if state.round else 0)]
    residuals, total = [], 0
    for window in state.model.windows:
        own = [line for line in lines if line["end"] == window.end and line["loss"] is not None][-LINES:]
        speed = np.mean([abs(line["loss"]) for line in own]) ** (0.5 / state.recipe.power) if own else 0.0
        residuals.append(speed * (window.end - window.start) + 1e-300)
        total += GROWTH * (own[-1]["steps"] if own else state.recipe.steps)
    shares = EVEN / len(residuals) + (1 - EVEN) * np.array(residuals) / sum(residuals)
    return {end: max(round(total * share), 1) for end, share in zip(state.model.edges[1:], shares, strict=True)}
