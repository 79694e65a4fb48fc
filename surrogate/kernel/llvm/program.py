"""Routines that change memory in place: sweeps of stencils over boxes, with the loops and branches around them.

A program's state is a table of named float64 numbers. Some of them are the `place` of an array, so one compiled program
serves arrays of any size. Each statement evaluates its symbols afresh, and only then writes.

Unlike a `Kernel`, a program checks no bounds. A sweep reads whole vectors, so `MARGIN` numbers must follow each array.
"""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import address
from surrogate.kernel.llvm.elementary import Elementary
from surrogate.kernel.llvm.vectors import Code

MARGIN = 8  # the most numbers in a vector

Bounds = Sequence[tuple[Value, Value]]  # along each axis, the first index and the one after the last


def place(array: np.ndarray) -> int:
    """Where a float64 array begins, counted in numbers. It must be kept alive while a program may read it."""
    return address(array) // 8


class Lattice(NamedTuple):
    """An array as a sweep sees it. The stride of the first axis, which is the one in vectors, is the number 0 or 1."""

    start: Symbol
    strides: tuple[Value, ...]

    def at(self, *shift: int) -> Symbol:
        """The entry at each index of a sweep, or one beside it. It may be read, or named as a target."""
        scope = self.start.scope
        shift = shift or (0,) * len(self.strides)
        axes = tuple(axis for axis, stride in enumerate(self.strides) if not s.is_number(stride, 0))
        return scope.make("read", (self.start, *map(scope.lift, self.strides)), 1, (axes, shift), True)

    def beside(self, axis: int, distance: int) -> Symbol:
        return self.at(*(distance * (each == axis) for each in range(len(self.strides))))


def entry(where: Symbol) -> Symbol:
    """The number at a place, which may differ from one index of a sweep to the next."""
    return where.scope.make("entry", (where,), 1, None, where.varying)


class Executable:
    """A compiled program. `slots` says where each of its numbers lies in a table."""

    def __init__(self, run: Callable[[bytes], None], routines: Sequence[str], slots: Mapping[str, int]) -> None:
        self._run = run
        self._routines = {name: index for index, name in enumerate(routines)}
        self.slots = slots

    def bound(self, routine: str, numbers: np.ndarray) -> Callable[[], None]:
        """The routine on this table of numbers, which the caller keeps alive. A call releases the GIL."""
        return partial(self._run, struct.pack("2q", self._routines[routine], address(numbers)))


