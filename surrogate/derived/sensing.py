"""What the cells sense, and how they drift in it. The chemical comes from a table that is made once for each query."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from surrogate.derived import convolution, modal
from surrogate.physics.domain import within
from surrogate.physics.equation import Equation
from surrogate.points import as_points, check_finite, remask
from surrogate.query import Given, ModelLike, Query
from surrogate.threads import share

BLOCK = 4096  # points looked up at a time, to stay in cache

Table = Callable[[np.ndarray, bool], np.ndarray]  # from points (n, dim) to c, or else its gradient, as columns
Reading = Callable[[Equation, Table, np.ndarray], list]  # columns, or numbers that stand for them


def chemical(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """The signal s at points of shape (..., dim)."""
    return remask(_answer(model, x, model.query(t, A, **parameters), signal, 1)[..., 0], x)


def chemical_gradient(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """grad s, of the same shape as the points."""
    return remask(_answer(model, x, model.query(t, A, **parameters), slope, model.dim), x, vector=True)


def drift(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """The sum of the equation's terms, of the same shape as the points.

    A bundle does not hold a flow that is a user's code. With one, this is the drift that the KRnet has learnt.
    """
    query = model.query(t, A, **parameters)
    if model.problem.flow and model.problem.flow.is_registered:
        points = as_points(x, model.dim, query["t"])
        inside = within(model.problem.equation.domain, points)[1][..., None]
        return remask(np.where(inside, model.evaluate("drift", points, query), np.nan), x, vector=True)
    return remask(_answer(model, x, query, velocity, model.dim), x, vector=True)


def signal(equation: Equation, table: Table, x: np.ndarray) -> list:
    return [table(x, False)[:, 0] + equation.chemical.imposed(list(x.T))]


def slope(equation: Equation, table: Table, x: np.ndarray) -> list:
    return equation.site(list(x.T), gradient=list(table(x, True).T)).slope


def velocity(equation: Equation, table: Table, x: np.ndarray) -> list:
    level = table(x, False)[:, 0] if any(term.nonlinearity for term in equation.terms) else 0.0
    return equation.drift(equation.site(list(x.T), level, list(table(x, True).T)))


def read(reading: Reading, equation: Equation, table: Table, points: np.ndarray, into: np.ndarray) -> None:
    """Write a reading at points (n, dim) into columns. There is none beyond a wall."""
    x, inside = within(equation.domain, points)
    for column, values in zip(into.T, reading(equation, table, x), strict=True):
        column[:] = values
    into[~inside] = np.nan


def _answer(model: ModelLike, x: ArrayLike, query: Query, reading: Reading, columns: int) -> np.ndarray:
    points = as_points(x, model.dim, query["t"])
    check_finite(rows := points.reshape(-1, model.dim))
    answers = np.empty((*query.shape, len(rows), columns), model.dtype)
    for index, one in query.each() if len(rows) else ():
        equation = model.problem.at(one).equation
        is_modal = equation.is_boxed or not equation.chemical.is_instant
        table: Table = modal.table(model, one) if is_modal else convolution.table(model, one, rows)
        blocks = [slice(low, low + BLOCK) for low in range(0, len(rows), BLOCK)]
        share(read, [(reading, equation, table, rows[block], answers[index][block]) for block in blocks], model.threads)
    return answers.reshape(*query.shape, *points.shape[:-1], columns)
