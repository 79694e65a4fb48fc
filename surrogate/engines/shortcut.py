"""A few densities at one plain query take some tens of microseconds, so that Python's own time counts.

Here the arguments go straight into memory that the kernels read. Whatever is unusual is left to the general way, which
also names what is wrong with it.
"""

import struct
from collections.abc import Mapping
from functools import partial
from operator import le
from typing import Any, NamedTuple

import numpy as np

from surrogate.engines import noise
from surrogate.kernel.llvm.compiler import Kernel, address
from surrogate.physics.parameters import PLAIN
from surrogate.physics.problem import Problem

SHORTEST = float(np.finfo(np.float32).tiny)  # A positive time is at least this, and so stays positive in float32.


class Guard(NamedTuple):
    """The estimate of a query's error, and the most that it may be."""

    kernel: Kernel
    error: float


class Shortcut:
    """One thread's calls of a kernel, within the trained ranges."""

    def __init__(self, problem: Problem, kernel: Kernel, guard: Guard | None) -> None:
        self.query: list[Any] = []  # the last one
        self._defaults = {name: each.default for name, each in problem.parameters.items()}
        ranges = [(SHORTEST, problem.final_time), *(each.range for each in problem.parameters.values())]
        self._lows, self._highs = zip(*ranges, strict=True)
        self._dtype, self._row, self._guard = kernel.dtype, (problem.dim,), guard

        # The kernel's query and its flaws, and then the guard's query and its estimate
        count, size = len(ranges), kernel.dtype.itemsize
        layout = struct.Struct(f"{count + 1}{kernel.dtype.char}{count + 1}f")
        self._memory = np.zeros(layout.size, np.uint8)
        self._write = partial(layout.pack_into, self._memory.data, 0)
        self._flaws = self._memory[count * size :][:size].view(kernel.dtype).data
        self._estimate = self._memory[-4:].view(np.float32).data
        first = address(self._memory)
        second = first + (count + 1) * size
        self._arguments, self._run = kernel.prepared(0, 0, 0, first, 0, 0, 0, 0, 0, second - size, 0, 0)
        if guard:
            _, self._assess = guard.kernel.prepared(second, 0, 0, second + 4 * count, 0, 0)

    def __call__(self, x: np.ndarray, t: float, parameters: Mapping[str, Any]) -> np.ndarray | None:
        self.query = query = [t, *{**self._defaults, **parameters}.values()]
        if len(query) != len(self._lows) or not PLAIN.issuperset(map(type, query)):
            return None
        if not (all(map(le, self._lows, query)) and all(map(le, query, self._highs))):
            return None
        if x.shape[1:] != self._row or not 0 < len(x) <= noise.BLOCK:
            return None
        self._write(*query, 0, *query, 0)
        if self._guard:
            self._assess()
            if not 0 <= self._estimate[0] <= self._guard.error:
                return None
        if x.dtype != self._dtype or not x.flags.c_contiguous:
            if x.dtype.kind not in "fiu":
                return None
            with np.errstate(over="ignore"):
                x = np.ascontiguousarray(x, self._dtype)
        answers, arguments = np.empty(len(x), self._dtype), self._arguments
        arguments[0], arguments[1], arguments[7] = len(x), address(x), address(answers)
        self._run()
        return None if self._flaws[0] else answers
