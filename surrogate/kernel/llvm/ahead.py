"""Doing a large matrix product for several queries at once, ahead of their other work.

A matrix that does not fit the first cache takes longer to read than to multiply by, and so it is read once for all of
them. Each sum keeps its order, so a query's results are the same to the bit in any batch.
"""

from collections.abc import Sequence

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm.tables import LARGE, ROWS, Tables


def largest_product(tables: Sequence[Symbol]) -> Symbol | None:
    """Among those of a vector with a large constant matrix. One that is `shortened` is quick enough to read."""
    products = [node for node in tables if node.op == "matmul" and node.detail[:2] == (1, 1)]
    matrices = {node: node.args[1].array for node in products if node.args[1].op == "constant"}
    large = [node for node, each in matrices.items() if each.size >= LARGE and (s.shortened(each) != each).any()]
    return max(large, key=lambda node: node.args[1].size, default=None)


class Ahead:
    """For up to `ROWS` queries, the `product` and the `nodes` before it. What nothing else needs is `done`."""

    def __init__(self, tables: Tables, function: Function, product: Symbol) -> None:
        self.tables, self.product = tables, product
        vector, matrix = product.args
        self.nodes = s.ancestry([vector])
        self._vectors = function.scope.make("input", (), ROWS * vector.size, "ahead", False)
        self._products = s.matmul(self._vectors, matrix, vector.size)
        needed = set(function.results.values())
        for node in reversed(function.nodes):
            if node in needed and node is not product:
                needed.update(node.args)
        self.done = set(function.nodes) - needed | {product}

    def keep(self, row: str) -> None:
        """Take a query's vector, once its `nodes` have been computed."""
        vector = self.product.args[0]
        self.tables.code.copy(self._row(self._vectors, row), self.tables.pointer(vector), vector.size)

    def multiply(self, total: str) -> None:
        """If a call has a `total` of one query, that has a product of its own, which is faster than idle rows."""
        code, tables = self.tables.code, self.tables
        with code.only_if(code.whole("icmp eq", total, 1)):
            tables.compute(self.product)
            code.copy(tables.pointer(self._products), tables.pointer(self.product), self.product.size)
        with code.only_if(code.whole("icmp ne", total, 1)):
            tables.compute(self._products)

    def fetch(self, row: str) -> None:
        """Put a query's product where its other code expects it."""
        self.tables.code.copy(self.tables.pointer(self.product), self._row(self._products, row), self.product.size)

    def _row(self, node: Symbol, row: str) -> str:
        return self.tables.pointer(node, self.tables.code.whole("mul", row, node.size // ROWS))
