"""The work on one point as a list of instructions on single numbers, cut into stretches that each become one loop.

A point passes through a long chain of look-ups, each of which waits for the last. A short loop over many points
lets the processor work on several at once, and keeps the compiler's time linear in the number of instructions.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, groupby
from operator import attrgetter
from typing import Any, NamedTuple

from surrogate.kernel.language.symbols import ELEMENTWISE, Symbol
from surrogate.kernel.llvm.blends import Blend, Blends, Quad
from surrogate.kernel.llvm.elementary import SERIES
from surrogate.kernel.llvm.quads import table_rows

STRETCH = 70  # instructions, roughly
CHAIN = 10  # of those that wait for one another. A processor looks only so far ahead for the next points' work.
SKIP = 16  # the fewest that repay a loop of their own, which some queries skip
FREE = ("entry", "column")  # instructions that are done afresh by each stretch that needs them
_COSTS = {"look_up": 24, "scatter": 40, "pool": 4} | dict.fromkeys(SERIES, 18)

_DELAYS = {"look_up": 8, "lane": 0, "divide": 4, "sqrt": 5} | dict.fromkeys(SERIES, 14)
_JOINED = ("lane", "add", "subtract")  # They stay with what comes before, which may become one instruction with them.


class Guard(NamedTuple):
    """The queries for which a < b, or else the others. Each side is an entry of one of the query's arrays."""

    a: "Instruction"
    b: "Instruction"
    is_less: bool


@dataclass(eq=False)
class Instruction:
    op: str
    args: tuple["Instruction", ...] = ()
    detail: Any = None
    stretch: int = -1
    chain: int = 0  # the cost of the longest way to it within its stretch
    last_use: int = -1  # the last stretch that reads it
    guard: Guard | None = None  # the only queries that need it


