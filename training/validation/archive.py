"""The arrays of a solver's run, computed once and then kept in the cache."""

import io
from collections.abc import Callable

import numpy as np

from surrogate.storage import cache

Compute = Callable[[], bytes]  # It gives an .npz file.
Through = Callable[[Compute], bytes]  # It has that computed, perhaps in another process.


def here(compute: Compute) -> bytes:
    return compute()


def recalled(kind: str, key: str, compute: Compute, through: Through) -> dict[str, np.ndarray]:
    """From the cache, or else computed `through` some executor, and stored."""
    with np.load(io.BytesIO(cache.remembered(kind, key, lambda: through(compute)))) as stored:
        return dict(stored)
