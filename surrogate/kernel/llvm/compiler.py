"""A function as machine code: for each query its tables, then its points, then whatever follows from their sums."""

import ctypes
import math
import struct
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.points import Points
from surrogate.kernel.llvm.tables import Tables
from surrogate.kernel.llvm.vectors import Code

ALIGNMENT = 64
_HEAD = 6  # The one argument points to: constants, scratch, first, last, inner, n, and three numbers for each array.

Shape = tuple[int, ...]


class Kernel:
    """Every size and offset in the code follows from the function's own, and every look-up is clamped to its table.

    So no numbers, whether constants or inputs, can make it read or write out of bounds.
    """

    def __init__(self, function: Function, dtype: str | np.dtype) -> None:
        self.function, self.dtype = function, np.dtype(dtype)
        target = machine.host()
        text, constants, self._scratch_size = assemble(function, self.dtype, target.lanes)
        self._run = machine.native(text, target)
        self._constants = _aligned(len(constants), self.dtype)
        self._constants[:] = constants
        self._constants_at = address(self._constants)
        self._symbols = [*function.inputs.values(), *function.results.values()]
        self._pack = struct.Struct(f"{_HEAD + 3 * len(self._symbols)}q").pack
        self._local, self._layout = threading.local(), lru_cache(64)(self._lay_out)

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """The results for a batch of up to two axes."""
        job, results = self.job(arrays)
        job.run(0, job.queries)
        return results

    def job(self, arrays: Sequence[np.ndarray], into: np.ndarray | None = None) -> tuple["Job", list[np.ndarray]]:
        """The work on these inputs, which threads may share, and the arrays that it fills: `into`, then new ones."""
        held = [np.ascontiguousarray(array, self.dtype) for array in arrays]
        outer, inner, n, shapes, places = self._layout(*[array.shape for array in held])
        places = list(places)
        if into is not None:
            axes = into.ndim - 1 - self._symbols[len(held)].varying  # those of the batch
            if (into.shape, into.dtype) != (shapes[0], self.dtype) or not into[(0,) * axes].flags.c_contiguous:
                raise ValueError(f"{into.dtype} of shape {into.shape} cannot hold {shapes[0]} in C order")
            places[3 * len(held) + 1 : 3 * len(held) + 3] = (0, 0, *into.strides[:axes])[-2:]
            held.append(into)
        held += [np.empty(shape, self.dtype) for shape in shapes[into is not None :]]
        places[::3] = map(address, held)
        return Job(self, outer * inner, inner, n, places, held), held[len(arrays) :]

    def _lay_out(self, *shapes: Shape) -> tuple[int, int, int, list[Shape], list[int]]:
        """For inputs of these shapes: the batch's two lengths, n, the results' shapes, and `places` less addresses."""
        inputs = list(zip(self.function.inputs.values(), shapes, strict=True))
        batch = np.broadcast_shapes(*(shape[: -1 - symbol.varying] for symbol, shape in inputs))
        n = next((shape[-2] for symbol, shape in inputs if symbol.varying), 0)
        owns = [(n, symbol.size) if symbol.varying else (symbol.size,) for symbol in self._symbols]
        results, places = [batch + own for own in owns[len(shapes) :]], []
        for shape, own in zip([*shapes, *results], owns, strict=True):
            if shape[-len(own) :] != own or len(batch) > 2:
                raise ValueError(f"an array of shape {shape} cannot stand for {own} in a batch of {batch}")
            (outer, inner), size = (1, 1, *shape[: -len(own)])[-2:], math.prod(own) * self.dtype.itemsize
            places += [0, inner * size * (outer > 1), size * (inner > 1)]
        outer, inner = (1, 1, *batch)[-2:]
        return outer, inner, n, results, places

    def run(self, first: int, last: int, inner: int, n: int, *places: int) -> None:
        """Do the queries from `first` up to `last`, each with `n` points. Nothing is checked.

        `places` has each input's and then each result's address, and its strides in bytes for divmod(query, inner).
        """
        try:
            scratch = self._local.address
        except AttributeError:
            self._local.memory = _aligned(self._scratch_size, self.dtype)
            scratch = self._local.address = address(self._local.memory)
        if first < last:
            self._run(self._pack(self._constants_at, scratch, first, last, inner, n, *places))


class Job:
    def __init__(self, kernel: Kernel, queries: int, inner: int, n: int, places: list[int], held: list) -> None:
        self.kernel, self.queries, self._arguments, self._held = kernel, queries, (inner, n, *places), held

    def run(self, first: int, last: int) -> None:
        self.kernel.run(first, min(last, self.queries), *self._arguments)


def assemble(function: Function, dtype: np.dtype, lanes: int) -> tuple[str, np.ndarray, int]:
    """The module's text, its constants, and how many numbers of scratch memory it needs."""
    code = Code(dtype, lanes)
    tables = Tables(code, function)

    def argument(index: int, kind: str = "i64") -> str:
        return f"load {kind}, ptr {code(f'getelementptr i64, ptr %arguments, i64 {index}')}, align 1"

    code.lines += [f"%constants = {argument(0, 'ptr')}", f"%scratch = {argument(1, 'ptr')}"]
    first, last, inner, n = (code(argument(index)) for index in range(2, _HEAD))
    named: list[tuple[Symbol | str, Symbol]] = [(node, node) for node in function.inputs.values()]
    named += function.results.items()
    late: set[Symbol] = set()  # what waits for sums over the points
    for node in function.nodes:
        if node.op in ("pool", "scatter") or not late.isdisjoint(node.args):
            assert not node.varying, "a point cannot depend on a sum over the points"
            late.add(node)

    with code.loop(last, start=first) as query:
        position = [code.whole(op, query.index, inner) for op in ("udiv", "urem")]
        arrays = {}
        for index, (key, _) in enumerate(named):
            arrays[key] = code(argument(_HEAD + 3 * index, "ptr"))
            for axis, place in enumerate(position, 1):
                offset = code.whole("mul", place, code(argument(_HEAD + 3 * index + axis)))
                arrays[key] = code(f"getelementptr i8, ptr {arrays[key]}, i64 {offset}")
        for node in function.nodes:
            if node.op == "input" and not node.varying:
                code.copy(tables.pointer(node), arrays[node], node.size)
            elif not node.varying and node not in late:
                tables.compute(node)
        Points(code, tables, function, {key: arrays[key] for key, node in named if node.varying}).write(n)
        for node in filter(late.__contains__, function.nodes):
            tables.compute(node)
        for name, node in function.results.items():
            if not node.varying:
                code.copy(arrays[name], tables.pointer(node), node.size)

    head = 'define void @run(ptr %arguments) nounwind "min-legal-vector-width"="512" "probe-stack"="inline-asm" {'
    return "\n".join([*code.declarations, head, "entry:", *code.lines, "ret void", "}"]), *tables.memory()


def address(array: np.ndarray) -> int:
    try:
        # Much the fastest way, where it works. NumPy's types declare the buffer only from Python 3.12 on.
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))
    except (TypeError, ValueError):
        return array.ctypes.data


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.zeros(size + ALIGNMENT, dtype)
    return memory[-address(memory) % ALIGNMENT // dtype.itemsize :][:size]
