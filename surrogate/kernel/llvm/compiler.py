"""A function as machine code: for each query its tables, then its points, then what follows from their sums."""

import ctypes
import math
import struct
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.ahead import Ahead, largest_product
from surrogate.kernel.llvm.passes import passes
from surrogate.kernel.llvm.points import Points
from surrogate.kernel.llvm.tables import ROWS, Tables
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
        self._target = machine.host()
        routine = assemble(function, self.dtype, self._target)
        self.source = self._target.module([*routine.declarations, routine.definition])  # in LLVM's assembly language
        self._run = machine.native(self.source, self._target)
        self._scratch_size = routine.scratch
        self._constants = _aligned(len(routine.constants), self.dtype)
        self._constants[:] = routine.constants
        self._constants_at = address(self._constants)
        self._symbols = [*function.inputs.values(), *function.results.values()]
        self._pack = struct.Struct(f"{_HEAD + 3 * len(self._symbols)}q").pack
        self._local, self._layout = threading.local(), lru_cache(64)(self._lay_out)

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """The results for a batch of up to two axes."""
        job, results = self.job(arrays)
        job.run(0, job.queries)
        return results

    def assembly(self) -> str:
        """The processor's own instructions."""
        return machine.assembly(self.source, self._target)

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
        if first < last:
            self._run(self._pack(self._constants_at, self._scratch(), first, last, inner, n, *places))

    def prepared(self, *places: int) -> tuple[memoryview, Callable[[], None]]:
        """For this thread's calls at one query: n and the `places`, which may be changed, and the call itself."""
        packed = bytearray(self._pack(self._constants_at, self._scratch(), 0, 1, 1, 0, *places))
        argument = (ctypes.c_char * len(packed)).from_buffer(packed)
        return memoryview(packed).cast("q")[_HEAD - 1 :], partial(self._run, cast(bytes, argument))

    def _scratch(self) -> int:
        try:
            return self._local.address
        except AttributeError:
            self._local.memory = _aligned(self._scratch_size, self.dtype)
            self._local.address = address(self._local.memory)
            return self._local.address


class Job:
    def __init__(self, kernel: Kernel, queries: int, inner: int, n: int, places: list[int], held: list) -> None:
        self.kernel, self.queries, self._arguments, self._held = kernel, queries, (inner, n, *places), held

    def run(self, first: int, last: int) -> None:
        self.kernel.run(first, min(last, self.queries), *self._arguments)


class Routine(NamedTuple):
    """A function in LLVM's assembly language, what it calls, its constants, and the size of its scratch memory."""

    definition: str
    declarations: list[str]
    constants: np.ndarray
    scratch: int


def assemble(
    function: Function, dtype: np.dtype, target: machine.Target, head: str = "void @run", batches: bool = True
) -> Routine:
    """`head` has the routine's name, and may restrict its linkage. The sizes count numbers.

    Code that is not tuned for `batches` is smaller.
    """
    if dtype not in (np.float32, np.float64):
        raise ValueError(f"kernels compute in float32 or float64, not in {dtype}")
    code = Code(dtype, target.lanes, target.rounds, target.held if dtype == np.float32 else 0)
    writer = _Queries(code, function)
    writer.write(batches)
    lines = [f"define {head}(ptr %arguments) {machine.ATTRIBUTES} {{", "entry:", *code.lines, "ret void", "}"]
    return Routine("\n".join(lines), list(code.declarations), *writer.tables.memory())


class _Queries:
    """The code of the loop over the queries."""

    def __init__(self, code: Code, function: Function) -> None:
        self.code, self.tables = code, Tables(code, function)
        self._function, self._passes = function, passes(function)
        code.lines += [f"%constants = {self._argument(0, 'ptr')}", f"%scratch = {self._argument(1, 'ptr')}"]
        self._first, self._last, self._inner, self._n = (code(self._argument(index)) for index in range(2, _HEAD))

    def write(self, batches: bool) -> None:
        code, product = self.code, largest_product(self._passes[0].tables)
        if product is None or not batches:
            with code.loop(self._last, start=self._first) as query:
                self._query(query.index, set())
            return
        ahead, total = Ahead(self.tables, self._function, product), code.whole("sub", self._last, self._first)
        with code.loop(self._last, ROWS, self._first) as group:
            left = code.whole("sub", self._last, group.index)
            count = code(f"select i1 {code.whole('icmp slt', left, ROWS)}, i64 {left}, i64 {ROWS}")
            with code.loop(count) as row:
                self._compute(ahead.nodes, self._arrays(code.whole("add", group.index, row.index)))
                ahead.keep(row.index)
            ahead.multiply(total)
            with code.loop(count) as row:
                ahead.fetch(row.index)
                self._query(code.whole("add", group.index, row.index), ahead.done)

    def _query(self, index: str, done: set[Symbol]) -> None:
        arrays = self._arrays(index)
        for work in self._passes:
            self._compute([node for node in work.tables if node not in done], arrays)
            if work.points:
                Points(self.code, self.tables, work, arrays).write(self._n)
        for name, node in self._function.results.items():
            if not node.varying:
                self.code.copy(arrays[name], self.tables.pointer(node), node.size)

    def _compute(self, nodes: Sequence[Symbol], arrays: dict[Symbol | str, str]) -> None:
        for node in nodes:
            if node.op == "input":
                self.code.copy(self.tables.pointer(node), arrays[node], node.size)
            else:
                self.tables.compute(node)

    def _arrays(self, query: str) -> dict[Symbol | str, str]:
        """The pointers to a query's part of each input and result."""
        code, arrays = self.code, {}
        position = [code.whole(op, query, self._inner) for op in ("udiv", "urem")]
        keys: list[Symbol | str] = [*self._function.inputs.values(), *self._function.results]
        for index, key in enumerate(keys):
            arrays[key] = code(self._argument(_HEAD + 3 * index, "ptr"))
            for axis, place in enumerate(position, 1):
                offset = code.whole("mul", place, code(self._argument(_HEAD + 3 * index + axis)))
                arrays[key] = code(f"getelementptr i8, ptr {arrays[key]}, i64 {offset}")
        return arrays

    def _argument(self, index: int, kind: str = "i64") -> str:
        return f"load {kind}, ptr {self.code(f'getelementptr i64, ptr %arguments, i64 {index}')}, align 1"


def address(array: np.ndarray) -> int:
    try:
        # Much the fastest way, where it works. NumPy's types declare the buffer only from Python 3.12 on.
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))
    except (TypeError, ValueError):
        return array.ctypes.data


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.zeros(size + ALIGNMENT, dtype)
    return memory[-address(memory) % ALIGNMENT // dtype.itemsize :][:size]
