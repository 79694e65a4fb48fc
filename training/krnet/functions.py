"""The KRnet's functions on tensors. A slice is one query, and its points have the shape (slices, n, d)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.krnet import KRnet
from surrogate.krnet.layers.layer import Point
from training.krnet.tensors import OnTensors


class Slices(NamedTuple):
    """One row for each slice: its time and parameters, the KRnet's coefficients, and their rates of change."""

    query: Tensor
    value: Tensor
    rate: Tensor

    def detach(self) -> "Slices":
        return Slices(*(part.detach() for part in self))


class TensorFunctions:
    """Each takes points and then the three parts of a `Slices`, and gives a list of tensors."""

    def __init__(self, architecture: Architecture, compiled: bool = False) -> None:
        self.architecture, self.compiled, self.dim = architecture, compiled, architecture.problem.dim

    @cached_property
    def forward(self) -> OnTensors:
        return self._make(self.dim, lambda krnet, z, value, _: [krnet.forward(z, value)])

    @cached_property
    def sample(self) -> OnTensors:
        return self._make(
            self.architecture.typical.prior.noise_dim, lambda krnet, z, value, _: [krnet.sample(z, value)]
        )

    @cached_property
    def log_prob(self) -> OnTensors:
        return self._make(self.dim, lambda krnet, x, value, _: [[krnet.log_prob(x, value)]])

    @cached_property
    def motion(self) -> OnTensors:
        def results(krnet: KRnet, x: Point, value: Symbol, rate: Symbol) -> list[list[Value]]:
            log_prob, score, velocity = krnet.motion(x, value, rate)
            return [[log_prob], score, velocity]

        return self._make(self.dim, results)

    @cached_property
    def jacobian(self) -> OnTensors:
        """The columns of dz/dx."""
        return self._make(
            self.dim, lambda krnet, x, value, _: calculus.tangents(krnet.inverse(x, value)[0], calculus.axes(x))
        )

    def _make(self, columns: int, results: Callable[[KRnet, Point, Symbol, Symbol], list[list[Value]]]) -> OnTensors:
        scope = s.Scope()
        rows, query = scope.input("rows", columns, varying=True), self.architecture.query(scope)
        value, rate = (scope.input(name, self.architecture.typical.size) for name in ("value", "rate"))
        found = results(self.architecture.krnet(query), s.split(rows), value, rate)
        return OnTensors(Function(scope, {str(k): s.join(each) for k, each in enumerate(found)}), self.compiled)
