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
from surrogate.kernel.llvm.passes import passes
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


def assemble(function: Function, dtype: np.dtype, target: machine.Target, head: str = "void @run") -> Routine:
    """`head` has the routine's name, and may restrict its linkage. The sizes count numbers."""
    if dtype not in (np.float32, np.float64):
        raise ValueError(f"kernels compute in float32 or float64, not in {dtype}")
    code = Code(dtype, target.lanes, target.rounds, target.held if dtype == np.float32 else 0)
    tables = Tables(code, function)

    def argument(index: int, kind: str = "i64") -> str:
        return f"load {kind}, ptr {code(f'getelementptr i64, ptr %arguments, i64 {index}')}, align 1"

    code.lines += [f"%constants = {argument(0, 'ptr')}", f"%scratch = {argument(1, 'ptr')}"]
    first, last, inner, n = (code(argument(index)) for index in range(2, _HEAD))
    named: list[tuple[Symbol | str, Symbol]] = [(node, node) for node in function.inputs.values()]
    named += function.results.items()

    with code.loop(last, start=first) as query:
        position = [code.whole(op, query.index, inner) for op in ("udiv", "urem")]
        arrays = {}
        for index, (key, _) in enumerate(named):
            arrays[key] = code(argument(_HEAD + 3 * index, "ptr"))
            for axis, place in enumerate(position, 1):
                offset = code.whole("mul", place, code(argument(_HEAD + 3 * index + axis)))
                arrays[key] = code(f"getelementptr i8, ptr {arrays[key]}, i64 {offset}")
        for work in passes(function):
            for node in work.tables:
                if node.op == "input":
                    code.copy(tables.pointer(node), arrays[node], node.size)
                else:
                    tables.compute(node)
            if work.points:
                Points(code, tables, work, arrays).write(n)
        for name, node in function.results.items():
            if not node.varying:
                code.copy(arrays[name], tables.pointer(node), node.size)

    lines = [f"define {head}(ptr %arguments) {machine.ATTRIBUTES} {{", "entry:", *code.lines, "ret void", "}"]
    return Routine("\n".join(lines), list(code.declarations), *tables.memory())


def address(array: np.ndarray) -> int:
    try:
        # Much the fastest way, where it works. NumPy's types declare the buffer only from Python 3.12 on.
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))
    except (TypeError, ValueError):
        return array.ctypes.data


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.zeros(size + ALIGNMENT, dtype)
    return memory[-address(memory) % ALIGNMENT // dtype.itemsize :][:size]