class Program:
    """Statements are written inside a `routine`, in the order in which they run."""

    def __init__(self) -> None:
        self.scope = s.Scope()
        self.slots: dict[str, int] = {}
        self._target = machine.host()
        self._routines: dict[str, str] = {}
        self._declarations: dict[str, None] = {}
        self._costs: dict[str, float] = {}
        self._cost = 0.0

    def __getitem__(self, name: str) -> Symbol:
        """The number of this name."""
        self.slots.setdefault(name, len(self.slots))
        return self.scope.input(name)

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        self._code = Code(np.dtype(np.float64), self._target.lanes // 2, self._target.rounds, 0)
        self._cost = 0.0
        yield
        head = f'define internal void @"{name}"(ptr %numbers) noinline {machine.ATTRIBUTES} {{'
        self._routines[name] = "\n".join([head, "entry:", *self._code.lines, "ret void", "}"])
        self._declarations |= self._code.declarations
        self._costs[name] = self._cost

    def cost(self, routine: str) -> float:
        """Roughly the operations of a routine's own sweeps, for each index."""
        return self._costs[routine]

    def call(self, *routines: str) -> None:
        self._code.lines += [f'call void @"{name}"(ptr %numbers)' for name in routines]

    def assign(self, values: Mapping[Any, Value]) -> None:
        """Set numbers by their names, or any `entry`, all at once."""
        evaluation = _Evaluation(self._code, self.slots, 0)
        targets = [self[key] if isinstance(key, str) else key for key in values]
        results = [self.scope.lift(value) for value in values.values()]
        evaluation.compute(s.ancestry([*results, *(arg for target in targets for arg in target.args)]))
        for target, result in zip(targets, results, strict=True):
            self._code.store(evaluation.pointer(target), evaluation.first(evaluation.values[result]), "double")

    @contextmanager
    def if_less(self, a: Value, b: Value) -> Iterator[None]:
        with self._code.only_if(self._is_less(a, b)):
            yield

    @contextmanager
    def while_less(self, a: Value, b: Value) -> Iterator[None]:
        with self._code.as_long_as(lambda: self._is_less(a, b)):
            yield

    def sweep(
        self,
        bounds: Bounds,
        targets: Mapping[Symbol, Value],
        sums: Mapping[str, Value] | None = None,
        maxima: Mapping[str, Value] | None = None,
    ) -> None:
        """Set the targets at each index of a box, which is not empty and has no negative index.

        `sums` are added to the numbers of their names, and `maxima` raise theirs. NaN raises nothing.
        """
        code = self._code
        lift = self.scope.lift
        gathered = [(self[name], lift(value), True) for name, value in (sums or {}).items()]
        gathered += [(self[name], lift(value), False) for name, value in (maxima or {}).items()]
        needed = [*map(lift, targets.values()), *(arg for target in targets for arg in target.args)]
        needed += [lift(end) for ends in bounds for end in ends]
        needed += [symbol for number, value, _ in gathered for symbol in (number, value)]
        evaluation = _Evaluation(code, self.slots, len(bounds))
        depths = evaluation.by_axis(s.ancestry(needed))
        self._cost += sum(_WEIGHTS.get(node.op, 1) for node in depths[0])
        evaluation.compute(depths[-1])
        ends = [[evaluation.whole(lift(end)) for end in each] for each in bounds]
        held = [code.number(0) if is_sum else evaluation.values[number] for number, _, is_sum in gathered]
        loops = []
        with ExitStack() as stack:
            for axis in reversed(range(len(bounds))):
                evaluation.aim([*depths[0], *targets] if axis == 0 else [])
                first, stop = ends[axis]
                loops.append(stack.enter_context(code.loop(stop, 1 if axis else code.lanes, first, held)))
                held = list(loops[-1].carried)
                evaluation.indices[axis] = loops[-1].index
                if axis == 0:
                    evaluation.present = code.before(stop, loops[-1].index)
                evaluation.compute(depths[axis])
            for target, value in targets.items():
                code.store_some(evaluation.pointer(target), evaluation.values[lift(value)], evaluation.present)
            for k, (_, value, is_sum) in enumerate(gathered):
                merged = _merged(code, held[k], evaluation.values[value], is_sum)
                held[k] = code.select(evaluation.present, merged, held[k])
            for loop in loops:
                loop.carried = held
        for (number, _, is_sum), lanes in zip(gathered, held, strict=True):
            for shift in range(code.lanes.bit_length() - 1):
                swapped = code.shuffle(code.lanes, lanes, lanes, (k ^ 2**shift for k in range(code.lanes)))
                lanes = _merged(code, lanes, swapped, is_sum)
            total = _merged(code, evaluation.values[number], lanes, is_sum)
            code.store(evaluation.pointer(number), evaluation.first(total), "double")

    def compiled(self) -> Executable:
        cases = " ".join(f"i64 {k}, label %case{k}" for k in range(len(self._routines)))
        lines = [
            f"define void @run(ptr %arguments) {machine.ATTRIBUTES} {{",
            "%routine = load i64, ptr %arguments, align 1",
            "%second = getelementptr i64, ptr %arguments, i64 1",
            "%numbers = load ptr, ptr %second, align 1",
            f"switch i64 %routine, label %case0 [{cases}]",
            *(f'case{k}:\ncall void @"{name}"(ptr %numbers)\nret void' for k, name in enumerate(self._routines)),
            "}",
        ]
        source = self._target.module([*self._declarations, *self._routines.values(), "\n".join(lines)])
        return Executable(machine.native(source, self._target), list(self._routines), self.slots)

    def _is_less(self, a: Value, b: Value) -> str:
        evaluation = _Evaluation(self._code, self.slots, 0)
        sides = [self.scope.lift(side) for side in (a, b)]
        evaluation.compute(s.ancestry(sides))
        left, right = (evaluation.first(evaluation.values[side]) for side in sides)
        return self._code(f"fcmp olt double {left}, {right}")


_WEIGHTS = {"divide": 6, "sqrt": 8, "exp": 25, "log": 30, "tanh": 30, "sin": 25, "cos": 25, "power": 70}


def _merged(code: Code, held: str, value: str, is_sum: bool) -> str:
    return code.arithmetic("add", held, value) if is_sum else code.arithmetic("if_less", held, value, value, held)


class _Evaluation:
    """The values of one statement's symbols. A number that all lanes share is a vector too."""

    def __init__(self, code: Code, slots: Mapping[str, int], dim: int) -> None:
        self.values: dict[Symbol, str] = {}
        self.indices: dict[int, str] = {}
        self.present = "splat (i1 true)"  # the lanes that lie within the sweep
        self._code = code
        self._slots = slots
        self._dim = dim
        self._apply = Elementary(code)
        self._rows: dict[tuple[object, ...], str] = {}

    def by_axis(self, nodes: Sequence[Symbol]) -> list[list[Symbol]]:
        """Each symbol in the outermost loop that can compute it. The last list is for those outside all loops."""
        depth: dict[Symbol, int] = {}
        for node in nodes:
            depth[node] = (
                node.detail[0][0] if node.op == "read" else min(map(depth.__getitem__, node.args), default=self._dim)
            )
        return [[node for node in nodes if depth[node] == axis] for axis in range(self._dim + 1)]

    def aim(self, nodes: Sequence[Symbol]) -> None:
        """Find the rows that the innermost loop will read and write, before it begins."""
        for node in nodes:
            if node.op == "read":
                self._row(node)

    def compute(self, nodes: Sequence[Symbol]) -> None:
        code = self._code
        for node in nodes:
            if node.op == "constant":
                value = code.number(node.array[0])
            elif node.op == "entry" and node.varying:
                value = code.gather(self.values[node.args[0]], self.present)
            elif node.op == "read" and node.detail[0][0] == 0:
                value = code.load(self.pointer(node))
            elif node.op in ("input", "entry", "read"):
                value = code.load_splat(self.pointer(node))
            else:
                value = self._apply(node.op, *(self.values[arg] for arg in node.args))
            self.values[node] = value

    def pointer(self, node: Symbol) -> str:
        if node.op == "input":
            return self._code.at("%numbers", self._slots[node.detail])
        if node.op == "entry":
            return self._code.at("null", self.whole(node.args[0]))
        axes, shift = node.detail
        return self._code.at(self._row(node), self.indices[0], shift[0]) if axes[0] == 0 else self._row(node)

    def first(self, vector: str) -> str:
        return self._code(f"extractelement {self._code.vector} {vector}, i32 0")

    def whole(self, node: Symbol) -> str:
        return self._code(f"fptosi double {self.first(self.values[node])} to i64")

    def _row(self, node: Symbol) -> str:
        code = self._code
        axes, shift = node.detail
        key = *node.args, shift[1:]
        if key not in self._rows:
            offset = self.whole(node.args[0])
            for axis in filter(None, axes):
                index = code.whole("add", self.indices[axis], shift[axis])
                offset = code.whole("add", offset, code.whole("mul", index, self.whole(node.args[1 + axis])))
            self._rows[key] = code(f"inttoptr i64 {code.whole('shl', offset, 3)} to ptr")
        return self._rows[key]
