"""Symbols with named inputs and results: what is interpreted, compiled or exported."""

from collections.abc import Mapping, Sequence

from surrogate.kernel.language import calculus
from surrogate.kernel.language.symbols import Scope, Symbol, Value, ancestry, is_number


class Function:
    """It is evaluated for a batch of queries. The array of a symbol is (*batch, size), or (*batch, n, size) if it
    varies over a query's n points. The batch axes of the inputs broadcast together."""

    def __init__(self, scope: Scope, results: Mapping[str, Value]) -> None:
        self.scope, self.inputs = scope, dict(scope.inputs)
        self.results = {name: scope.lift(result) for name, result in results.items()}
        self.nodes = ancestry(self.results.values())

    def backward(self, names: Sequence[str]) -> "Function":
        """The function from the inputs, and then a weight for each result, to the gradients in the named inputs."""
        weights: dict[Symbol, Value] = {}
        for name, result in self.results.items():
            weight = self.scope.input(f"d {name}", result.size, result.varying)
            weights[result] = weights.get(result, 0.0) + weight
        gradients = zip(names, calculus.adjoints(weights, [self.inputs[name] for name in names]), strict=True)
        return Function(self.scope, {name: gradient for name, gradient in gradients if not is_number(gradient, 0)})
