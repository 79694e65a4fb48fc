"""The code for a query's points: every stretch of instructions runs over a chunk of them before the next begins."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from itertools import zip_longest

from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm.blends import Quad
from surrogate.kernel.llvm.instructions import FREE, Guard, Instruction, Instructions
from surrogate.kernel.llvm.passes import Pass
from surrogate.kernel.llvm.quads import Quads, four
from surrogate.kernel.llvm.tables import Tables
from surrogate.kernel.llvm.vectors import Code

CHUNKS = (256, 128, 64, 32)  # the first that keeps what passes between stretches within CACHE bytes
CACHE = 131_072  # That is in the second cache, but shorter chunks would spend longer on starting their loops.


class Points:
    """`arrays` holds the pointer to this query's rows of each input, by symbol, and result, by name."""

    def __init__(self, code: Code, tables: Tables, work: Pass, arrays: dict[Symbol | str, str]) -> None:
        self.code, self.tables, self.instructions = code, tables, Instructions(work.points, work.results, code.held)
        self._slots, slots = self._assign_slots()
        self._chunk = next((n for n in CHUNKS if n * slots * code.dtype.itemsize <= CACHE), CHUNKS[-1])
        self._passed = tables.reserve(slots * self._chunk)
        self._arrays = arrays
        self._columns: dict[Symbol | str, int] = {node: node.size for node in work.points if node.op == "input"}
        self._columns |= {name: node.size for name, node in work.results.items()}
        self._quads = Quads(tables, self.instructions.quads)
        self._pools = {node: tables.reserve(node.size * code.lanes) for node in work.points if node.op == "pool"}
        self._rows: dict[Symbol | str, str] = {}
        self._values: dict[Instruction, str] = {}
        self._held: dict[Symbol, list[str]] = {}

    def write(self, n: str) -> None:
        code = self.code
        self._prepare()
        with code.only_if(code.whole("icmp sgt", n, 0)), code.loop(n, self._chunk) as chunk:
            # The last chunk goes through the scratch memory if it is short, so that no vector passes an array's end.
            left = code.whole("sub", n, chunk.index)
            short = code.whole("icmp slt", left, self._chunk)
            count = code(f"select i1 {short}, i64 {left}, i64 {self._chunk}")
            copies = []
            for key, columns in self._columns.items():
                rows = code.at(self._arrays[key], code.whole("mul", chunk.index, columns))
                spare = code.at("%scratch", self.tables.reserve(self._chunk * columns))
                self._rows[key] = code(f"select i1 {short}, ptr {spare}, ptr {rows}")
                copies.append((isinstance(key, str), rows, spare, code.whole("mul", count, columns)))
            with code.only_if(short):
                for _, rows, spare, size in (copy for copy in copies if not copy[0]):
                    code.copy(spare, rows, size)
            for stretch in self.instructions.stretches:
                with self._guarded(stretch[0].guard):
                    self._hold(stretch)
                    with code.loop(count, code.lanes) as loop:
                        self._stretch(stretch, loop.index, count)
            with code.only_if(short):
                for _, rows, spare, size in (copy for copy in copies if copy[0]):
                    code.copy(rows, spare, size)
        self._collect()

    def _prepare(self) -> None:
        code = self.code
        self._quads.prepare()
        for node, start in self._pools.items():
            code.clear(code.at("%scratch", start), node.size * code.lanes)

    def _collect(self) -> None:
        """Put the sums over the points where the query's code expects them."""
        code = self.code
        self._quads.collect()
        for node, start in self._pools.items():
            with code.loop(node.size) as loop:
                total = code.sum_of_lanes(
                    code.load(code.at("%scratch", start, code.whole("mul", loop.index, code.lanes)))
                )
                first = code(f"extractelement {code.vector} {total}, i32 0")
                code.store(self.tables.pointer(node, loop.index), first, code.real)

    def _guarded(self, guard: Guard | None) -> AbstractContextManager[None]:
        if guard is None:
            return nullcontext()
        code, sides = self.code, (self.tables.entry(*side.detail) for side in (guard.a, guard.b))
        mask = code.compare("olt" if guard.is_less else "uge", *sides)
        return code.only_if(code(f"extractelement {code.mask} {mask}, i32 0"))

    def _hold(self, stretch: list[Instruction]) -> None:
        """Load the query's numbers and short tables before the loop, which LLVM cannot know to be safe."""
        code, tables = self.code, self.tables
        self._held = {
            table: [code.load(tables.pointer(table, at)) for at in range(0, table.size, code.lanes)]
            for table in dict.fromkeys(each.detail for each in stretch if each.op == "permute")
        }
        self._values = {arg: tables.entry(*arg.detail) for each in stretch for arg in each.args if arg.op == "entry"}

    def _stretch(self, stretch: list[Instruction], index: str, count: str) -> None:
        code = self.code
        present = code.before(count, index)
        here = code.at("%scratch", self._passed, index)
        found: list[str] = []
        for instruction in stretch:
            indexed = instruction.op in ("look_up", "scatter")
            args = [self._value(arg, index, here) for arg in instruction.args[indexed:] if arg.op != "look_up"]
            if instruction.op in ("pool", "scatter"):
                args = [code.select(present, arg, "zeroinitializer") for arg in args]
            match instruction.op:
                case "look_up":
                    found = self._look_up(instruction.detail, self._offsets(instruction, here), args)
                case "lane":
                    self._values[instruction] = found[instruction.detail]
                case "scatter":
                    addresses = self._addresses(instruction.detail, self._offsets(instruction, here))
                    for address, row in zip(addresses, code.rows_of_four(four(args)), strict=True):
                        code.accumulate(address, row, code.of(4))
                case "pool":
                    node, k = instruction.detail
                    code.accumulate(code.at("%scratch", self._pools[node] + k * code.lanes), args[0])
                case "result":
                    code.store_rows(code.at(self._rows[instruction.detail], code.whole("mul", index, len(args))), args)
                case "row":
                    offsets = code.bitwise("mul", self._place(args[0], instruction.detail), code.dtype.itemsize)
                    self._values[instruction] = code.from_bits(offsets)
                case "place":
                    self._values[instruction] = code.from_bits(self._place(args[0], instruction.detail))
                case "permute":
                    self._values[instruction] = code.permuted(self._held[instruction.detail], code.as_bits(args[0]))
                case _:
                    self._values[instruction] = self.tables.apply(instruction.op, *args)
            if instruction in self._slots:
                code.store(code.at(here, self._slots[instruction] * self._chunk), self._values[instruction])

    def _value(self, instruction: Instruction, index: str, here: str) -> str:
        code = self.code
        if instruction not in self._values:
            if instruction.op == "column":
                node, k = instruction.detail
                rows = code.at(self._rows[node], code.whole("mul", index, node.size))
                self._values[instruction] = code.load_column(rows, node.size, k)
            else:
                self._values[instruction] = code.load(code.at(here, self._slots[instruction] * self._chunk))
        return self._values[instruction]

    def _place(self, index: str, rows: int) -> str:
        """A row's number. Whatever the index, NaN included, the row is one of the table's."""
        code, zero, last = self.code, self.code.number(0), self.code.number(rows - 1)
        inside = code.arithmetic("minimum", code.arithmetic("if_less", zero, index, index, zero), last)
        return code(f"fptosi {code.vector} {inside} to {code.integers}")

    def _look_up(self, quads: Sequence[Quad], offsets: list[str], weights: list[str]) -> list[str]:
        """The four columns of one quad, or of the weighted sum of several."""
        code = self.code
        sums = []
        for k in range(4):  # A quarter of the lanes at a time, so that their offsets stay in registers.
            terms = []
            for quad, weight in zip_longest(quads, weights):
                rows = code.joined(4, [code.load(at, code.of(4)) for at in self._addresses(quad, offsets[k::4])])
                terms.append(code.arithmetic("multiply", rows, code.repeated(weight, k)) if weight else rows)
            sums.append(reduce(partial(code.arithmetic, "add"), terms))
        return code.transposed(sums)

    def _offsets(self, instruction: Instruction, here: str) -> list[str]:
        """Those of each lane's row, in bytes, if a row were one number."""
        code, slot = self.code, self._slots[instruction.args[0]] * self._chunk
        return [code.load(code.at(here, slot + lane), f"i{code.bits}") for lane in range(code.lanes)]

    def _addresses(self, quad: Quad, offsets: list[str]) -> list[str]:
        code, (table, stride) = self.code, self._quads.place(quad)
        return [code(f"getelementptr [{stride} x i8], ptr {table}, i{code.bits} {offset}") for offset in offsets]

    def _assign_slots(self) -> tuple[dict[Instruction, int], int]:
        """A place for each value that outlives its stretch, and the number of places."""
        slots: dict[Instruction, int] = {}
        free: list[int] = []
        count = 0
        for number, stretch in enumerate(self.instructions.stretches):
            for instruction in (instruction for instruction in stretch if instruction.last_use > number):
                slots[instruction], count = (free.pop(), count) if free else (count, count + 1)
            read = dict.fromkeys(arg for instruction in stretch for arg in instruction.args if arg.op not in FREE)
            free += [slots[arg] for arg in read if arg.stretch < arg.last_use == number]
        return slots, count
