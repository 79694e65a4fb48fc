"""The flow's functions on tensors. A slice is one query, and its points have the shape (slices, n, d)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from surrogate.flow.krnet import KRnet
from surrogate.flow.layer import Point
from surrogate.flow.plan import Plan
from surrogate.kernel import symbols as s
from surrogate.kernel.function import Function
from surrogate.kernel.symbols import Symbol, Value
from training.flow.tensors import OnTensors


class Setting(NamedTuple):
    """One row for each slice: its time and parameters, the flow's coefficients, and their rates of change."""

    query: Tensor
    value: Tensor
    rate: Tensor

    def detach(self) -> "Setting":
        return Setting(*(part.detach() for part in self))


class Calls:
    """Each takes points and then the three parts of a `Setting`, and gives a list of tensors."""

    def __init__(self, plan: Plan, compiled: bool = False) -> None:
        self.plan, self.compiled, self.dim = plan, compiled, plan.problem.dim

    @cached_property
    def forward(self) -> OnTensors:
        return self._make(self.dim, lambda flow, z, value, _: [flow.forward(z, value)])

    @cached_property
    def sample(self) -> OnTensors:
        return self._make(self.plan.typical.prior.noise_dim, lambda flow, z, value, _: [flow.sample(z, value)])

    @cached_property
    def log_prob(self) -> OnTensors:
        return self._make(self.dim, lambda flow, x, value, _: [[flow.log_prob(x, value)]])

    @cached_property
    def motion(self) -> OnTensors:
        def results(flow: KRnet, x: Point, value: Symbol, rate: Symbol) -> list[list[Value]]:
            log_prob, score, velocity = flow.motion(x, value, rate)
            return [[log_prob], score, velocity]

        return self._make(self.dim, results)

    def _make(self, columns: int, results: Callable[[KRnet, Point, Symbol, Symbol], list[list[Value]]]) -> OnTensors:
        scope = s.Scope()
        rows, query = scope.input("rows", columns, varying=True), self.plan.query(scope)
        value, rate = (scope.input(name, self.plan.typical.size) for name in ("value", "rate"))
        found = results(self.plan.flow(query), s.split(rows), value, rate)
        return OnTensors(Function(scope, {str(k): s.join(each) for k, each in enumerate(found)}), self.compiled)
