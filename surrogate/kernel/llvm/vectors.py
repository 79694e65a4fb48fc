"""Writing LLVM's assembly language: vectors of `lanes` numbers, memory and loops. Values are pieces of that text."""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

_BINARY = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}


@dataclass
class Loop:
    """Inside a loop: its counter, and the vectors that it carries. Set `carried` to their next values."""

    index: str
    carried: list[str] = field(default_factory=list)


class Code:
    """`rounds` says whether the processor has an instruction for `floor`, and `held` is `Target.held`."""

    def __init__(self, dtype: np.dtype, lanes: int, rounds: bool, held: int) -> None:
        self.rounds, self.held = rounds, held
        self.dtype, self.lanes, self.bits = dtype, lanes, 8 * dtype.itemsize
        self.real = "float" if self.bits == 32 else "double"
        self.vector, self.integers, self.mask = (self.of(lanes, kind) for kind in (self.real, f"i{self.bits}", "i1"))
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self._count, self._block = 0, "entry"

    def of(self, count: int, kind: str | None = None) -> str:
        return f"<{count} x {kind or self.real}>"

    def __call__(self, instruction: str) -> str:
        """Add an instruction, and name its result."""
        self.lines.append(f"{(name := '%' + self._name())} = {instruction}")
        return name

    def call(self, result: str, function: str, *args: tuple[str, str]) -> str:
        self.declarations[f"declare {result} @{function}({', '.join(kind for kind, _ in args)})"] = None
        text = f"call {result} @{function}({', '.join(map(' '.join, args))})"
        if result != "void":
            return self(text)
        self.lines.append(text)
        return ""

    # Arithmetic

    def number(self, value: float) -> str:
        with np.errstate(over="ignore"):
            (bits,) = struct.unpack("<Q", struct.pack("<d", self.dtype.type(value)))
        return f"splat ({self.real} 0x{bits:016X})"

    def arithmetic(self, op: str, *args: str) -> str:
        """One of the elementwise operations that processors have."""
        if op in _BINARY:
            return self(f"{_BINARY[op]} contract {self.vector} {args[0]}, {args[1]}")
        if op in _INTRINSICS:
            return self.call(self.vector, f"llvm.{_INTRINSICS[op]}.v{self.lanes}f{self.bits}", (self.vector, args[0]))
        if op == "if_less":
            return self.select(self.compare("olt", args[0], args[1]), args[2], args[3])
        # One instruction passes on NaN in a. The test of b costs nothing where b is a constant.
        a, b = args
        extreme = self.select(self.compare({"maximum": "olt", "minimum": "ogt"}[op], a, b), b, a)
        return self.select(self.compare("uno", b, b), b, extreme)

    def compare(self, test: str, a: str, b: str) -> str:
        return self(f"fcmp {test} {self.vector} {a}, {b}")

    def select(self, mask: str, then: str, otherwise: str) -> str:
        return self(f"select {self.mask} {mask}, {self.vector} {then}, {self.vector} {otherwise}")

    def bitwise(self, op: str, a: str, b: str | int) -> str:
        return self(f"{op} {self.integers} {a}, {b if isinstance(b, str) else f'splat (i{self.bits} {b})'}")

    def as_bits(self, x: str) -> str:
        return self(f"bitcast {self.vector} {x} to {self.integers}")

    def from_bits(self, x: str) -> str:
        return self(f"bitcast {self.integers} {x} to {self.vector}")

    def whole(self, op: str, a: str | int, b: str | int) -> str:
        """Arithmetic on counters."""
        return self(f"{op} i64 {a}, {b}")

    def before(self, count: str | int, index: str) -> str:
        """The mask of the lanes from `index` onwards that come before `count`."""
        left = self.splat(self(f"trunc i64 {self.whole('sub', count, index)} to i32"), "i32")
        return self(f"icmp slt {_indices(range(self.lanes))}, {left}")

    def sum_of_lanes(self, x: str) -> str:
        """A vector with the sum in every lane."""
        for shift in range(self.lanes.bit_length() - 1):
            x = self.arithmetic("add", x, self.shuffle(self.lanes, x, x, (k ^ 2**shift for k in range(self.lanes))))
        return x

    # Lanes

    def splat(self, scalar: str, kind: str) -> str:
        vector = self.of(self.lanes, kind)
        first = self(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self(f"shufflevector {vector} {first}, {vector} poison, {self.of(self.lanes, 'i32')} zeroinitializer")

    def shuffle(self, count: int, a: str, b: str, order: Iterable[int]) -> str:
        """Lanes of two vectors of `count` each, numbered through both."""
        return self(f"shufflevector {self.of(count)} {a}, {self.of(count)} {b}, {_indices(order)}")

    def joined(self, count: int, vectors: Sequence[str]) -> str:
        """A power of two of vectors of `count` lanes, end to end."""
        if len(vectors) == 1:
            return vectors[0]
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        return self.joined(2 * count, [self.shuffle(count, a, b, range(2 * count)) for a, b in pairs])

    def transposed(self, four: Sequence[str]) -> list[str]:
        """Four vectors with each 4 x 4 block transposed, in the steps that processors do fastest."""

        def mix(pair: Sequence[str], pattern: tuple[int, ...]) -> str:
            order = (block + k % 4 + k // 4 * self.lanes for block in range(0, self.lanes, 4) for k in pattern)
            return self.shuffle(self.lanes, pair[0], pair[1], order)

        a, b, c, d = (mix(pair, pattern) for pair in (four[:2], four[2:]) for pattern in ((0, 4, 1, 5), (2, 6, 3, 7)))
        return [mix(pair, pattern) for pair in ((a, c), (b, d)) for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]

    def repeated(self, x: str, k: int) -> str:
        """In each block of four lanes, its k-th entry four times."""
        return self.shuffle(self.lanes, x, "poison", (lane - lane % 4 + k for lane in range(self.lanes)))

    def permuted(self, table: Sequence[str], places: str) -> str:
        """The entries at these whole numbers of a table that lies in some vectors. Only x86 has such instructions."""
        vectors, index = [(self.vector, each) for each in table], (self.integers, places)
        if len(table) == 1:
            name = "avx512.permvar.sf.512" if self.lanes == 16 else "avx2.permps"
            return self.call(self.vector, f"llvm.x86.{name}", vectors[0], index)
        if len(table) == 2 and self.lanes == 16:
            return self.call(self.vector, "llvm.x86.avx512.vpermi2var.ps.512", vectors[0], index, vectors[1])
        half = 1 << (len(table) - 1).bit_length() - 1  # The instructions ignore a place's higher bits.
        is_early = self.bitwise("icmp slt", places, half * self.lanes)
        return self.select(is_early, self.permuted(table[:half], places), self.permuted(table[half:], places))

    def rows_of_four(self, columns: Sequence[str]) -> list[str]:
        """Each lane's entries of four vectors."""
        blocks = self.transposed(columns)
        starts = [lane - lane % 4 for lane in range(self.lanes)]
        return [self.shuffle(self.lanes, blocks[k % 4], "poison", range(at, at + 4)) for k, at in enumerate(starts)]

    # Memory. Offsets count numbers, and nothing needs more than their own alignment.

    def at(self, pointer: str, *offsets: str | int) -> str:
        for offset in filter(None, offsets):
            pointer = self(f"getelementptr {self.real}, ptr {pointer}, i64 {offset}")
        return pointer

    def load(self, pointer: str, kind: str | None = None) -> str:
        return self(f"load {kind or self.vector}, ptr {pointer}, align 4")

    def load_halves(self, pointer: str, is_second: bool) -> str:
        """One of two vectors of float32 that are stored as one, by the leading halves of their bits."""
        both = self.load(pointer, self.integers)
        return self.from_bits(self.bitwise("shl", both, 16) if is_second else self.bitwise("and", both, -(2**16)))

    def load_splat(self, pointer: str) -> str:
        return self.splat(self.load(pointer, self.real), self.real)

    def store(self, pointer: str, value: str, kind: str | None = None) -> None:
        self.lines.append(f"store {kind or self.vector} {value}, ptr {pointer}, align 4")

    def store_some(self, pointer: str, value: str, mask: str) -> None:
        """Only the lanes of the mask. The memory of the others is left alone."""
        name = f"llvm.masked.store.v{self.lanes}f{self.bits}.p0"
        self.call("void", name, (self.vector, value), ("ptr", pointer), ("i32", "4"), (self.mask, mask))

    def gather(self, places: str, mask: str) -> str:
        """For the lanes of the mask, the numbers at these places, which count numbers from the start of all memory."""
        wholes, pointers = self.of(self.lanes, "i64"), self.of(self.lanes, "ptr")
        offsets = self(f"fptosi {self.vector} {places} to {wholes}")
        found = self(f"getelementptr {self.real}, ptr null, {wholes} {offsets}")
        name = f"llvm.masked.gather.v{self.lanes}f{self.bits}.v{self.lanes}p0"
        others = self.vector, "zeroinitializer"
        return self.call(self.vector, name, (pointers, found), ("i32", "4"), (self.mask, mask), others)

    def accumulate(self, pointer: str, value: str, kind: str | None = None) -> None:
        self.store(pointer, self(f"fadd contract {kind or self.vector} {self.load(pointer, kind)}, {value}"), kind)

    def load_column(self, pointer: str, columns: int, column: int) -> str:
        """One column of `lanes` rows."""
        count = columns * self.lanes
        rows = self.load(pointer, self.of(count))
        return self.shuffle(count, rows, "poison", range(column, count, columns)) if columns > 1 else rows

    def store_rows(self, pointer: str, columns: Sequence[str]) -> None:
        if len(columns) == 4:
            for lane, row in enumerate(self.rows_of_four(columns)):
                self.store(self.at(pointer, 4 * lane), row, self.of(4))
            return
        count = 1 << (len(columns) - 1).bit_length()
        joined = self.joined(self.lanes, [*columns, *["poison"] * (count - len(columns))])
        order = (column * self.lanes + row for row in range(self.lanes) for column in range(len(columns)))
        rows = self.shuffle(count * self.lanes, joined, "poison", order)
        self.store(pointer, rows, self.of(len(columns) * self.lanes))

    def copy(self, target: str, source: str, count: str | int) -> None:
        length = "i64", self.whole("mul", count, self.dtype.itemsize)
        self.call("void", "llvm.memcpy.p0.p0.i64", ("ptr", target), ("ptr", source), length, ("i1", "false"))

    def clear(self, target: str, count: int) -> None:
        length = "i64", str(count * self.dtype.itemsize)
        self.call("void", "llvm.memset.p0.i64", ("ptr", target), ("i8", "0"), length, ("i1", "false"))

    # Control

    @contextmanager
    def loop(self, stop: str | int, step: int = 1, start: str | int = 0, carried: Sequence[str] = ()) -> Iterator[Loop]:
        """Repeat the code inside, at least once, while the counter is below `stop`."""
        if isinstance(stop, int) and stop <= step and start == 0:
            yield Loop("0", list(carried))
            return
        before, body, after = self._block, self._name(), self._name()
        self.lines.append(f"br label %{body}")
        self._enter(body)
        first = len(self.lines)
        loop = Loop(
            self(f"phi i64 [{start}, %{before}]"), [self(f"phi {self.vector} [{x}, %{before}]") for x in carried]
        )
        yield loop
        # The mask changes nothing, but hides the counter from LLVM's strength reduction, which would gain next to
        # nothing here and take four fifths of the time to compile.
        following = self.whole("and", self.whole("add", loop.index, step), 2**62 - 1)
        for line, value in enumerate([following, *loop.carried], first):
            self.lines[line] += f", [{value}, %{self._block}]"
        self.lines.append(f"br i1 {self.whole('icmp slt', following, stop)}, label %{body}, label %{after}")
        self._enter(after)

    @contextmanager
    def as_long_as(self, condition: Callable[[], str]) -> Iterator[None]:
        """Repeat the code inside. The code of the condition runs before each round."""
        test = self._name()
        self.lines.append(f"br label %{test}")
        self._enter(test)
        with self.only_if(condition()):
            yield
            self.lines.append(f"br label %{test}")
            self._enter(self._name())

    def mended(self, usual: str, unusual: str, mend: Callable[[], str]) -> str:
        """`usual`, but `mend()` in the lanes of the mask `unusual`. Its code is skipped unless some lane needs it."""
        lanes = self(f"bitcast {self.mask} {unusual} to i{self.lanes}")
        before = self._block
        with self.only_if(self(f"icmp ne i{self.lanes} {lanes}, 0"), rare=True):
            value = self.select(unusual, mend(), usual)
            inside = self._block
        return self(f"phi {self.vector} [{usual}, %{before}], [{value}, %{inside}]")

    @contextmanager
    def only_if(self, condition: str, rare: bool = False) -> Iterator[None]:
        body, after = self._name(), self._name()
        odds = ', !prof !{!"branch_weights", i32 1, i32 10000}' if rare else ""  # keeps it out of the loop's way
        self.lines.append(f"br i1 {condition}, label %{body}, label %{after}{odds}")
        self._enter(body)
        yield
        self.lines.append(f"br label %{after}")
        self._enter(after)

    def _enter(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self._block = block

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"


def _indices(order: Iterable[int]) -> str:
    entries = [f"i32 {index}" for index in order]
    return f"<{len(entries)} x i32> <{', '.join(entries)}>"
