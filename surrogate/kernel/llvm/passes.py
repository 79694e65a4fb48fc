"""The order of a query's work. Points that depend on a sum over the points need a further pass over them."""

from typing import NamedTuple

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol

SUMS = ("pool", "scatter")


class Pass(NamedTuple):
    """First the query's `tables`, and then the `points`' values and sums, which end in the varying `results`."""

    tables: list[Symbol]
    points: list[Symbol]
    results: dict[str, Symbol]


def passes(function: Function) -> list[Pass]:
    """No point's value is kept from one pass to the next: it is computed again."""
    waits: dict[Symbol, int] = {}  # for how many passes to end
    for node in function.nodes:
        waits[node] = max((waits[arg] for arg in node.args), default=0) + (node.op in SUMS)
    found = []
    for number in range(max(waits.values(), default=0) + 1):
        tables = [node for node in function.nodes if not node.varying and waits[node] == number]
        results = {name: node for name, node in function.results.items() if node.varying and waits[node] == number}
        needed = {node for node in function.nodes if node.op in SUMS and waits[node] == number + 1}
        needed.update(results.values())
        for node in reversed(function.nodes):
            if node in needed:
                needed.update(arg for arg in node.args if arg.varying)
        found.append(Pass(tables, [node for node in function.nodes if node in needed], results))
    return found