class Instructions:
    """Those of one pass over the points, which computes `nodes` and writes `results`.

    A look-up in a table of up to `held` entries permutes registers, and any other loads a row of a quad for each point.
    """

    def __init__(self, nodes: Sequence[Symbol], results: Mapping[str, Symbol], held: int) -> None:
        self.stretches: list[list[Instruction]] = [[]]
        self._cost = 0
        self._known: dict[tuple[Any, ...], Instruction] = {}
        blends = Blends(nodes, results.values(), held)
        nodes = [node for node in nodes if node not in blends.absorbed]
        self._blended: dict[Symbol, list[Instruction]] = defaultdict(list)  # what a sum has so far
        families = defaultdict(list)
        for node in nodes:
            if node.op == "scatter" or (node.op == "take" and table_rows(node) > held):
                families[node.op, node.args[1], table_rows(node)].append(node)
        self.quads: list[Quad] = [
            tuple(family[k : k + 4]) for family in families.values() for k in range(0, len(family), 4)
        ]
        self._quad = {node: quad for quad in self.quads for node in quad}
        self.quads += [quad for blend in blends.found for quad in blend.quads]
        # A blend is done as soon as it can be, so that its weights need not be kept.
        order, ready = {node: k for k, node in enumerate(nodes)}, defaultdict(list)
        for blend in blends.found:
            needs = blend.quads[0][0].args[1], *blend.weights
            ready[max(needs, key=lambda node: order.get(node, -1))].append(blend)
        # Likewise, a term joins such a sum at once.
        joins: dict[Symbol, list[Symbol]] = defaultdict(list)
        self._others: dict[Symbol, list[Symbol]] = {}
        for total, terms in blends.others.items():
            self._others[total] = []
            for term in terms:
                if term.varying and term in order:
                    joins[term].append(total)
                else:
                    self._others[total].append(term)
        for node in nodes:
            self._visit(node)
            for total in joins[node]:
                self._join(total, self._entry(node, 0))
            for blend in ready[node]:
                self._blend(blend)
        for name, node in results.items():
            self._add("result", tuple(self._entry(node, k) for k in range(node.size)), name)
        self._set_guards()
        self._split_at_guards()

    def _visit(self, node: Symbol) -> None:
        """Look-ups and the entries of arrays wait until they are needed, so that few are held at once."""
        if node.op == "pool":
            for k in range(node.size):
                self._add("pool", (self._entry(node.args[0], k),), (node, k))
        elif node.op == "scatter" and node is (quad := self._quad[node])[-1]:
            self._add("scatter", (self._row(node), *(self._entry(each.args[0], 0) for each in quad)), quad)
        elif node.varying and node.size == 1 and node.op != "take":
            self._entry(node, 0)

    def _blend(self, blend: Blend) -> None:
        weights = [self._entry(weight, 0) for weight in blend.weights]
        four = self._add("look_up", (self._row(blend.quads[0][0]), *weights), blend.quads)
        lanes = [self._add("lane", (four,), lane) for lane in range(len(blend.sums))]
        for total, lane in zip(blend.sums, lanes, strict=True):
            self._join(total, lane)

    def _join(self, total: Symbol, term: Instruction) -> None:
        self._blended[total] = [reduce(self._sum, self._blended[total], term)]

    def _entry(self, node: Symbol, k: int) -> Instruction:
        key = node, k if node.size > 1 else 0
        if key not in self._known:
            self._known[key] = self._compute(*key)
        return self._known[key]

    def _compute(self, node: Symbol, k: int) -> Instruction:
        if not node.varying or node.op == "input":
            return Instruction("column" if node.varying else "entry", (), (node, k))
        if node in self._others:
            return reduce(self._sum, chain(self._blended[node], (self._entry(x, 0) for x in self._others[node])))
        x = node.args[0]
        if node.op in ELEMENTWISE:
            return self._add(node.op, tuple(self._entry(arg, k) for arg in node.args))
        match node.op:
            case "part":
                return self._entry(x, node.detail + k)
            case "place":
                pieces = zip(node.detail, node.args, strict=True)
                terms = [self._entry(arg, k - start) for start, arg in pieces if 0 <= k - start < arg.size]
                return reduce(self._sum, terms) if terms else self._entry(node.scope.lift(0.0), 0)
            case "total":
                return reduce(self._sum, (self._entry(x, j) for j in range(x.size)))
            case "transpose":
                _, rows, columns = node.detail
                return self._entry(x, k - k % (rows * columns) + k % rows * columns + k // rows % columns)
            case "matmul":
                _, rows, inner, columns = node.detail
                left, right = k // columns * inner, k // (rows * columns) * inner * columns + k % columns
                pairs = (
                    (self._entry(x, left + j), self._entry(node.args[1], right + j * columns)) for j in range(inner)
                )
                return reduce(self._sum, (self._add("multiply", pair) for pair in pairs))
        if node not in self._quad:
            return self._add("permute", (self._row(node, "place"),), x)
        quad = self._quad[node]
        four = self._add("look_up", (self._row(node),), (quad,))
        for lane, each in enumerate(quad):
            self._known[each, 0] = self._add("lane", (four,), lane)
        return self._known[node, 0]

    def _row(self, node: Symbol, op: str = "row") -> Instruction:
        key = op, node.args[1], table_rows(node)
        if key not in self._known:
            self._known[key] = self._add(op, (self._entry(node.args[1], 0),), table_rows(node))
        return self._known[key]

    def _sum(self, a: Instruction, b: Instruction) -> Instruction:
        return self._add("add", (a, b))

    def _add(self, op: str, args: tuple[Instruction, ...], detail: Any = None) -> Instruction:
        """Rows are read back from memory one lane at a time, so an earlier stretch must have written them."""
        waits = op in ("look_up", "scatter") and args[0].stretch == len(self.stretches) - 1
        if waits or ((self._cost > STRETCH or self._chain(args) > CHAIN) and op not in _JOINED):
            self.stretches.append([])
            self._cost = 0
        chain = self._chain(args) + _DELAYS.get(op, 1)
        instruction = Instruction(op, args, detail, len(self.stretches) - 1, chain)
        self.stretches[-1].append(instruction)
        self._cost += _cost(instruction)
        return instruction

    def _chain(self, args: tuple[Instruction, ...]) -> int:
        return max((arg.chain for arg in args if arg.stretch == len(self.stretches) - 1), default=0)

    def _set_guards(self) -> None:
        """Where the query alone chooses between two values, the work that only one of them needs can be skipped."""
        needs: dict[Instruction, set[Guard | None]] = defaultdict(set)
        for instruction in reversed(list(chain(*self.stretches))):
            if len(needs[instruction]) == 1:
                (instruction.guard,) = needs[instruction]
            guards = [instruction.guard] * len(instruction.args)
            if instruction.op == "if_less" and all(side.op == "entry" for side in instruction.args[:2]):
                a, b = instruction.args[:2]
                guards[2:] = Guard(a, b, True), Guard(a, b, False)
            for arg, guard in zip(instruction.args, guards, strict=True):
                needs[arg].add(guard)
        for instruction in chain(*self.stretches):
            if instruction.op == "lane":  # It must stay with its look-up.
                instruction.guard = instruction.args[0].guard

    def _split_at_guards(self) -> None:
        """A guard is dropped, for all of its instructions, if it would cut the work into many short loops."""
        gains: dict[Guard | None, int] = defaultdict(int)
        for guard, run in groupby(chain(*self.stretches), attrgetter("guard")):
            gains[guard] += sum(map(_cost, run)) - SKIP
        for instruction in chain(*self.stretches):
            if gains[instruction.guard] < 0:
                instruction.guard = None
        self.stretches = [list(run) for each in self.stretches for _, run in groupby(each, attrgetter("guard"))]
        for number, stretch in enumerate(self.stretches):
            for instruction in stretch:
                instruction.stretch = number
                for arg in instruction.args:
                    arg.last_use = number


def _cost(instruction: Instruction) -> int:
    return _COSTS.get(instruction.op, 1) * (len(instruction.detail) if instruction.op == "look_up" else 1)
