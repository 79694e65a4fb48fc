"""The part of a graph that depends on (t, A) alone: the range check, the window, and the flow's coefficients."""

import math
from collections.abc import Callable
from operator import attrgetter

import numpy as np
import torch
from onnx import TensorProto
from torch import Tensor

from training.export.symbols import Graph, Symbol, integers
from training.flow.marching import Marching, Window


class Query:
    """Scalars have shape (1,), and `coefficients` (1, size). `poison` is NaN for a query out of range, and else 0."""

    def __init__(self, graph: Graph, model: Marching) -> None:
        self.graph, self.model, problem = graph, model, model.problem
        self.poison = graph.constant([0.0])
        self.t = self._checked("t", problem.final_time)
        largest = problem.max_amplitude
        self.A = graph.constant([problem.fixed_amplitude]) if largest is None else self._checked("A", largest)
        passed = self.t.op("Greater", [-1.0, *model.edges[1:-1]]).op("Cast", to=TensorProto.INT64)
        self._count = passed.op("ReduceSum")  # the windows that have begun
        self.coefficients = self.current(attrgetter("network.value")) if model.design.dense else self._increments()

    def current(self, get: Callable[[Window], Tensor | float]) -> Symbol:
        """A quantity of the window that holds t, with a leading axis of length 1."""
        return self._stacked(get, lambda: self._count - integers([1]))

    def begun(self, get: Callable[[Window], Tensor | float]) -> Symbol:
        """A quantity of each window that has begun by t, so that later windows cost nothing."""
        return self._stacked(get, lambda: integers([0]))

    def inputs(self, tau: Symbol) -> Symbol:
        """The networks' inputs (windows, 1, count), from tau (windows, 1, 1)."""
        inputs = self.model.windows[0].inputs
        if inputs.amplitudes is None:
            return 2 * tau - 1
        least, most, gain, offset = inputs.amplitude_map()
        a = gain * (inputs.knee + self.A.clip(least, most)).op("Log") + offset
        return (2 * tau - 1) * [1.0, 0.0] + a * [0.0, 1.0]

    def tau(self, select: Callable[[Callable[[Window], float]], Symbol]) -> Symbol:
        """How far t is through the selected windows, from 0 to 1."""
        shares = (self.t - select(attrgetter("start"))) / select(lambda window: window.end - window.start)
        return shares.clip(0, 1).reshape(-1, 1, 1)

    def _increments(self) -> Symbol:
        tau = self.tau(self.begun)
        hidden = self.inputs(tau)
        for name in ("first", "second"):
            weight = self.begun(attrgetter(f"network.hidden.{name}.weight.T"))
            bias = self.begun(attrgetter(f"network.hidden.{name}.bias")).op("Unsqueeze", integers([1]))
            hidden = (hidden @ weight + bias).swish()
        size = sum(self.model.windows[0].flow.sizes[:-1])  # without the circulation's
        output = self.begun(lambda window: window.get_parameter("network.output")[:, :size])
        return (tau * hidden).reshape(1, -1) @ output.reshape(-1, size)

    def _stacked(self, get: Callable[[Window], Tensor | float], first: Callable[[], object]) -> Symbol:
        values = np.stack([torch.as_tensor(get(window)).detach().numpy() for window in self.model.windows])
        stack = self.graph.constant(values)
        return stack.op("Slice", first(), self._count, integers([0])) if len(values) > 1 else stack

    def _checked(self, name: str, largest: float) -> Symbol:
        """An input, replaced by 0 when out of range so that no table is read past its end."""
        value = self.graph.input(name, [1])
        valid = value.op("GreaterOrEqual", 0).op("And", value.op("LessOrEqual", largest))
        self.poison = valid.op("Where", self.poison, math.nan)
        return valid.op("Where", value, 0)
