"""A trained model: particles, densities and their assessment at a time and some parameters."""

import hashlib
import math
import os
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate import bundle, checks, fields, inference, noise
from surrogate.engines.choice import Engine, engines
from surrogate.engines.compiled import MOST_SPANS
from surrogate.errors import InputError
from surrogate.guards import Guards
from surrogate.manifest import Manifest
from surrogate.points import as_points, check_finite, remask
from surrogate.query import Given, Query
from surrogate.threads import cores, share

_TINY = float(np.finfo(np.float32).tiny)

Work = Callable[[slice, int, int], None]
State = tuple[Path, Manifest, dict[str, bytes], int, dict[str, str]]


class Model:
    """A bundle, ready for queries from any number of threads. Get one from `surrogate.load`.

    The time and the parameters may be arrays. They broadcast to a shape Q, which then leads the shape of the answer.
    """

    def __init__(
        self, path: Path, device: str = "auto", threads: int | None = None, engine: str = "auto", dtype: str = "float32"
    ) -> None:
        threads = cores() if threads is None else checks.whole(threads, "threads", least=1)
        self.__setstate__((path, *bundle.read(path), threads, {"device": device, "engine": engine, "dtype": dtype}))

    def __getstate__(self) -> State:
        return self.path, self.manifest, self._files, self.threads, self.requested

    def __setstate__(self, state: State) -> None:
        self.path, self.manifest, self._files, self.threads, self.requested = state
        self.problem = self.manifest.problem
        self.name = self.problem.name
        self.dim: int = self.problem.dim
        self.parameters, self._time = self.problem.parameters, self.problem.time
        self.mass = each.default if (each := self.parameters.at_key("mass")) else self.problem.mass
        self.checksum = hashlib.sha256(self._files[bundle.SAMPLE] + self._files[bundle.LOG_DENSITY]).hexdigest()
        self._main, self._compiled = engines(self.manifest, self._files, **self.requested)
        self.device, self.engine, self.dtype = self._main.device, self._main.name, self.requested["dtype"]
        self._guards = Guards(self.manifest, self.dtype)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} on {self.device}, {self.engine} engine, {self.dtype}>"

    def astype(self, dtype: str) -> "Model":
        """The same model, computing in float32 or in float64. The latter is always on the CPU."""
        model = Model.__new__(Model)
        other = {"device": "cpu", "engine": "auto"} if dtype == "float64" else {}
        model.__setstate__((*self.__getstate__()[:-1], self.requested | other | {"dtype": dtype}))
        return model

    def sample(
        self, n: int, t: ArrayLike, A: Given = None, seed: Any = None, *, start: int = 0, **parameters: Given
    ) -> np.ndarray:
        """Draw `n` cells, as an (n, dim) array: those numbered `start` onwards in the endless sequence of `seed`."""
        query = self.query(t, A, **parameters)
        n, start = checks.whole(n, "n"), checks.whole(start, "start")
        self._guards.usable(query, depth=2)
        return self.draw(n, query, noise.as_seed(seed), start)

    def draw(self, n: int, query: Query, seed: int, start: int = 0) -> np.ndarray:
        """`sample` for checked arguments, without warnings."""
        engine, table = self._main, _table(query)
        particles = np.empty((len(table), n, self.dim), engine.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            z = noise.normal_rows(seed, low, high, self.manifest.noise_dim, engine.normals)
            engine.fill("sample", z, table[queries], particles[queries, low - start : high - start])

        self._in_tiles(fill, engine, len(table), start, start + n)
        return particles.reshape(*query.shape, n, self.dim)

    def density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The cell density at points of shape (..., dim). Its integral is the mass."""
        return self._answer("density", x, t, A, parameters)

    def log_density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The logarithm of the density: finite for t > 0, and minus infinity only outside the start at t = 0."""
        return self._answer("log_density", x, t, A, parameters)

    def log_prob(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The logarithm of the probability density of one cell: `log_density - log(mass)`."""
        values, each = self._answer("log_density", x, t, A, parameters), self.parameters.at_key("mass")
        if each is None:
            return np.subtract(values, math.log(self.problem.mass), out=values)
        query = self.query(t, A, **parameters)
        logs = np.log(np.broadcast_to(query[each.name], query.shape), dtype=values.dtype)
        return np.subtract(values, logs.reshape(logs.shape + (1,) * (values.ndim - logs.ndim)), out=values)

    def gradient(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> dict[str, np.ndarray]:
        """The derivatives of `log_density` at each point, by name: "x", with a last axis, "t" and each parameter."""
        query = self.query(t, A, **parameters)
        self._guards.usable(query, depth=2)
        found = self.evaluate("gradient", as_points(x, self.dim, query["t"]), query)
        return {name: remask(found[name], x, vector=name == "x") for name in ("x", *query)}

    def assess(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Any:
        """An `Assessment` of the answer to a query, or for a batch an array of them."""
        return self.manifest.assess(**self.query(t, A, **parameters))

    def check(self, t: ArrayLike, A: Given = None, **parameters: Given) -> tuple[Any, Any]:
        """Return (t, A) as floats, or raise `InputError` if the model does not answer there."""
        query = self.query(t, A, **parameters)
        return query["t"], query.get("A")

    def query(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Query:
        """The time and every parameter by name, checked, with the defaults filled in."""
        if A is not None:
            parameters["A"] = A
        return Query(t=self._time.check(t), **self.parameters.resolve(parameters))

    def evaluate(self, what: str, x: ArrayLike, query: Query, paired: bool = False) -> Any:
        """The density, log_density, gradient or drift for a checked query, without warnings.

        If `paired`, the shape of x begins with the batch's, and each query gets its own points.
        """
        engine = self._main if what in ("density", "log_density") else self._compiled
        points, table = as_points(x, self.dim), _table(query)
        if what in ("gradient", "drift"):  # Any earlier, the start's edge is so sharp that derivatives overflow.
            table[table[:, 0] < 1e-11 * self.problem.final_time, 0] = 0
        if paired and (points.shape[:-1][: len(query.shape)] != query.shape):
            raise InputError(f"points of shape {points.shape} do not pair with a batch of {query.shape}", "points")
        shape = points.shape[:-1] if paired else query.shape + points.shape[:-1]
        n = math.prod(shape[len(query.shape) :])
        rows = points.reshape(*[len(table)] * paired, n, self.dim)
        columns = {"gradient": 1 + self.dim + len(query), "drift": self.dim}.get(what, 1)
        answers = np.empty((len(table), n, columns), engine.dtype)

        def fill(queries: slice, low: int, high: int) -> None:
            own, into = rows[queries, low:high] if paired else rows[low:high], answers[queries, low:high]
            with np.errstate(over="ignore"):
                finite = engine.fill(what, own, table[queries], into)
            if not finite:  # Either that is so, or they are too large for float32.
                check_finite(own.reshape(-1, self.dim), low)
                engine.fill(what, own.clip(-1e30, 1e30), table[queries], into)

        self._in_tiles(fill, engine, len(table), 0, n)
        answers = answers.reshape(*shape, columns)
        if what != "gradient":
            return answers if what == "drift" else answers[..., 0]
        rates = {name: answers[..., 1 + self.dim + k] for k, name in enumerate(query)}
        return {"log_density": answers[..., 0], "x": answers[..., 1 : 1 + self.dim], **rates}

    def _answer(self, what: str, x: ArrayLike, t: Any, A: Given, parameters: dict[str, Any]) -> np.ndarray:
        parameters = parameters if A is None else {"A": A, **parameters}
        # A small query within the ranges takes some tens of microseconds, so it skips whatever it can.
        row = self.parameters.plain(parameters) if self._guards.is_sound_in_range else None
        if row is not None and type(x) is np.ndarray and isinstance(t, float) and _TINY <= t <= self._time.range[1]:
            row.insert(0, t)
            if (values := self._main.at_once(what, as_points(x, self.dim), row)) is not None:
                self._guards.step(row, depth=3)
                return values
        query = self.query(t, **parameters)
        self._guards.usable(query, depth=3)
        if not query.shape:
            self._guards.step(list(query.values()), depth=3)
        return remask(self.evaluate(what, as_points(x, self.dim, query["t"]), query), x)

    def _in_tiles(self, work: Work, engine: Engine, queries: int, start: int, stop: int) -> None:
        """Share the queries and the points from `start` up to `stop` among the threads.

        Large tiles keep the threads from waiting for the GIL, and several for each keep them all busy to the end.
        A tile takes more queries before it takes more points, since they share their noise.
        """
        n = stop - start
        spans = min(max(queries * n // (8 * self.threads * engine.span), 1), MOST_SPANS)
        cut = engine.span * min(max(spans // max(queries, 1), 1), engine.spans)
        edges = [start, *range(start - start % cut + cut, stop, cut), stop] if n else []
        step = max(spans * engine.span // (min(n, cut) + 64), 1)  # A query costs like dozens of points.
        tiles = [(slice(first, first + step), *ends) for first in range(0, queries, step) for ends in pairwise(edges)]
        share(work, tiles, self.threads)

    def fit(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Fit:
        """The parameters that best explain observed cells, with 95% intervals."""
        return inference.fit(self, x, t, **options)

    def likelihood(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Likelihood:
        """The log-likelihood of observed cells as a plain function of the free parameters."""
        return inference.likelihood(self, x, t, **options)

    def posterior(self, x: Any, t: ArrayLike | None = None, **options: Any) -> inference.Posterior:
        """Draws of the free parameters given observed cells."""
        return inference.posterior(self, x, t, **options)

    def chemical(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """The chemical c at points of shape (..., dim)."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return fields.chemical(self, x, t, A, **parameters)

    def chemical_gradient(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> np.ndarray:
        """grad c, of the same shape as the points."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return fields.chemical_gradient(self, x, t, A, **parameters)

    def paths(
        self, n: int, times: ArrayLike, A: Given = None, seed: Any = None, *, start: int = 0, **parameters: Given
    ) -> np.ndarray:
        """The same `n` cells at each of the times, as an array of shape (len(times), n, dim)."""
        along = {name: _last_axis(value) for name, value in (parameters | {"A": A}).items()}
        self._guards.usable(self.query(times, **along), depth=2)
        return fields.paths(self, n, times, A, seed, start=start, **parameters)

    def summary(
        self, t: ArrayLike, A: Given = None, *, radii: ArrayLike = (), origin: Given = None, **parameters: Given
    ) -> fields.Summary:
        """The mean, covariance and peak of the cells, and the mass inside some radii."""
        self._guards.usable(self.query(t, A, **parameters), depth=2)
        return fields.summary(self, t, A, radii=radii, origin=origin, **parameters)


def load(
    model: str | os.PathLike[str] = bundle.DEFAULT,
    device: str = "auto",
    threads: int | None = None,
    engine: str = "auto",
    dtype: str = "float32",
) -> Model:
    """Load a shipped model by name, or a bundle by path.

    `device` is auto, cpu or cuda, `threads` defaults to all, `engine` is auto, fused or onnx, and `dtype` is float32
    or float64.
    """
    return Model(bundle.locate(model), device, threads, engine, dtype)


def _last_axis(value: Given) -> Given:
    """A batch of values with one more axis, for the times. Anything else is left for the checks to refuse."""
    return array[..., None] if (array := checks.reals(value)) is not None and array.ndim else value


def _table(query: Query) -> np.ndarray:
    table = query.table()
    times = table[:, 0]
    np.maximum(times, _TINY * (times > 0), out=times)  # A positive time stays positive in float32.
    return table
