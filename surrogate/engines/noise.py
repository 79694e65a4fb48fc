"""What a seed means: an endless table of standard normal numbers, any stretch of which can be had at once.

The numbers come from SFC64's raw bits, which NumPy keeps the same in every release, by the Box-Muller transform,
which vectorises and so is faster than NumPy's own normals.
"""

import math
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from surrogate import checks
from surrogate.errors import InputError
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value

BLOCK = 16_384  # Rows that share one stream. Changing this would change every seed's particles.

Seeds = int | np.ndarray
Normals = Callable[[list[np.random.SFC64], int, int], np.ndarray]


def as_seed(seed: Any) -> int:
    """A whole number stands for itself, None for a fresh seed, and a NumPy `Generator` for its next draw."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return secrets.randbits(128) if seed is None else checks.whole(seed, "seed")


def as_seeds(seed: Any, shape: tuple[int, ...]) -> Seeds:
    """The seed that a batch of this shape shares, or an array with one for each of its queries.

    Without a seed, each query gets a fresh one, which is small enough for JSON.
    """
    if seed is None and shape:
        return secrets.randbits(52) + np.arange(math.prod(shape)).reshape(shape)
    if not isinstance(seed, list | tuple | np.ndarray) or getattr(seed, "ndim", 1) == 0:
        return as_seed(seed)
    given = np.array(seed, object)
    seeds = np.array([checks.whole(each, "seed", most=2**63 - 1) for each in given.flat], np.int64)
    try:
        return np.broadcast_to(seeds.reshape(given.shape), shape)
    except ValueError:
        raise InputError(f"seed has the shape {given.shape}, but the batch of queries has {shape}", "seed") from None


def box_muller(first: Value, second: Value) -> list[Value]:
    """Two normal numbers from two that are uniform between -2^31 and 2^31."""
    radius, angle = s.sqrt(s.maximum(s.log((abs(first) + 0.5) * 2.0**-31) * -2, 0)), second * (math.pi / 2**31)
    return [radius * s.cos(angle), radius * s.sin(angle)]


def halves(generator: np.random.SFC64, count: int) -> np.ndarray:
    """The generator's first words, each as a row of its two signed halves."""
    return generator.random_raw(count).astype("<u8", copy=False).view("<i4").astype(np.float32).reshape(-1, 2)


def normals(generators: list[np.random.SFC64], each: int, count: int) -> np.ndarray:
    """`box_muller` on `count` rows of `halves`, of which the generators in turn give `each`."""
    rows = np.empty((count, 2), np.float32)
    for first, generator in zip(range(0, count, each), generators, strict=True):
        own = rows[first : first + each]
        own[:, 0], own[:, 1] = box_muller(*halves(generator, len(own)).T)
    return rows


def normal_rows(seed: int, start: int, stop: int, columns: int, source: Normals = normals) -> np.ndarray:
    """The rows from `start` up to `stop`. An engine may bring its own form of `normals`."""
    first, skipped = divmod(start, BLOCK)
    blocks, size = range(first, -(-stop // BLOCK)), (stop - first * BLOCK) * columns
    generators = [np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block,))) for block in blocks]
    return source(generators, BLOCK * columns // 2, (size + 1) // 2).reshape(-1)[:size].reshape(-1, columns)[skipped:]
