"""Derivatives of the density in t and A, by differences of the float32 graph.

Rounding in the graph rules out short steps, so the steps are long and the formula is of fourth order.
"""

import numpy as np

from surrogate import Model

NODES = 5


def partial(model: Model, points: np.ndarray, at: list[float], axis: int) -> np.ndarray:
    """The derivative of the density at `points` with respect to `at[axis]`, where `at` is [t] or [t, A]."""
    end = (model.problem.final_time, model.problem.max_amplitude or 0)[axis]
    step = _step(model, at, axis)
    # The stencil is centred where it fits, and slides inwards at the ends of the range.
    first = np.clip(at[axis] - step * (NODES // 2), 0, end - step * (NODES - 1))
    nodes = (first + step * np.arange(NODES)).astype(np.float32).astype(float)  # as the graph will see them
    powers = np.vander((nodes - at[axis]) / step, increasing=True)
    weights = np.linalg.inv(powers)[1] / step  # The slope of the polynomial through the nodes.
    moved = ([*at[:axis], node, *at[axis + 1 :]] for node in nodes)
    terms = (weight * model.density(points, *query).astype(float) for weight, query in zip(weights, moved, strict=True))
    return sum(terms, np.zeros(len(points)))


def _step(model: Model, at: list[float], axis: int) -> float:
    final_time, (_, trained) = model.problem.final_time, model.problem.trained_amplitudes or (0, 1)
    if axis:
        return trained / 200
    # A sharp start changes on the scale of t itself, and a stronger flow carries the cells past a point sooner.
    speed = max(1, at[1] / trained) if at[1:] else 1
    return float(np.clip(at[0] / 10, final_time / 2000, final_time / 400)) / speed
