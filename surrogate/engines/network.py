"""The engine of a trained model. Points and queries are cut into tiles, which threads hand to kernels or graphs."""

import threading
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np

from surrogate.accuracy.assessment import assess
from surrogate.bundles.manifest import Manifest
from surrogate.engines import noise
from surrogate.engines.choice import Backend, Backends, backends
from surrogate.engines.compiled import MOST_SPANS
from surrogate.engines.engine import as_rows, columns, unpacked
from surrogate.engines.shortcut import SHORTEST, Guard, Shortcut
from surrogate.points import check_finite
from surrogate.query import Query, Reading
from surrogate.threads import share

Work = Callable[[slice, int, int], None]


class NetworkEngine:
    """An `Engine`, from a bundle's manifest and its other files."""

    def __init__(self, manifest: Manifest, files: Mapping[str, bytes], device: str, engine: str, dtype: str) -> None:
        self._arguments = manifest, files, device, engine, dtype
        self.manifest, self._problem = manifest, manifest.problem
        self.estimator = manifest.estimator
        self._parts: dict[str, Backends] = {}
        self._shortcuts = threading.local()
        found = self._backends(next(iter(self._problem.equation.cells)))
        self.name, self.device, self.dtype = found.large.name, found.large.device, dtype

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), self._arguments

    def _backends(self, of: str) -> Backends:
        if of not in self._parts:
            self._parts[of] = backends(*self._arguments, of)
        return self._parts[of]

    def draw(self, n: int, query: Query, seed: noise.Seeds, start: int, of: str, threads: int) -> np.ndarray:
        backend, table, dim = self._backends(of).for_rows(n), _table(query), self._problem.dim
        particles = np.empty((len(table), n, dim), backend.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            def normals(seed: int) -> np.ndarray:
                return noise.normal_rows(seed, low, high, self.manifest.noise_dim, backend.normals)

            z = normals(seed) if isinstance(seed, int) else np.array([*map(normals, seed.flat[queries].tolist())])
            backend.fill("sample", z, table[queries], particles[queries, low - start : high - start])

        _in_tiles(fill, backend, threads, len(table), start, start + n)
        return particles.reshape(*query.shape, n, dim)

    def evaluate(self, what: str, points: np.ndarray, query: Query, paired: bool, of: str, threads: int) -> Any:
        rows, shape = as_rows(points, query, paired)
        table, (n, dim) = _table(query), rows.shape[-2:]
        backend = self._backends(of).for_rows(n)
        if what in ("gradient", "drift"):
            backend = self._backends(of).compiled
            # Any earlier, the start's edge is so sharp that derivatives overflow.
            table[table[:, 0] < 1e-11 * self._problem.final_time, 0] = 0
        answers = np.empty((len(table), n, columns(what, dim, query)), backend.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            own = rows[queries, low:high] if paired else rows[low:high]
            into = answers[queries, low:high]
            with np.errstate(over="ignore"):
                finite = backend.fill(what, own, table[queries], into)
            if not finite:  # Either that is so, or they are too large for float32.
                check_finite(own.reshape(-1, dim), low)
                backend.fill(what, own.clip(-1e30, 1e30), table[queries], into)

        _in_tiles(fill, backend, threads, len(table), 0, n)
        return unpacked(what, answers, shape, query)

    def solved(self, what: str, query: Query, of: str) -> Reading | None:
        if self._problem.is_classical:
            return None
        compiled, table = self._backends(of).compiled, _table(query)
        return lambda x, gradient: compiled.answer("slopes" if gradient else "level", x, table)[0].astype(float)

    def total(self, query: Query, of: str, threads: int) -> np.ndarray:
        if self._problem.is_classical:
            parameter = self._problem.parameters.at_key("mass")
            return np.full(query.shape, query[parameter.name] if parameter else self._problem.mass, float)
        totals = self._backends(of).compiled.answer("population", np.zeros((1, self._problem.dim)), _table(query))
        return totals.reshape(query.shape).astype(float)

    def assess(self, what: str, query: Query, threads: int) -> Any:
        return assess(self.estimator, query, what)

    def by_solver(self, what: str, query: Query) -> np.ndarray:
        return np.zeros(query.shape, bool)

    def held(self, query: Query) -> Self:
        return self

    def at_once(self, what: str, x: np.ndarray, t: float, parameters: Mapping[str, Any]) -> np.ndarray | None:
        shortcut = getattr(self._shortcuts, what, None) or self.shortcut(self._shortcuts, what, None)
        return shortcut(x, t, parameters) if shortcut else None

    def shortcut(self, kept: threading.local, what: str, error: float | None) -> Shortcut | None:
        """A new one, once a sole population's kernel has answered. It takes any query, or those within an `error`."""
        first, *others = self._problem.equation.cells
        kernel = self._backends(first).small.kernel(what)
        if others or not kernel:
            return None
        guard = None
        if error is not None:
            if not (estimate := self.estimator.kernel("density")):
                return None
            guard = Guard(estimate, error)
        setattr(kept, what, made := Shortcut(self._problem, kernel, guard))
        return made

    def warn(self, what: str, query: Query, depth: int) -> None:
        """Whoever asks for the network alone judges its answers."""


def _in_tiles(work: Work, backend: Backend, threads: int, queries: int, start: int, stop: int) -> None:
    """Share the queries and the points from `start` up to `stop` among the threads.

    Large tiles keep the threads from waiting for the GIL, and several for each keep them all busy to the end.
    A tile takes more queries before it takes more points, since they share their noise.
    """
    n = stop - start
    tiles_wanted = 8 * threads if threads > 1 else 1
    spans = min(max(queries * n // (tiles_wanted * backend.span), 1), MOST_SPANS)
    cut = backend.span * min(max(spans // max(queries, 1), 1), backend.spans)
    edges = [start, *range(start - start % cut + cut, stop, cut), stop] if n else []
    step = max(spans * backend.span // (min(n, cut) + 64), 1)  # A query costs like dozens of points.
    tiles = [(slice(first, first + step), *ends) for first in range(0, queries, step) for ends in pairwise(edges)]
    share(work, tiles, threads)


def _table(query: Query) -> np.ndarray:
    table = query.table()
    times = table[:, 0]
    np.maximum(times, SHORTEST * (times > 0), out=times)
    return table
