"""Climbing to the highest point of a density, for a batch of queries at once."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from surrogate.physics.domain import fold
from surrogate.query import ModelLike, Query

MOST_MOVES = 200

LogDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the numbers of some climbs, and points for each
Flatness = Callable[[np.ndarray, np.ndarray], Any]  # from the same numbers, and the heights so far


def log_density(model: ModelLike, x: np.ndarray, query: Query, paired: bool = False) -> np.ndarray:
    """Finite everywhere, so that differences can be taken outside the start and across a wall."""
    return np.maximum(model.evaluate("log_density", fold(model.problem.axes, x), query, paired), -1e30)


def climb(logs_at: LogDensity, x: np.ndarray, step: Any, flatness: Flatness) -> tuple[np.ndarray, np.ndarray]:
    """Go uphill from each of the points x, on a density of its own, and return the places and their log-densities.

    A stencil shrinks around its best point, until the log-density on it varies by no more than the `flatness`.
    """
    stencil = np.array(list(product((0, -1, 1, -2, 2), repeat=x.shape[1])))
    x, step = np.array(x, float), np.array(np.broadcast_to(step, x.shape), float)
    heights, rows = np.empty(len(x)), np.arange(len(x))
    for _ in range(MOST_MOVES):
        if not len(rows):
            break
        logs = logs_at(rows, x[rows, None] + step[rows, None] * stencil)
        heights[rows] = logs.max(1)
        is_steep = np.ptp(logs, axis=1) > flatness(rows, heights[rows])
        rows, moves = rows[is_steep], stencil[logs[is_steep].argmax(1)]
        x[rows] += step[rows] * moves
        step[rows] *= np.where(np.abs(moves).max(1, keepdims=True) == 2, 1, 0.5)
    return x, heights


def of_queries(model: ModelLike, table: np.ndarray) -> LogDensity:
    """The model's densities at the rows of a query's table."""
    return lambda rows, x: log_density(model, x, as_query(model, table[rows]), paired=True)


def as_query(model: ModelLike, table: np.ndarray) -> Query:
    """The inverse of `Query.table`."""
    return Query(zip(("t", *model.parameters), table.T, strict=True))
