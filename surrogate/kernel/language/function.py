"""Symbols with named inputs and results: what is interpreted, compiled or exported."""

from collections.abc import Mapping, Sequence

from surrogate.kernel.language import calculus
from surrogate.kernel.language.symbols import Scope, Symbol, Value, ancestry, is_number

SHOWN = 4  # entries of a constant, in a listing


class Function:
    """It is evaluated for a batch of queries. The array of a symbol is (*batch, size), or (*batch, n, size) if it
    varies over a query's n points. The batch axes of the inputs broadcast together."""

    def __init__(self, scope: Scope, results: Mapping[str, Value]) -> None:
        self.scope, self.inputs = scope, dict(scope.inputs)
        self.results = {name: scope.lift(result) for name, result in results.items()}
        self.nodes = ancestry(self.results.values())

    def __str__(self) -> str:
        """The program, one operation to a line. The shape of a point's value begins with n."""
        names = {node: f"v{k}" for k, node in enumerate(self.nodes)}
        lines = []
        for node in self.nodes:
            shape = f"[n, {node.size}]" if node.varying else f"[{node.size}]"
            operands = [names[arg] for arg in node.args] + _details(node)
            lines.append(f"{names[node]} {shape} = {node.op}({', '.join(operands)})")
        return "\n".join(lines + [f"{name} = {names[node]}" for name, node in self.results.items()])

    def backward(self, names: Sequence[str]) -> "Function":
        """The function from the inputs, and then a weight for each result, to the gradients in the named inputs."""
        weights: dict[Symbol, Value] = {}
        for name, result in self.results.items():
            weight = self.scope.input(f"d {name}", result.size, result.varying)
            weights[result] = weights.get(result, 0.0) + weight
        gradients = zip(names, calculus.adjoints(weights, [self.inputs[name] for name in names]), strict=True)
        return Function(self.scope, {name: gradient for name, gradient in gradients if not is_number(gradient, 0)})


def _details(node: Symbol) -> list[str]:
    if node.op == "constant":
        return [f"{number:g}" for number in node.array[:SHOWN]] + ["..."] * (node.size > SHOWN)
    return [] if node.detail is None else [repr(node.detail)]
