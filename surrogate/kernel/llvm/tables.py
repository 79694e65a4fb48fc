"""The code for a query as a whole: each of its arrays is computed into the scratch memory by a loop of its own."""

import math
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import ELEMENTWISE, Symbol, is_tiled, shortened
from surrogate.kernel.llvm.elementary import Elementary
from surrogate.kernel.llvm.vectors import Code

ACCUMULATORS = 12  # vectors of a matrix product that are summed side by side
ROWS = 4  # the fewest among which they are shared, if there are so many
LARGE = 2**15  # A constant matrix of so many entries takes longer to read than to multiply by.


class Strip(NamedTuple):
    """Some columns of a product's right operand, of which `height` rows from the `first` on are stored."""

    pointer: str
    first: str | int
    height: int
    stride: int
    is_halved: bool = False  # whether two vectors share the memory of one, as bfloat16

    def line(self, code: Code, pointer: str, span: int) -> dict[int, str]:
        """The vectors of one row, by their columns."""
        columns = range(0, span, code.lanes)
        if not self.is_halved:
            return {column: code.load(code.at(pointer, column)) for column in columns}
        return {
            each: code.load_halves(code.at(pointer, k // 2 * code.lanes), k % 2 > 0) for k, each in enumerate(columns)
        }


class Tables:
    """Loops run over whole vectors, so they read and write a little past an array's end. The memory allows for it."""

    def __init__(self, code: Code, function: Function) -> None:
        self.code, self.apply = code, Elementary(code)
        self.scratch = self._filled = 0
        self.constants: list[np.ndarray] = []
        self._overread = code.lanes
        self._homes: dict[Symbol, tuple[str, int]] = {}
        # A step that only one other elementwise step uses is computed inside that one's loop.
        uses = Counter([*function.results.values(), *(arg for node in function.nodes for arg in set(node.args))])
        self._inlined = {
            arg
            for node in function.nodes
            if node.op in ELEMENTWISE and not node.varying
            for arg in node.args
            if arg.op in ELEMENTWISE and uses[arg] == 1 and arg.size == node.size
        }

    def memory(self) -> tuple[np.ndarray, int]:
        """The constants, and the size of the scratch memory."""
        margin = np.zeros(self._overread, self.code.dtype)
        return np.concatenate([*self.constants, margin]), self.scratch + self._overread

    def reserve(self, size: int) -> int:
        start, self.scratch = self.scratch, self.scratch + self._padded(size)
        return start

    def pointer(self, node: Symbol, *offsets: str | int) -> str:
        if node.op == "part":
            return self.pointer(node.args[0], node.detail, *offsets)
        if node not in self._homes and node.op == "constant":
            self._homes[node] = self._stored(node.array)
        elif node not in self._homes:
            self._homes[node] = "%scratch", self.reserve(node.size + self._overrun(node))
        return self.code.at(*self._homes[node], *offsets)

    def _stored(self, array: np.ndarray) -> tuple[str, int]:
        start = self._filled
        with np.errstate(over="ignore"):
            self.constants.append(np.pad(array.astype(self.code.dtype), (0, self._padded(array.size) - array.size)))
        self._filled += len(self.constants[-1])
        return "%constants", start

    def entry(self, node: Symbol, index: int = 0) -> str:
        """One entry, in every lane."""
        if node.op == "constant":
            return self.code.number(node.array[index])
        return self.code.load_splat(self.pointer(node, index))

    def compute(self, node: Symbol) -> None:
        if node.op in ELEMENTWISE and node not in self._inlined:
            with self.code.loop(node.size, self.code.lanes) as loop:
                self.code.store(self.pointer(node, loop.index), self._formula(node, loop.index))
        elif node.op in ("place", "total", "transpose", "matmul"):
            getattr(self, f"_{node.op}")(node)

    def _formula(self, node: Symbol, index: str) -> str:
        operands = {
            arg: self._formula(arg, index) if arg in self._inlined else self._vector(arg, index)
            for arg in dict.fromkeys(node.args)
        }
        return self.apply(node.op, *(operands[arg] for arg in node.args))

    def _vector(self, node: Symbol, index: str) -> str:
        return self.entry(node) if node.size == 1 else self.code.load(self.pointer(node, index))

    def _masked(self, node: Symbol, index: str) -> str:
        return self.code.select(self.code.before(node.size, index), self._vector(node, index), "zeroinitializer")

    def _place(self, node: Symbol) -> None:
        code = self.code
        if is_tiled(node):
            for start, arg in zip(node.detail, node.args, strict=True):
                code.copy(self.pointer(node, start), self.pointer(arg), arg.size)
            return
        code.clear(self.pointer(node), node.size)
        for start, arg in zip(node.detail, node.args, strict=True):
            with code.loop(arg.size, code.lanes) as loop:
                code.accumulate(self.pointer(node, start, loop.index), self._masked(arg, loop.index))

    def _total(self, node: Symbol) -> None:
        code, (x,) = self.code, node.args
        with code.loop(x.size, code.lanes, carried=["zeroinitializer"]) as loop:
            loop.carried = [self.apply("add", loop.carried[0], self._masked(x, loop.index))]
        code.store(self.pointer(node), code.sum_of_lanes(loop.carried[0]))

    def _transpose(self, node: Symbol) -> None:
        code, (batch, rows, columns) = self.code, node.detail
        with code.loop(batch * rows * columns, rows * columns) as b, code.loop(rows) as r, code.loop(columns) as c:
            source = self.pointer(node.args[0], b.index, code.whole("mul", r.index, columns), c.index)
            target = self.pointer(node, b.index, code.whole("mul", c.index, rows), r.index)
            code.store(target, code.load(source, code.real), code.real)

    def _matmul(self, node: Symbol) -> None:
        """Strips of columns go from last to first, so what a row writes past its end is later written over."""
        code, (batch, rows, inner, columns), (a, b) = self.code, node.detail, node.args
        depth, span = self._block(node)
        self._overread, strips = max(self._overread, span), math.ceil(columns / span)
        with code.loop(strips) as count:
            strip = code.whole("sub", strips - 1, count.index)
            column = code.whole("mul", strip, span)
            if b.op == "constant" and batch == 1:
                right = self._strip(b, inner, span, strip)
            else:
                right = Strip(self.pointer(b, column), 0, inner, columns)
            with code.loop(batch) as matrix, code.loop(rows, depth) as block:
                # The last block may overlap the one before.
                is_whole = code.whole("icmp slt", block.index, rows - depth)
                row = code(f"select i1 {is_whole}, i64 {block.index}, i64 {rows - depth}")
                row = code.whole("add", row, code.whole("mul", matrix.index, rows))
                left = self.pointer(a, code.whole("mul", row, inner), right.first)
                lines = code.at(right.pointer, code.whole("mul", matrix.index, inner * columns))
                places = list(product(range(depth), range(0, span, code.lanes)))
                with code.loop(right.height, carried=["zeroinitializer"] * len(places)) as k:
                    line = code.at(lines, code.whole("mul", k.index, right.stride))
                    factors = [code.load_splat(code.at(left, k.index, down * inner)) for down in range(depth)]
                    terms = right.line(code, line, span)
                    products = [self.apply("multiply", factors[down], terms[offset]) for down, offset in places]
                    k.carried = [self.apply("add", *pair) for pair in zip(k.carried, products, strict=True)]
                target = self.pointer(node, code.whole("mul", row, columns), column)
                for (down, offset), vector in zip(places, k.carried, strict=True):
                    code.store(code.at(target, down * columns + offset), vector)

    def _strip(self, b: Symbol, inner: int, span: int, strip: str) -> Strip:
        """Those of a constant matrix are stored one after another, without the zeros above and below a band."""
        code, matrix = self.code, b.array.reshape(inner, -1)
        strips = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % span))).reshape(inner, -1, span).swapaxes(0, 1)
        used = np.count_nonzero(strips, axis=2) > 0
        height = int((inner - used[:, ::-1].argmax(1) - used.argmax(1)).max())
        firsts = np.minimum(used.argmax(1), inner - height)
        packed = np.ravel([each[first : first + height] for each, first in zip(strips, firsts, strict=True)])
        if code.bits == 32 and packed.size >= LARGE and np.array_equal(shortened(packed), packed):
            vectors = packed.astype(np.float32).view(np.uint32).reshape(-1, span // code.lanes, code.lanes)
            vectors = np.pad(vectors, [(0, 0), (0, span // code.lanes % 2), (0, 0)])
            pairs = (vectors[:, ::2] | vectors[:, 1::2] >> 16).view(np.float32)
            start = code.at(*self._stored(pairs.ravel()), code.whole("mul", strip, height * pairs[0].size))
            found = Strip(start, 0, height, pairs[0].size, is_halved=True)
        else:
            found = Strip(self.pointer(b.scope.lift(packed), code.whole("mul", strip, height * span)), 0, height, span)
        if height == inner:
            return found
        first = code.load(self.pointer(b.scope.lift(firsts), strip), code.real)
        return found._replace(first=code(f"fptosi {code.real} {first} to i64"))

    def _block(self, node: Symbol) -> tuple[int, int]:
        """The rows and the columns of a matrix product that are summed side by side. Rows share what they load."""
        _, rows, _, columns = node.detail
        vectors, most = math.ceil(columns / self.code.lanes), ACCUMULATORS // min(rows, ROWS)
        vectors = math.ceil(vectors / math.ceil(vectors / most))
        blocks = math.ceil(rows / (ACCUMULATORS // vectors))
        return math.ceil(rows / blocks), vectors * self.code.lanes

    def _overrun(self, node: Symbol) -> int:
        return self._block(node)[1] if node.op == "matmul" else self.code.lanes * (node.op == "place")

    def _padded(self, size: int) -> int:
        return size + -size % self.code.lanes
