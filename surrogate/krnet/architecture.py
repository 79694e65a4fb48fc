"""A whole model but for the values of its weights, and the symbols of one query to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import network
from surrogate.krnet.design import Design
from surrogate.krnet.krnet import KRnet
from surrogate.krnet.layers.coupling import DenseCoupling
from surrogate.krnet.layers.stretch import Stretch
from surrogate.krnet.network import Shapes, Weights
from surrogate.physics import shaping
from surrogate.physics.parameters import Parameters
from surrogate.physics.problem import Problem


@dataclass(frozen=True)
class Architecture:
    """`edges` are those of the windows. A query is a sequence of the time and then the parameters, in their order."""

    problem: Problem
    design: Design
    edges: tuple[float, ...]

    @cached_property
    def _parameters(self) -> Parameters:
        return self.problem.parameters

    @cached_property
    def typical(self) -> KRnet:
        """The KRnet of some query, for what all have in common."""
        return self.krnet([self.edges[-1], *self._parameters.typical().values()])

    @cached_property
    def shapes(self) -> Shapes:
        """Those of one window's weights."""
        if not self.design.dense:
            inputs = self.design.inputs(self.problem)
            return network.shapes(len(inputs) + inputs.derived, self.design.width, self.typical.size, self.design.depth)
        dense = {k: layer for k, layer in enumerate(self.typical.layers) if isinstance(layer, DenseCoupling)}
        shapes = {
            f"flow._layers.{k}.{name}": shape for k, layer in dense.items() for name, shape in layer.shapes.items()
        }
        return shapes | {"network.value": (self.typical.size - sum(layer.size for layer in dense.values()),)}

    @property
    def perceptrons(self) -> int:
        """One for any opening, and one for each window."""
        return self.design.opening + len(self.edges) - 1

    def query(self, scope: s.Scope) -> list[Value]:
        """A query as one input of a function."""
        return s.split(scope.input("query", 1 + len(self._parameters)))

    def member(self, query: Sequence[Value]) -> Problem:
        return self.problem.at(dict(zip(self._parameters, query[1:], strict=True)))

    def krnet(self, query: Sequence[Value], tabulated: bool = False) -> KRnet:
        t, values = query[0], self._values(query)
        tau = s.total(network.current(self.edges, t) * network.progress(self.edges, t))
        inputs = s.join([2 * tau - 1, *self.design.inputs(self.problem)(values)])
        krnet = self.design.build(self.problem, values, t, inputs, tabulated)
        held, asked = self.problem.at(values), self.member(query)
        if not (self.design.stretch_from and held.flow and asked.flow):
            return krnet
        excess = (asked.flow.A - held.flow.A) / s.maximum(held.flow.A, self.problem.strongest_amplitude)
        stretch = Stretch(held.flow, t, excess, held.classical.start.centroid[0], self.design.stretch_from / 11)
        return KRnet(krnet.prior, [stretch, *krnet.layers], krnet.splines, krnet.circulation, krnet.side)

    def coefficients(self, query: Sequence[Value], weights: Weights) -> Value:
        """The paper's windows each start afresh, so there the coefficients are the weights of the one that holds t."""
        t = query[0]
        if not self.design.dense:
            inputs = self.design.inputs(self.problem)(self._values(query))
            edges = [float(self.design.time(edge)) for edge in self.edges]
            progress = network.progress(edges, self.design.time(t))
            if self.design.opening:
                progress, weights = s.join([1.0, progress]), self._blinkered(weights)
            return network.increments(weights, progress, self.perceptrons, inputs)
        chosen, count = network.current(self.edges, t), len(self.edges) - 1
        own = {name: stack if count == 1 else s.matmul(chosen, stack, count) for name, stack in weights.items()}
        biases = iter(s.split(own["network.value"], 2 * self.problem.dim))
        parts = []
        for k, layer in enumerate(self.typical.layers):
            if isinstance(layer, DenseCoupling):
                parts += [own[f"flow._layers.{k}.{name}"] for name in layer.shapes]
            else:
                parts.append(next(biases))
        return s.join(parts)

    def _blinkered(self, weights: Weights) -> Weights:
        """The opening sees only the parameters that bear on the start, so that no other can change it."""
        name = "network.hidden.first.weight"
        seen = np.ones((self.perceptrons, *self.shapes[name]))
        inputs = self.design.inputs(self.problem)
        seen[0, :, 1:] = [shaping.shapes(self.problem, key) for key in inputs] + [False] * inputs.derived
        return {**weights, name: weights[name] * seen.ravel()}

    def _values(self, query: Sequence[Value]) -> dict[str, Value]:
        """The parameters as the KRnet sees them: past its trained range, A stops where A t reaches `stretch_from`."""
        values = dict(zip(self._parameters, query[1:], strict=True))
        if self.design.stretch_from and (A := self._parameters.at_key("flow", "A")):
            soonest = self.design.stretch_from / A.allowed[1]
            most = s.maximum(self.design.stretch_from / s.maximum(query[0], soonest), A.range[1])
            values[A.name] = s.minimum(values[A.name], most)
        return values
