"""What the cells sense, and how they move in it. A field is the engine's own, or else follows from the density."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from surrogate.derived import convolution, modal
from surrogate.derived.batches import for_each
from surrogate.engines.engine import as_rows
from surrogate.physics.domain import within
from surrogate.physics.laws import Site, added
from surrogate.points import as_points, check_finite, remask
from surrogate.query import Given, ModelLike, Query, Reading
from surrogate.threads import share

BLOCK = 4096  # points looked up at a time, to stay in cache
READINGS = {"chemical": False, "chemical_gradient": True, "drift": True, "diffusivity": False}  # whether it is a vector


def chemical(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """A field at points of shape (..., dim)."""
    return _answer(model, "chemical", x, model.query(t, A, **parameters))


def chemical_gradient(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """Its gradient, of the same shape as the points."""
    return _answer(model, "chemical_gradient", x, model.query(t, A, **parameters))


def drift(model: ModelLike, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
    """The mean velocity of a cell, of the same shape as the points."""
    return _answer(model, "drift", x, model.query(t, A, **parameters))


def _answer(model: ModelLike, what: str, x: ArrayLike, query: Query) -> np.ndarray:
    return remask(read(model, what, as_points(x, model.dim, query["t"]), query), x, vector=READINGS[what])


def read(model: ModelLike, what: str, points: np.ndarray, query: Query, paired: bool = False) -> np.ndarray:
    """One of the `READINGS` at points (..., dim). There is none beyond a wall."""
    of = model.chosen("field" if what.startswith("chemical") else "population")
    measure = "chemical" if what == "diffusivity" else what
    rows, shape = as_rows(points, query, paired)
    check_finite(rows.reshape(-1, model.dim))
    n, columns = rows.shape[-2], model.dim if READINGS[what] else 1
    answers = np.empty((*query.shape, n, columns), model.dtype)
    rows = np.broadcast_to(rows.reshape(*query.shape * paired, n, model.dim), (*query.shape, n, model.dim))

    def answer(model: ModelLike, index: tuple[int, ...], one: Query) -> None:
        reading = getattr(_Surroundings(model, measure, one, rows[index]), what)(of)

        def fill(block: slice) -> None:
            x, inside = within(model.problem.axes, rows[index][block])
            into = answers[index][block]
            for column, values in zip(into.T, reading(x), strict=True):
                column[:] = values
            into[~inside] = np.nan

        share(fill, [(slice(low, low + BLOCK),) for low in range(0, n, BLOCK)], model.threads)

    if n:
        for_each(model, query, model.by_solver(measure, query), answer)
    return answers.reshape((*shape, columns) if READINGS[what] else shape)


def signal_and_gradient(model: ModelLike, points: np.ndarray, query: Query) -> np.ndarray:
    """Both as columns, from one table, for a single query and points (n, dim) inside the walls."""
    x = within(model.problem.axes, points)[0]
    table = _Surroundings(model, "chemical_gradient", query, x).table(model.chosen("field"))
    return np.hstack([table(x, False), table(x, True)])


Columns = Callable[[np.ndarray], list]  # from points (n, dim) to columns, or to numbers that stand for them


class _Surroundings:
    """For one query, and points (n, dim). Each of the `READINGS` makes the tables that it needs, once."""

    def __init__(self, model: ModelLike, measure: str, query: Query, points: np.ndarray) -> None:
        self._model, self._measure, self._query, self._points = model, measure, query, points
        self._member = model.problem.at(query)
        self._equation = self._member.equation
        self._has_coded_flow = bool(self._member.flow and self._member.flow.is_registered)

    def chemical(self, of: str) -> Columns:
        field = self.table(of)
        return lambda x: list(field(x, False).T)

    def chemical_gradient(self, of: str) -> Columns:
        field = self.table(of)
        return lambda x: list(field(x, True).T)

    def diffusivity(self, of: str) -> Columns:
        law = self._equation.cells[of].diffusion
        site = self._sites(levels=law.names, slopes=())
        return lambda x: [law(site(x))]

    def drift(self, of: str) -> Columns:
        if self._has_coded_flow and self._model.engine != "solver":
            # A bundle does not hold a flow that is a user's code, so this is the drift that the KRnet has learnt.
            return lambda x: list(self._model.evaluate("drift", x, self._query).T)
        population = self._equation.cells[of]
        taxis, diffusion = population.taxis, population.diffusion
        levels = diffusion.names.union(*(law.names for law in taxis.values()))
        site = self._sites(levels, slopes=diffusion.names.union(taxis))

        def velocity(x: np.ndarray) -> list:
            here = site(x)
            return added([self._equation.flow(here), population.swimming(here)])

        return velocity

    def _sites(self, levels: Iterable[str], slopes: Iterable[str]) -> Callable[[np.ndarray], Site]:
        """Sites with the levels and the slopes of those of these names that are parts."""
        levels, slopes = (self._equation.parts.keys() & names for names in (levels, slopes))
        tables = {name: self.table(name) for name in levels | slopes}

        def site(x: np.ndarray) -> Site:
            return Site(
                list(x.T),
                self._query["t"],
                {name: tables[name](x, False)[:, 0] for name in levels},
                {name: list(tables[name](x, True).T) for name in slopes},
                self._coded_flow(x),
            )

        return site

    def _coded_flow(self, x: np.ndarray) -> Sequence | None:
        if not (self._has_coded_flow and self._model.engine == "solver"):
            return None
        from surrogate.solvers.ambient import Ambient

        return Ambient(self._member).site(x).flow

    def table(self, name: str) -> Reading:
        return self._model.part(name).solved(self._measure, self._query) or self._secreted()

    def _secreted(self) -> Reading:
        """The chemical of the classical equation, from the density."""
        equation = self._member.classical
        cells = self._model.part(self._model.cells[0])
        if equation.is_boxed or not equation.chemical.is_instant:
            table: Reading = modal.table(cells, self._query)
        else:
            table = convolution.table(cells, self._query, self._points)

        def sensed(x: np.ndarray, gradient: bool) -> np.ndarray:
            along = list(x.T)
            imposed = equation.chemical.imposed_gradient(along) if gradient else [equation.chemical.imposed(along)]
            return np.transpose(added([list(table(x, gradient).T), imposed]))

        return sensed
