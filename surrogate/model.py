"""A trained model: particles, densities and their assessment at (t, A)."""

import hashlib
import os
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate import bundle, checks
from surrogate.fit import Fit, fit
from surrogate.noise import BLOCK, normal_rows
from surrogate.points import as_points, check_finite
from surrogate.query import Given, Query
from surrogate.runtime import Array, Graph

CUDA_SPAN = 256 * BLOCK  # Rows that go to the GPU in one transfer. The CPU takes a block at a time, to stay in cache.
_FLOAT32 = np.finfo(np.float32)


class Model:
    """A bundle, ready for queries from any number of threads. Get one from `surrogate.load`."""

    def __init__(self, path: Path, device: str = "auto", threads: int | None = None) -> None:
        self.path = path
        self.threads = _cores() if threads is None else checks.whole(threads, "threads", least=1)
        self.manifest, files = bundle.read(path)
        self.problem = self.manifest.problem
        self.name, self.dim = self.problem.name, self.problem.dim
        self.parameters, self._time = self.problem.parameters, self.problem.time
        self.mass = each.default if (each := self.parameters.at_key("mass")) else self.problem.mass
        self.checksum = hashlib.sha256(files[bundle.SAMPLE] + files[bundle.LOG_DENSITY]).hexdigest()
        self._sample = Graph(files[bundle.SAMPLE], device)
        self.device = self._sample.device
        self._log_density = Graph(files[bundle.LOG_DENSITY], self.device)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} on {self.device}>"

    def sample(
        self, n: int, t: ArrayLike, A: Given = None, seed: Any = None, *, start: int = 0, **parameters: Given
    ) -> Array:
        """Draw `n` cells, as an (n, dim) array: those numbered `start` onwards in the endless sequence of `seed`."""
        query = self.query(t, A, **parameters)
        n, start = checks.whole(n, "n"), checks.whole(start, "start")
        entropy = secrets.randbits(128) if seed is None else checks.whole(seed, "seed")
        particles = np.empty((*query.shape, n, self.dim), np.float32)

        def draw(low: int, high: int) -> None:
            z = normal_rows(entropy, low, high, self.manifest.noise_dim)
            for index, one in query.each():
                particles[index][low - start : high - start] = self._sample(z, _feed(one))

        self._in_blocks(draw, start, start + n)
        return particles

    def density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> Array:
        """The cell density at points of shape (..., dim). Its integral is the mass."""
        values = self.log_density(x, t, A, **parameters)
        return np.exp(values, out=values)

    def log_density(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> Array:
        """The logarithm of the density: finite for t > 0, and minus infinity only outside the start at t = 0."""
        query = self.query(t, A, **parameters)
        points = as_points(x, self.dim)
        rows = points.reshape(-1, self.dim)
        values = np.empty((*query.shape, len(rows)), np.float32)

        def evaluate(low: int, high: int) -> None:
            for index, one in query.each():
                values[index][low:high] = self._log_density(_finite_float32(rows[low:high], low), _feed(one))

        self._in_blocks(evaluate, 0, len(rows))
        return values.reshape(query.shape + points.shape[:-1])

    def log_prob(self, x: ArrayLike, t: ArrayLike, A: Given = None, **parameters: Given) -> Array:
        """The logarithm of the probability density of one cell: `log_density - log(mass)`."""
        query, values = self.query(t, A, **parameters), self.log_density(x, t, A, **parameters)
        mass = np.broadcast_to(self.problem.at(query).mass, query.shape)
        values -= np.log(mass).reshape(mass.shape + (1,) * (values.ndim - mass.ndim))
        return values

    def evaluate(self, what: str, x: ArrayLike, query: Query, paired: bool = False) -> Any:
        """The density or its logarithm for a checked query. If `paired`, query i gets the points x[i] alone."""
        method = {"density": self.density, "log_density": self.log_density}[what]
        if paired:
            return np.stack([method(np.asarray(x)[index], **one) for index, one in query.each()])
        return method(x, **query)

    def assess(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Any:
        """An `Assessment` of the answer to a query, or for a batch an array of them."""
        query = self.query(t, A, **parameters)
        assessments = np.empty(query.shape, object)
        for index, one in query.each():
            assessments[index] = self.manifest.assess(**one)
        return assessments[()]

    def fit(self, x: ArrayLike, t: float) -> Fit:
        """The amplitude that best explains cells observed at time `t`, with its 95% likelihood interval."""
        return fit(self, x, t)

    def check(self, t: ArrayLike, A: Given = None, **parameters: Given) -> tuple[Any, Any]:
        """Return (t, A) as floats, or raise `InputError` if the model does not answer there."""
        query = self.query(t, A, **parameters)
        return query["t"], query.get("A")

    def query(self, t: ArrayLike, A: Given = None, **parameters: Given) -> Query:
        """The time and every parameter by name, checked, with the defaults filled in."""
        if A is not None:
            parameters["A"] = A
        return Query(t=self._time.check(t), **self.parameters.resolve(parameters))

    def _in_blocks(self, work: Callable[[int, int], None], start: int, stop: int) -> None:
        """Call `work(low, high)` on each block's part of [start, stop), sharing the blocks out among the threads."""
        span = CUDA_SPAN if self.device == "cuda" else BLOCK
        edges = [start, *range(start - start % span + span, stop, span), stop] if stop > start else []
        blocks = iter(list(pairwise(edges)))

        def drain() -> None:
            for low, high in blocks:
                work(low, high)

        helpers = min(self.threads, len(edges) - 1) - 1
        if helpers < 1:
            return drain()
        with ThreadPoolExecutor(helpers) as pool:
            jobs = [pool.submit(drain) for _ in range(helpers)]
            drain()
            for job in jobs:
                job.result()


def load(model: str | os.PathLike[str] = bundle.DEFAULT, device: str = "auto", threads: int | None = None) -> Model:
    """Load a shipped model by name, or a bundle by path. `device` is auto, cpu or cuda; `threads` defaults to all."""
    return Model(bundle.locate(model), device, threads)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _feed(query: Query) -> dict[str, Array]:
    t = query["t"]  # A positive time stays positive.
    return {name: np.array([value], np.float32) for name, value in (query | {"t": t and max(t, _FLOAT32.tiny)}).items()}


def _finite_float32(rows: np.ndarray, offset: int) -> Array:
    check_finite(rows, offset)
    if rows.dtype.kind == "f" and rows.dtype.itemsize > 4:
        rows = rows.clip(_FLOAT32.min, _FLOAT32.max)
    return np.ascontiguousarray(rows, np.float32)
