"""Writing an ONNX graph as arithmetic.

The graphs are written out, not traced, because they differ from the PyTorch model on purpose: whatever depends on
(t, A) alone is computed once as a table, and each point only looks it up.
"""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

OPSET, IR = 18, 8  # the newest that ONNX Runtime 1.17 loads


class Symbol:
    """A tensor of the graph. Numbers and arrays in arithmetic with it become float32 constants."""

    __array_ufunc__ = None

    def __init__(self, graph: "Graph", name: str) -> None:
        self.graph, self.name = graph, name

    def __add__(self, other: Any) -> "Symbol":
        return self if _is(other, 0) else self.graph.op("Add", self, other)

    def __sub__(self, other: Any) -> "Symbol":
        return self if _is(other, 0) else self.graph.op("Sub", self, other)

    def __mul__(self, other: Any) -> "Symbol":
        return self if _is(other, 1) else self.graph.op("Mul", self, other)

    def __truediv__(self, other: Any) -> "Symbol":
        return self.graph.op("Div", self, other)

    def __matmul__(self, other: Any) -> "Symbol":
        return self.graph.op("MatMul", self, other)

    def __rsub__(self, other: Any) -> "Symbol":
        return self.graph.op("Sub", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def op(self, kind: str, *others: Any, **attributes: Any) -> "Symbol":
        return self.graph.op(kind, self, *others, **attributes)

    def clip(self, low: Any, high: Any) -> "Symbol":
        return self.op("Clip", low, high)

    def reshape(self, *shape: int) -> "Symbol":
        return self.op("Reshape", integers(shape))

    def part(self, start: int, stop: int, axis: int = 1) -> "Symbol":
        return self.op("Slice", integers([start]), integers([stop]), integers([axis]))

    def split(self, count: int, axis: int = 0) -> list["Symbol"]:
        return self.graph.node("Split", [self], count, axis=axis, num_outputs=count) if count > 1 else [self]

    def index(self) -> "Symbol":
        return self.op("Cast", to=TensorProto.INT32)

    def at(self, index: "Symbol") -> "Symbol":
        """Entries of a table (1, size) at an index (1, n). GatherElements is several times faster than Gather."""
        return self.op("GatherElements", index, axis=1)

    def swish(self) -> "Symbol":
        return self * self.op("Sigmoid")


class Graph:
    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._constants: dict[tuple[object, ...], onnx.TensorProto] = {}

    def input(self, name: str, shape: list[int | str]) -> Symbol:
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return Symbol(self, name)

    def constant(self, value: Any) -> Symbol:
        """Arrays of integers keep their type; all else becomes float32."""
        if isinstance(value, Symbol):
            return value
        whole = isinstance(value, np.ndarray) and value.dtype.kind == "i"
        array = value if whole else np.asarray(value, np.float32)
        key = (array.dtype, array.shape, array.tobytes())
        return Symbol(
            self, self._constants.setdefault(key, numpy_helper.from_array(array, f"c{len(self._constants)}")).name
        )

    def node(self, kind: str, inputs: list[Any], outputs: int, **attributes: Any) -> list[Symbol]:
        names = [f"v{len(self._nodes)}_{k}" for k in range(outputs)]
        self._nodes.append(helper.make_node(kind, [self.constant(value).name for value in inputs], names, **attributes))
        return [Symbol(self, name) for name in names]

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> Symbol:
        return self.node(kind, list(inputs), 1, **attributes)[0]

    def finish(self, result: Symbol, name: str, shape: list[int | str], metadata: dict[str, str]) -> bytes:
        """The serialised model, with only what the result needs."""
        nodes, needed = [helper.make_node("Identity", [result.name], [name])], {result.name}
        for node in reversed(self._nodes):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(node.input)
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        output = helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
        graph = helper.make_graph(nodes[::-1], name, self._inputs, [output], constants)
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR, producer_name="ks-surrogate")
        helper.set_model_props(model, metadata)
        onnx.checker.check_model(model, full_check=True)
        return model.SerializeToString()


def integers(values: Any) -> np.ndarray:
    return np.asarray(values, np.int64)


def norm_squared(rows: list[Symbol]) -> Symbol:
    first, *others = (row * row for row in rows)
    return sum(others, first)


def _is(value: Any, number: int) -> bool:
    return isinstance(value, int | float) and value == number
