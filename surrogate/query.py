"""What a model is asked about: a time and a value for each parameter, or a batch of them."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError
from surrogate.physics.parameters import Parameter, Parameters
from surrogate.physics.problem import Problem

Given = ArrayLike | None  # a parameter as a caller gives it
Reading = Callable[[np.ndarray, bool], np.ndarray]  # from points (n, dim) to a level, or else its gradient, as columns


class Query(dict[str, Any]):
    """Checked values by name, `t` first. Each is a float or a float64 array, and together they broadcast to `shape`.

    It unpacks into any method of the model, as in `model.density(x, **query)`.
    """

    def __init__(self, *args: Any, **values: Any) -> None:
        super().__init__(*args, **values)
        shapes = {name: np.shape(value) for name, value in self.items() if type(value) is not float}
        try:
            self.shape: tuple[int, ...] = np.broadcast_shapes(*shapes.values()) if shapes else ()
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(f"the shapes of a batch must broadcast together, unlike {listed}", "parameters") from None

    def table(self) -> np.ndarray:
        """One row for each query of the batch, in C order, and one column for each name."""
        table = np.empty((*self.shape, len(self)))
        for column, value in enumerate(self.values()):
            table[..., column] = value
        return table.reshape(-1, len(self))

    def at(self, chosen: np.ndarray) -> "Query":
        """The queries at which a mask of the batch's shape is true, as a flat batch."""
        return Query({name: np.broadcast_to(value, self.shape)[chosen] for name, value in self.items()})

    def each(self) -> Iterator[tuple[tuple[int, ...], "Query"]]:
        """The single queries of the batch, each with its index."""
        for index, row in zip(np.ndindex(self.shape), self.table().tolist(), strict=True):
            yield index, Query(zip(self, row, strict=True))


class ModelLike(Protocol):
    """What inference and the derived quantities ask of a `Model`, which in turn offers them as its methods."""

    name: str
    dim: int
    engine: str
    dtype: str
    threads: int
    tolerance: float
    problem: Problem
    parameters: Parameters
    time: Parameter
    cells: tuple[str, ...]
    fields: tuple[str, ...]
    of: str | None

    def query(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Query: ...

    def assessment(self, what: str, query: Query) -> Any: ...

    def by_solver(self, what: str, query: Query) -> np.ndarray: ...

    def answerer(self, is_solver: bool) -> Self: ...

    def draw(self, n: int, query: Query, seed: Any, start: int = 0) -> np.ndarray: ...

    def evaluate(self, what: str, x: ArrayLike, query: Query, paired: bool = False) -> Any: ...

    def total(self, query: Query) -> np.ndarray: ...

    def solved(self, what: str, query: Query) -> Reading | None: ...

    def chosen(self, kind: str) -> str: ...

    def part(self, of: str | None) -> Self: ...

    def astype(self, dtype: str) -> Self: ...

    def within(self, tolerance: float) -> Self: ...

    def network(self) -> Self: ...

    def solver(self) -> Self: ...

    def held(self, query: Query) -> Self: ...

    def restarted(self, restart: Any) -> Self: ...
