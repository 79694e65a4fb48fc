"""Answering checked queries: the points and the queries are cut into tiles, which threads hand to an engine."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from surrogate.bundles.manifest import Manifest
from surrogate.engines import noise
from surrogate.engines.choice import Engine, Engines
from surrogate.engines.compiled import MOST_SPANS
from surrogate.errors import InputError
from surrogate.points import check_finite
from surrogate.query import Query
from surrogate.threads import share

SHORTEST = float(np.finfo(np.float32).tiny)  # A positive time is at least this, and so stays positive in float32.

Work = Callable[[slice, int, int], None]


class Evaluator:
    def __init__(self, engines: Engines, manifest: Manifest) -> None:
        self._engines = engines
        self._problem, self._noise_dim = manifest.problem, manifest.noise_dim

    def draw(self, n: int, query: Query, seed: int, start: int, threads: int) -> np.ndarray:
        """The `n` cells from `start` onwards in the seed's sequence, for each query."""
        engine, table, dim = self._engines.main, _table(query), self._problem.dim
        particles = np.empty((len(table), n, dim), engine.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            z = noise.normal_rows(seed, low, high, self._noise_dim, engine.normals)
            engine.fill("sample", z, table[queries], particles[queries, low - start : high - start])

        _in_tiles(fill, engine, threads, len(table), start, start + n)
        return particles.reshape(*query.shape, n, dim)

    def evaluate(self, what: str, points: np.ndarray, query: Query, paired: bool, threads: int) -> Any:
        """One of the functions in `functions.py`, at the points."""
        engine = self._engines.main if what in ("density", "log_density") else self._engines.compiled
        table, dim = _table(query), self._problem.dim
        if what in ("gradient", "drift"):  # Any earlier, the start's edge is so sharp that derivatives overflow.
            table[table[:, 0] < 1e-11 * self._problem.final_time, 0] = 0
        if paired and (points.shape[:-1][: len(query.shape)] != query.shape):
            raise InputError(f"points of shape {points.shape} do not pair with a batch of {query.shape}", "points")
        shape = points.shape[:-1] if paired else query.shape + points.shape[:-1]
        n = math.prod(shape[len(query.shape) :])
        rows = points.reshape(*[len(table)] * paired, n, dim)
        columns = {"gradient": 1 + dim + len(query), "drift": dim}.get(what, 1)
        answers = np.empty((len(table), n, columns), engine.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            own, into = rows[queries, low:high] if paired else rows[low:high], answers[queries, low:high]
            with np.errstate(over="ignore"):
                finite = engine.fill(what, own, table[queries], into)
            if not finite:  # Either that is so, or they are too large for float32.
                check_finite(own.reshape(-1, dim), low)
                engine.fill(what, own.clip(-1e30, 1e30), table[queries], into)

        _in_tiles(fill, engine, threads, len(table), 0, n)
        answers = answers.reshape(*shape, columns)
        if what != "gradient":
            return answers if what == "drift" else answers[..., 0]
        rates = {name: answers[..., 1 + dim + k] for k, name in enumerate(query)}
        return {"log_density": answers[..., 0], "x": answers[..., 1 : 1 + dim], **rates}


def _in_tiles(work: Work, engine: Engine, threads: int, queries: int, start: int, stop: int) -> None:
    """Share the queries and the points from `start` up to `stop` among the threads.

    Large tiles keep the threads from waiting for the GIL, and several for each keep them all busy to the end.
    A tile takes more queries before it takes more points, since they share their noise.
    """
    n = stop - start
    tiles_wanted = 8 * threads if threads > 1 else 1
    spans = min(max(queries * n // (tiles_wanted * engine.span), 1), MOST_SPANS)
    cut = engine.span * min(max(spans // max(queries, 1), 1), engine.spans)
    edges = [start, *range(start - start % cut + cut, stop, cut), stop] if n else []
    step = max(spans * engine.span // (min(n, cut) + 64), 1)  # A query costs like dozens of points.
    tiles = [(slice(first, first + step), *ends) for first in range(0, queries, step) for ends in pairwise(edges)]
    share(work, tiles, threads)


def _table(query: Query) -> np.ndarray:
    table = query.table()
    times = table[:, 0]
    np.maximum(times, SHORTEST * (times > 0), out=times)
    return table
