"""Finding the sums of weighted look-ups that can be done side by side, as those of a spline in two variables can.

A look-up loads a row of four tables for each point, and transposing those rows into vectors costs as much again.
Where four sums have one index and the same weights, the rows are summed as they are, and transposed once.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from surrogate.kernel.language.symbols import Symbol

FEWEST = 3  # With fewer sums, most of each row would be empty, and plain look-ups are faster.

Quad = tuple[Symbol, ...]  # up to four look-ups, or scatters, with one index: their tables are interleaved


class Term(NamedTuple):
    product: Symbol
    weight: Symbol
    take: Symbol


class Blend(NamedTuple):
    """Each of the `sums` gets, for each weight, that weight times its own look-up in the weight's quad."""

    sums: tuple[Symbol, ...]
    weights: tuple[Symbol, ...]
    quads: tuple[Quad, ...]


class Blends:
    """`others` has the remaining terms of each sum in the blends `found`. The `absorbed` symbols need no code.

    Tables of up to `held` entries are read from registers, and so have no part in any.
    """

    def __init__(self, nodes: Sequence[Symbol], results: Iterable[Symbol], held: int) -> None:
        self._held = held
        self._uses = Counter([*results, *(arg for node in nodes for arg in node.args)])
        inner = {arg for node in nodes if _is_sum(node) for arg in node.args if self._is_inner(arg)}
        trees = {node: self._tree(node) for node in nodes if _is_sum(node) and node not in inner}
        self.found: list[Blend] = []
        self.absorbed: set[Symbol] = set()
        for members in self._alike(trees):
            sums, terms = zip(*members, strict=True)
            quads = zip(*([term.take for term in own] for own in terms), strict=True)
            self.found.append(Blend(sums, tuple(term.weight for term in terms[0]), tuple(quads)))
            self.absorbed.update(node for own in terms for term in own for node in (term.product, term.take))
        self.others: dict[Symbol, list[Symbol]] = {}
        for total in dict.fromkeys(total for blend in self.found for total in blend.sums):
            self.absorbed.update(inner.intersection(trees[total]))
            self.others[total] = [node for node in trees[total] if node not in self.absorbed]

    def _alike(self, trees: dict[Symbol, list[Symbol]]) -> Iterator[list[tuple[Symbol, list[Term]]]]:
        """Up to four sums at a time, each with its terms that share their index and weights with the others'."""
        families = defaultdict(list)
        for total, tree in trees.items():
            by_row = defaultdict(list)
            for term in filter(None, map(self._term, tree)):
                table, index = term.take.args
                by_row[index, table.size].append(term)
            for row, terms in by_row.items():
                if len(terms) > 1:
                    families[row, *(term.weight for term in terms)].append((total, terms))
        for family in families.values():
            yield from (family[k : k + 4] for k in range(0, len(family) - FEWEST + 1, 4))

    def _tree(self, total: Symbol) -> list[Symbol]:
        """A sum's terms from left to right, and the partial sums that nothing else uses."""
        found, waiting = [], list(total.args)
        while waiting:
            found.append(node := waiting.pop())
            waiting += node.args if self._is_inner(node) else ()
        return found[::-1]

    def _is_inner(self, node: Symbol) -> bool:
        return _is_sum(node) and self._uses[node] == 1

    def _term(self, node: Symbol) -> Term | None:
        if node.op == "multiply" and self._uses[node] == 1:
            for weight, take in (node.args, node.args[::-1]):
                if take.op == "take" and self._uses[take] == 1 and take.args[0].size > self._held:
                    return Term(node, weight, take)
        return None


def _is_sum(node: Symbol) -> bool:
    return node.op == "add" and node.varying and node.size == 1
