"""What a seed means: an endless table of standard normal numbers, any stretch of which can be had at once.

The numbers come from SFC64's raw bits, which NumPy keeps the same in every release, by the Box-Muller transform,
which vectorises and so is faster than NumPy's own normals.
"""

import math

import numpy as np
from numpy.typing import NDArray

BLOCK = 16_384  # Rows that share one stream. Changing this would change every seed's particles.


def normal_rows(seed: int, start: int, stop: int, columns: int) -> NDArray[np.float32]:
    """The rows from `start` up to `stop`."""
    parts = [
        _block(seed, first // BLOCK, min(stop - first, BLOCK), columns)
        for first in range(start - start % BLOCK, stop, BLOCK)
    ]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts))[start % BLOCK :]


def _block(seed: int, index: int, rows: int, columns: int) -> NDArray[np.float32]:
    pairs = (rows * columns + 1) // 2
    bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,))).random_raw(pairs)
    halves = bits.astype("<u8", copy=False).view("<i4").astype(np.float32)
    radius, angle = np.abs(halves[::2]), halves[1::2] * np.float32(math.pi / 2**31)
    radius += 0.5
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    np.multiply(np.cos(angle), radius, out=halves[::2])
    np.multiply(np.sin(angle, out=angle), radius, out=halves[1::2])
    return halves[: rows * columns].reshape(rows, columns)
