"""The choice of who answers: the network where it is within the tolerance, and the solver where it is not."""

import dataclasses
import math
import threading
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from surrogate.accuracy.assessment import USELESS_ERROR, stated
from surrogate.accuracy.estimator import Estimator
from surrogate.engines.engine import Engine, as_rows
from surrogate.engines.network import NetworkEngine
from surrogate.engines.noise import Seeds
from surrogate.errors import AccuracyWarning
from surrogate.physics.parameters import show
from surrogate.query import Query, Reading

FINEST = 1e-11, 1e-5  # Relative steps between these are an optimiser's, and too short for float32.

Answer = Callable[[Engine, Query, Any], Any]  # from an engine, some of a batch's queries, and their places in it


class TolerantEngine:
    """An `Engine` that routes each query of a batch by itself."""

    def __init__(self, network: NetworkEngine, tolerance: float) -> None:
        self.network, self.tolerance = network, tolerance
        self.name, self.device, self.dtype = network.name, network.device, network.dtype
        self._estimator, self._problem = network.estimator, network.manifest.problem
        self._ranges = [self._problem.time, *self._problem.parameters.values()]
        self._quiet = min(tolerance, USELESS_ERROR)  # An error up to this calls for neither the solver nor a warning.
        self._shortcuts = threading.local()
        self._longest_step = FINEST[1] * max(abs(end) for each in self._ranges for end in each.allowed)
        self._last = [0.0] * len(self._ranges)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.tolerance)

    @cached_property
    def solver(self) -> Engine:
        from surrogate.engines.solver import SolverEngine  # It brings SciPy, which a network does without.

        return SolverEngine(self._problem, self.dtype, self.tolerance, partial(_offer, self._estimator))

    def by_solver(self, what: str, query: Query) -> np.ndarray:
        if self.tolerance >= 1:
            return np.zeros(query.shape, bool)
        beyond = ~(self._estimator.at(query.table(), what) <= self.tolerance).reshape(query.shape)
        if what == "paths" and query.shape:  # One engine takes a path through all its times.
            return np.broadcast_to(beyond.any(-1, keepdims=True), query.shape)
        return np.asarray(beyond)

    def draw(self, n: int, query: Query, seed: Seeds, start: int, of: str, threads: int) -> np.ndarray:
        def answer(engine: Engine, queries: Query, places: Any) -> np.ndarray:
            return engine.draw(n, queries, seed if isinstance(seed, int) else seed[places], start, of, threads)

        return self._routed("sample", query, answer)

    def evaluate(self, what: str, points: np.ndarray, query: Query, paired: bool, of: str, threads: int) -> Any:
        def answer(engine: Engine, queries: Query, places: Any) -> Any:
            return engine.evaluate(what, points[places] if paired else points, queries, paired, of, threads)

        as_rows(points, query, paired)
        return self._routed("density", query, answer)

    def solved(self, what: str, query: Query, of: str) -> Reading | None:
        return (self.solver if self.by_solver(what, query) else self.network).solved(what, query, of)

    def total(self, query: Query, of: str, threads: int) -> np.ndarray:
        if self._problem.is_classical:  # Its mass is stated.
            return self.network.total(query, of, threads)
        return self._routed("sample", query, lambda engine, queries, _: engine.total(queries, of, threads))

    def assess(self, what: str, query: Query, threads: int) -> Any:
        def answer(engine: Engine, queries: Query, places: Any) -> np.ndarray:
            found = np.array(engine.assess(what, queries, threads), object)
            for index, one in queries.each() if engine is not self.network else ():
                extrapolated = bool(self._problem.parameters.extrapolated(one))
                found[index] = dataclasses.replace(found[index], extrapolated=extrapolated)
            return found

        return self._routed(what, query, answer)[()]

    def held(self, query: Query) -> Engine:
        return (self.solver if self.by_solver("sample", query).any() else self.network).held(query)

    def at_once(self, what: str, x: np.ndarray, t: float, parameters: Mapping[str, Any]) -> np.ndarray | None:
        shortcut = getattr(self._shortcuts, what, None) or self.network.shortcut(self._shortcuts, what, self._quiet)
        if not shortcut or (values := shortcut(x, t, parameters)) is None:
            return None
        self._warn_of_step(shortcut.query, depth=4)
        return values

    def warn(self, what: str, query: Query, depth: int) -> None:
        """Only a loose tolerance lets through an answer that should not be used."""
        if what == "density" and not query.shape:
            self._warn_of_step(list(query.values()), depth + 1)
        if self.tolerance <= USELESS_ERROR:
            return
        table = query.table()
        table = table[~(self._estimator.at(table, what) <= USELESS_ERROR) & ~self.by_solver(what, query).ravel()]
        doubtful = Query(zip(query, table.T, strict=True))
        for (_, one), assessment in zip(doubtful.each(), self.network.assess(what, doubtful, 1), strict=True):
            if not assessment.usable:
                return warnings.warn(f"at {show(one)}: {'; '.join(assessment.warnings)}", AccuracyWarning, depth + 1)

    def _routed(self, what: str, query: Query, answer: Answer) -> Any:
        beyond = self.by_solver(what, query)
        if not beyond.any():
            return answer(self.network, query, ...)
        if beyond.all():
            return answer(self.solver, query, ...)
        solved = answer(self.solver, query.at(beyond), beyond)
        return _merged(beyond, solved, answer(self.network, query.at(~beyond), ~beyond))

    def _warn_of_step(self, row: list[float], depth: int) -> None:
        """Warn if a query is a finite difference away from the last, and float32 cannot tell them apart."""
        last, self._last = self._last, row
        if not (0 < math.dist(row, last) < self._longest_step and self.dtype == "float32"):
            return
        steps = [
            (each, new, abs(new - old)) for each, new, old in zip(self._ranges, row, last, strict=True) if new != old
        ]
        each, new, step = steps[0]
        scale = max(abs(new), (each.range[1] - each.range[0]) / 10)
        if len(steps) == 1 and FINEST[0] < step / scale < FINEST[1] and float(np.float32(new)) != new:
            warnings.warn(
                f"{each.name} changed by {step:.2g} since the last query, which is lost in float32, so finite "
                "differences are wrong: use model.astype('float64'), model.gradient or model.likelihood",
                AccuracyWarning,
                depth + 1,
            )


def _offer(estimator: Estimator, query: Query) -> str:
    """What the network could give where the solver refuses."""
    (error,) = estimator.at(query.table())
    return f"tolerance=1 takes the network, whose error there is {'unknown' if math.isnan(error) else stated(error)}"


def _merged(chosen: np.ndarray, first: Any, second: Any) -> Any:
    """The answers of a batch, from those of the `chosen` queries and those of the others."""
    if isinstance(first, dict):
        return {name: _merged(chosen, first[name], second[name]) for name in first}
    answers = np.empty(chosen.shape + first.shape[1:], first.dtype)
    answers[chosen], answers[~chosen] = first, second
    return answers
