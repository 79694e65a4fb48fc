"""A trained model: particles, densities and their assessment at (t, A)."""

import hashlib
import math
import os
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from surrogate import bundle
from surrogate.errors import InputError
from surrogate.fit import Fit, fit
from surrogate.manifest import Assessment
from surrogate.noise import BLOCK, normal_rows
from surrogate.runtime import Array, Graph

CUDA_SPAN = 256 * BLOCK  # Rows that go to the GPU in one transfer. The CPU takes a block at a time, to stay in cache.
_FLOAT32 = np.finfo(np.float32)


class Model:
    """A bundle, ready for queries from any number of threads. Get one from `surrogate.load`."""

    def __init__(self, path: Path, device: str = "auto", threads: int | None = None) -> None:
        self.path = path
        self.threads = _cores() if threads is None else _whole(threads, "threads", least=1)
        self.manifest, files = bundle.read(path)
        self.problem = self.manifest.problem
        self.name, self.dim, self.mass = self.problem.name, self.problem.dim, self.problem.mass
        self.checksum = hashlib.sha256(files[bundle.SAMPLE] + files[bundle.LOG_DENSITY]).hexdigest()
        self._sample = Graph(files[bundle.SAMPLE], device)
        self.device = self._sample.device
        self._log_density = Graph(files[bundle.LOG_DENSITY], self.device)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} on {self.device}>"

    def sample(self, n: int, t: float, A: float | None = None, seed: int | None = None, *, start: int = 0) -> Array:
        """Draw `n` cells, as an (n, dim) array: those numbered `start` onwards in the endless sequence of `seed`."""
        query = self._query(t, A)
        n, start = _whole(n, "n"), _whole(start, "start")
        entropy = secrets.randbits(128) if seed is None else _whole(seed, "seed")
        particles = np.empty((n, self.dim), np.float32)

        def draw(low: int, high: int) -> None:
            z = normal_rows(entropy, low, high, self.manifest.noise_dim)
            particles[low - start : high - start] = self._sample(z, query)

        self._in_blocks(draw, start, start + n)
        return particles

    def density(self, x: ArrayLike, t: float, A: float | None = None) -> Array:
        """The cell density at points of shape (..., dim). Its integral is the mass."""
        values = self.log_density(x, t, A)
        return np.exp(values, out=values)

    def log_density(self, x: ArrayLike, t: float, A: float | None = None) -> Array:
        """The logarithm of the density: finite for t > 0, and minus infinity only outside the start at t = 0."""
        query = self._query(t, A)
        points = self._points(x)
        rows = points.reshape(-1, self.dim)
        values = np.empty(len(rows), np.float32)

        def evaluate(low: int, high: int) -> None:
            values[low:high] = self._log_density(_finite_float32(rows[low:high], low), query)

        self._in_blocks(evaluate, 0, len(rows))
        return values.reshape(points.shape[:-1])

    def log_prob(self, x: ArrayLike, t: float, A: float | None = None) -> Array:
        """The logarithm of the probability density of one cell: `log_density - log(mass)`."""
        values = self.log_density(x, t, A)
        values -= math.log(self.mass)
        return values

    def assess(self, t: float, A: float | None = None) -> Assessment:
        """Whether an answer at (t, A) is extrapolated, what error to expect, and any warnings."""
        return self.manifest.assess(*self.check(t, A))

    def fit(self, x: ArrayLike, t: float) -> Fit:
        """The amplitude that best explains cells observed at time `t`, with its 95% likelihood interval."""
        return fit(self, x, t)

    def check(self, t: float, A: float | None = None) -> tuple[float, float | None]:
        """Return (t, A) as floats, or raise `InputError` if the model does not answer there."""
        t = _within(t, "t", self.problem.final_time)
        if (largest := self.problem.max_amplitude) is None:
            if A is not None:
                raise InputError(f"model {self.name!r} has no flow parameter, so it takes no A", "A")
            return t, None
        if A is None:
            raise InputError(f"model {self.name!r} needs an amplitude, 0 <= A <= {largest:g}", "A")
        return t, _within(A, "A", largest)

    def _query(self, t: float, A: float | None) -> dict[str, Array]:
        t, A = self.check(t, A)
        query = {"t": np.array([t and max(t, _FLOAT32.tiny)], np.float32)}  # A positive time stays positive.
        return query if A is None else query | {"A": np.array([A], np.float32)}

    def _points(self, x: ArrayLike) -> np.ndarray:
        try:
            points = np.asarray(x)
        except ValueError:
            raise InputError(f"points must have shape (..., {self.dim}), but their rows differ", "points") from None
        if points.dtype.kind not in "fiu":
            raise InputError(f"points must be real numbers, not {points.dtype}", "points")
        if points.shape[-1:] != (self.dim,):
            raise InputError(f"points must have shape (..., {self.dim}), not {points.shape}", "points")
        return points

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


def _whole(value: int, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} = {value!r} must be a whole number >= {least}", name)
    return int(value)


def _within(value: float, name: str, largest: float) -> float:
    """The value as a float in [0, largest]. Rounding just past the end, as in float32, counts as the end."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} = {value!r} must be a number, 0 <= {name} <= {largest:g}", name)
    if not 0 <= value <= largest * (1 + 1e-7):
        raise InputError(f"{name} = {value} is outside the allowed range 0 <= {name} <= {largest:g}", name)
    return min(float(value), largest)


def _finite_float32(rows: np.ndarray, offset: int) -> Array:
    if not np.isfinite(rows).all():
        bad = int(np.isfinite(rows).all(axis=1).argmin())
        raise InputError(f"points must be finite, but point {offset + bad} is {rows[bad].tolist()}", "points")
    if rows.dtype.kind == "f" and rows.dtype.itemsize > 4:
        rows = rows.clip(_FLOAT32.min, _FLOAT32.max)
    return np.ascontiguousarray(rows, np.float32)
