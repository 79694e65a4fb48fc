"""What every engine gives. All else that a model answers follows from this, and is written once for all of them."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from surrogate.engines.noise import Seeds
from surrogate.errors import InputError
from surrogate.query import Query, Reading


class Engine(Protocol):
    """Its queries are checked, and `of` names a population or a field. It may be used from many threads."""

    name: str
    device: str
    dtype: str

    def draw(self, n: int, query: Query, seed: Seeds, start: int, of: str, threads: int) -> np.ndarray:
        """The `n` cells from `start` onwards in the seed's sequence, for each query."""

    def evaluate(self, what: str, points: np.ndarray, query: Query, paired: bool, of: str, threads: int) -> Any:
        """The density, log_density or gradient at the points. A network also has the drift that it has learnt."""

    def solved(self, what: str, query: Query, of: str) -> Reading | None:
        """A part at a single query, for laws to read, or None for a field that is to be found from the density.

        It is good enough for an answer of the kind `what`.
        """

    def total(self, query: Query, of: str, threads: int) -> np.ndarray:
        """The density's integral."""

    def assess(self, what: str, query: Query, threads: int) -> Any:
        """An `Assessment`, or for a batch an array of them. `what` is one of the `MEASURES`, here and below."""

    def by_solver(self, what: str, query: Query) -> np.ndarray:
        """Whether the solver answers each query. Nothing is solved to tell."""

    def held(self, query: Query) -> "Engine":
        """One whose answers are smooth in the parameters, around those of a single query."""

    def at_once(self, what: str, x: np.ndarray, t: float, parameters: Mapping[str, Any]) -> np.ndarray | None:
        """The density or log_density at an unchecked query, if there is a short cut to it."""

    def warn(self, what: str, query: Query, depth: int) -> None:
        """Warn if an answer should not be used. `depth` counts the calls from here up to the user's."""


def as_rows(points: np.ndarray, query: Query, paired: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """The points as (n, dim) or, if each query has its own, (queries, n, dim); and the shape of the answer."""
    leading, dim = points.shape[:-1], points.shape[-1]
    if not paired:
        return points.reshape(-1, dim), query.shape + leading
    if leading[: len(query.shape)] != query.shape:
        raise InputError(f"points of shape {points.shape} do not pair with a batch of {query.shape}", "points")
    return points.reshape(math.prod(query.shape), math.prod(leading[len(query.shape) :]), dim), leading


def columns(what: str, dim: int, query: Query) -> int:
    """How many numbers an answer has at each point."""
    return {"gradient": 1 + dim + len(query), "drift": dim}.get(what, 1)


def unpacked(what: str, answers: np.ndarray, shape: tuple[int, ...], query: Query) -> Any:
    """An answer from its columns. Those of a gradient are the log-density, and its slopes in x and in the query."""
    answers = answers.reshape(*shape, answers.shape[-1])
    if what == "drift":
        return answers
    if what != "gradient":
        return answers[..., 0]
    first = answers.shape[-1] - len(query)
    rates = {name: answers[..., first + k] for k, name in enumerate(query)}
    return {"log_density": answers[..., 0], "x": answers[..., 1:first], **rates}
