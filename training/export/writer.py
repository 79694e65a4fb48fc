"""A symbolic function as an ONNX graph.

A query's array has the shape (size,). One that varies has the shape (n,), or (size, n) if it has several entries.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import ELEMENTWISE, Symbol

OPSET, IR = 18, 8  # the newest that ONNX Runtime 1.17 loads
_NAMES = {"subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow", "maximum": "Max", "minimum": "Min"}


class Writer:
    def __init__(self, function: Function) -> None:
        self._function = function
        self._nodes: dict[tuple[object, ...], onnx.NodeProto] = {}
        self._constants: dict[tuple[object, ...], onnx.TensorProto] = {}
        self._names: dict[Symbol, str] = {}
        self._parts: dict[Symbol, list[Symbol]] = defaultdict(list)
        for node in function.nodes:
            if node.op == "part":
                self._parts[node.args[0]].append(node)
        for node in function.nodes:
            if node not in self._names and node.op != "constant":
                self._names[node] = self._write(node)

    def model(self, metadata: dict[str, str]) -> bytes:
        """The serialised model, with only what its one result needs."""
        ((name, result),) = self._function.results.items()
        last = self._names[result] if result.size == 1 else self._op("Transpose", self._names[result])
        nodes, needed = [helper.make_node("Identity", [last], [name], name)], {last}
        for node in reversed(self._nodes.values()):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(node.input)
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        inputs = [_declared(key, ["n", x.size] if x.varying else [x.size]) for key, x in self._function.inputs.items()]
        output = _declared(name, ["n", result.size] if result.size > 1 else ["n"])
        graph = helper.make_graph(nodes[::-1], name, inputs, [output], constants)
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR, producer_name="ks-surrogate")
        helper.set_model_props(model, metadata)
        onnx.checker.check_model(model, full_check=True)
        return model.SerializeToString()

    def _write(self, node: Symbol) -> str:
        if node.op in ELEMENTWISE:
            return self._elementwise(node)
        match node.op, node.args:
            case "input", _:
                return self._op("Transpose", node.detail) if node.varying else node.detail
            case "part", _:
                return self._part(node)
            case "place", args:
                assert sum(arg.size for arg in args) == node.size, "the graphs only join arrays"
                rows = next((arg for arg in args if arg.varying), None)
                return self._op(
                    "Concat", *(self._rows(arg, rows) if rows else self._shaped(arg, -1) for arg in args), axis=0
                )
            case "total", (x,):
                return self._op("ReduceSum", self._shaped(x, -1), self._integers(0), keepdims=int(not x.varying))
            case "take", (table, index):  # GatherElements is several times faster than Gather.
                index_name = self._op("Cast", self._shaped(index, -1), to=TensorProto.INT32)
                return self._op("GatherElements", self._shaped(table, -1), index_name, axis=0)
            case "matmul", (a, b):
                batch, rows, inner, columns = node.detail
                if b.varying:
                    product = self._op("MatMul", self._shaped(a, rows, inner), self._rows(b, b))
                    return product if rows > 1 else self._op("Squeeze", product, self._integers(0))
                lead = [batch] * (batch > 1)
                left = self._shaped(a, -1) if batch == rows == 1 else self._shaped(a, *lead, rows, inner)
                product = self._op("MatMul", left, self._shaped(b, *lead, inner, columns))
                return product if batch == rows == 1 else self._op("Reshape", product, self._integers(-1))
        raise NotImplementedError(node.op)

    def _elementwise(self, node: Symbol) -> str:
        def operand(arg: Symbol) -> str:
            if arg.op == "constant" and arg.size == 1:
                return self._shaped(arg)
            return (
                self._shaped(arg, -1, 1) if node.varying and not arg.varying and arg.size > 1 else self._shaped(arg, -1)
            )

        first, last = node.args[0], node.args[-1]
        if (node.op, first.op) == ("minimum", "maximum") and _is_number(last) and _is_number(first.args[1]):
            return self._op("Clip", *map(operand, (*first.args, last)))
        args = list(map(operand, node.args))
        if node.op == "if_less":
            return self._op("Where", self._op("Less", *args[:2]), *args[2:])
        return self._op(_NAMES.get(node.op, node.op.capitalize()), *args)

    def _part(self, node: Symbol) -> str:
        """One Split serves all the parts that tile an array, and any other is a Slice with constant bounds.

        A Split must have no unused output: from its second run on, ONNX Runtime 1.17 would give wrong answers.
        """
        whole, parts = node.args[0], [node]
        for other in self._parts[whole]:
            apart = all(max(a.detail, other.detail) >= min(a.detail + a.size, other.detail + other.size) for a in parts)
            parts += [other] if apart and other not in self._names else []
        if sum(part.size for part in parts) == whole.size:
            parts.sort(key=lambda part: part.detail)
            sizes = self._integers(*(part.size for part in parts))
            names = self._node("Split", [self._shaped(whole, -1), sizes], len(parts), axis=0)
        else:
            bounds = map(self._integers, (node.detail, node.detail + node.size, 0))
            parts, names = [node], [self._op("Slice", self._shaped(whole, -1), *bounds)]
        for part, name in zip(parts, names, strict=True):
            is_row = part.varying and part.size == 1
            self._names[part] = self._op("Squeeze", name, self._integers(0)) if is_row else name
        return self._names[node]

    def _rows(self, node: Symbol, like: Symbol) -> str:
        """With the shape (size, n)."""
        if node.varying:
            return self._names[node] if node.size > 1 else self._op("Unsqueeze", self._names[node], self._integers(0))
        shape = self._op("Shape", self._names[like], start=-1)
        return self._op("Expand", self._shaped(node, -1, 1), shape)

    def _shaped(self, node: Symbol, *shape: int) -> str:
        if node.op == "constant":
            return self._constant(node.array.astype(np.float32).reshape(shape))
        return self._names[node] if shape == (-1,) else self._op("Reshape", self._names[node], self._integers(*shape))

    def _integers(self, *values: int) -> str:
        return self._constant(np.array(values, np.int64))

    def _constant(self, array: np.ndarray) -> str:
        if (key := (array.dtype, array.shape, array.tobytes())) not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"_c{len(self._constants)}")
        return self._constants[key].name

    def _node(self, kind: str, inputs: list[str], outputs: int, **attributes: Any) -> list[str]:
        """Inner names begin with an underscore, which no parameter's can."""
        if (key := (kind, *inputs, *attributes.items())) not in self._nodes:
            name = f"_v{len(self._nodes)}"
            self._nodes[key] = helper.make_node(
                kind, inputs, [f"{name}_{k}" for k in range(outputs)], name, **attributes
            )
        return list(self._nodes[key].output)

    def _op(self, kind: str, *inputs: str, **attributes: Any) -> str:
        return self._node(kind, list(inputs), 1, **attributes)[0]


def _declared(name: str, shape: list[Any]) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)


def _is_number(node: Symbol) -> bool:
    return node.op == "constant" and node.size == 1
