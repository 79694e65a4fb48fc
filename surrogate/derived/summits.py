"""Climbing to the highest point of a density, for a batch of queries at once."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from surrogate.physics.domain import fold
from surrogate.query import ModelLike, Query

MOST_MOVES = 200
SCOUTS = {1: 32, 2: 48, 3: 128}  # cells, from the highest of which a peak is climbed to
FLAT = 2e-3  # By default, its log-density is found to better than this.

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


def peaks(model: ModelLike, table: np.ndarray, flatness: Flatness = lambda *_: FLAT) -> tuple[np.ndarray, np.ndarray]:
    """The place and the log-density of the peak at each row of a query's table, from the highest of some cells."""
    query = as_query(model, table)
    # Beside a run of the solver, many more cost nothing, and a system may have many peaks.
    cells = model.draw(SCOUTS[model.dim] * (16 if model.engine == "solver" else 1), query, seed=0)
    logs = log_density(model, cells, query, paired=True)
    # A cube of the `sides` would hold all the mass at the density of the highest cell.
    sides = (model.total(query) / np.exp(logs.max(1))) ** (1 / model.dim)

    def logs_at(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return log_density(model, x, as_query(model, table[rows]), paired=True)

    return climb(logs_at, cells[np.arange(len(table)), logs.argmax(1)], sides[:, None] / 16, flatness)


def as_query(model: ModelLike, table: np.ndarray) -> Query:
    """The inverse of `Query.table`."""
    return Query(zip(("t", *model.parameters), table.T, strict=True))
