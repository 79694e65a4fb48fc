"""A symbolic function as an ONNX graph.

A query's array has the shape (size,). One that varies has the shape (n,), or (size, n) if it has several entries.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.bounds import bounds
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import ELEMENTWISE, Symbol, Value

OPSET, IR = 18, 8  # the newest that ONNX Runtime 1.17 loads
ROUNDING = 0.5  # of an index: room for a runtime that rounds otherwise than its bounds assume
_NAMES = {"subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow", "maximum": "Max", "minimum": "Min"}


class Writer:
    def __init__(self, function: Function) -> None:
        self._function = function
        self._nodes: dict[tuple[object, ...], onnx.NodeProto] = {}
        self._constants: dict[tuple[object, ...], onnx.TensorProto] = {}
        self._names: dict[Symbol, str] = {}
        self._bounds = bounds(function.nodes)
        self._parts: dict[Symbol, list[Symbol]] = defaultdict(list)
        for node in function.nodes:
            if node.op == "part":
                self._parts[node.args[0]].append(node)
        self._write_all(function.nodes)

    def model(self, metadata: dict[str, str], defaults: dict[str, float] | None = None, flat: bool = True) -> bytes:
        """The serialised model, with only what its results need. An input among the `defaults` need not be fed.

        A result with one number for each point has the shape (n,) if it is `flat`, and otherwise (n, 1).
        """
        results = self._function.results
        nodes = [helper.make_node("Identity", [self._result(x, flat)], [name], name) for name, x in results.items()]
        needed = {node.input[0] for node in nodes}
        for node in reversed(self._nodes.values()):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(node.input)
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        optional = [numpy_helper.from_array(np.array([x], np.float32), name) for name, x in (defaults or {}).items()]
        inputs = [_declared(name, _shape(x)) for name, x in self._function.inputs.items()]
        outputs = [_declared(name, ["n"] if flat and _is_row(x) else _shape(x)) for name, x in results.items()]
        graph = helper.make_graph(nodes[::-1], ", ".join(results), inputs, outputs, constants + optional)
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR, producer_name="ks-surrogate")
        helper.set_model_props(model, metadata)
        onnx.checker.check_model(model, full_check=True)
        # ONNX Runtime warns at every load of an input that has both a type and an initializer, which implies the type.
        for each in model.graph.input:
            if each.name in (defaults or {}):
                each.ClearField("type")
        return model.SerializeToString()

    def _result(self, node: Symbol, flat: bool) -> str:
        if node.varying and not (flat and _is_row(node)):
            return self._op("Transpose", self._rows(node, node))
        return self._shaped(node, -1)

    def _write_all(self, nodes: list[Symbol]) -> None:
        for node in nodes:
            if node not in self._names and node.op != "constant":
                self._names[node] = self._write(node)

    def _rewritten(self, equal: Value) -> str:
        """What ONNX has no operator for, or none that runs everywhere, is said in the language's other words."""
        self._write_all(s.ancestry([equal]))
        return self._names[equal]

    def _write(self, node: Symbol) -> str:
        if node.op in ELEMENTWISE:
            return self._elementwise(node)
        match node.op, node.args:
            case "input", _:
                return self._unrowed(node, self._op("Transpose", node.detail)) if node.varying else node.detail
            case "part", _:
                return self._part(node)
            case "place", _:
                return self._place(node)
            case "total", (x,):
                return self._op("ReduceSum", self._shaped(x, -1), self._integers(0), keepdims=int(not x.varying))
            case "pool", (x,):
                return self._op("ReduceSum", self._rows(x, x), self._integers(1), keepdims=0)
            case "transpose", (x,):
                points = [-1] if node.varying else []
                swapped = self._op("Transpose", self._shaped(x, *node.detail, -1), perm=(0, 2, 1, 3))
                return self._op("Reshape", swapped, self._integers(node.size, *points))
            case "take", (table, index):  # GatherElements is several times faster than Gather.
                return self._op("GatherElements", self._shaped(table, -1), self._index(index, table.size), axis=0)
            case "scatter", (x, index):
                return self._rewritten(s.pool(s.only_at(index, node.size, x)))
            case "matmul", _:
                return self._matmul(node)
        raise NotImplementedError(node.op)

    def _elementwise(self, node: Symbol) -> str:
        def operand(arg: Symbol) -> str:
            if _is_number(arg) and not all(map(_is_number, node.args)):
                return self._shaped(arg)
            is_column = node.varying and not arg.varying and arg.size > 1
            return self._shaped(arg, -1, 1) if is_column else self._shaped(arg, -1)

        first, last = node.args[0], node.args[-1]
        if (node.op, first.op) == ("minimum", "maximum") and _is_limit(last) and _is_limit(first.args[1]):
            return self._op("Clip", self._shaped(first.args[0], -1), self._shaped(first.args[1]), self._shaped(last))
        args = list(map(operand, node.args))
        if node.op == "if_less":
            return self._op("Where", self._op("Less", *args[:2]), *args[2:])
        return self._op(_NAMES.get(node.op, node.op.capitalize()), *args)

    def _index(self, index: Symbol, rows: int) -> str:
        """Within the table. Casting makes 0 or a negative number of NaN, and GatherElements refuses or wraps those."""
        name = self._names[index]
        if self._bounds[index][1] > rows - ROUNDING:
            name = self._op("Min", name, self._constant(np.array(rows - 1, np.float32)))
        return self._op("Max", self._op("Cast", name, to=TensorProto.INT32), self._constant(np.array(0, np.int32)))

    def _place(self, node: Symbol) -> str:
        if s.is_tiled(node):
            rows = next((arg for arg in node.args if arg.varying), None)
            pieces = (self._shaped(arg, -1) if rows is None else self._rows(arg, rows) for arg in node.args)
            return self._unrowed(node, self._op("Concat", *pieces, axis=0))
        placed = zip(node.detail, node.args, strict=True)
        return self._rewritten(sum(s.join([np.zeros(at), x, np.zeros(node.size - at - x.size)]) for at, x in placed))

    def _matmul(self, node: Symbol) -> str:
        (batch, rows, inner, columns), (a, b) = node.detail, node.args
        if not node.varying:
            lead = [batch] * (batch > 1)
            left = self._shaped(a, -1) if batch == rows == 1 else self._shaped(a, *lead, rows, inner)
            product = self._op("MatMul", left, self._shaped(b, *lead, inner, columns))
            return product if batch == rows == 1 else self._op("Reshape", product, self._integers(-1))
        if not a.varying and batch == columns == 1:  # The points' vectors are the columns of one matrix.
            return self._unrowed(node, self._op("MatMul", self._shaped(a, rows, inner), self._rows(b, b)))
        left = self._shaped(a, batch, rows, inner, 1, -1)
        right = self._shaped(b, batch, 1, inner, columns, -1)
        sums = self._op("ReduceSum", self._op("Mul", left, right), self._integers(2), keepdims=0)
        return self._unrowed(node, self._op("Reshape", sums, self._integers(node.size, -1)))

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
            self._names[part] = self._unrowed(part, name)
        return self._names[node]

    def _rows(self, node: Symbol, like: Symbol) -> str:
        """With the shape (size, n)."""
        if node.varying:
            return self._names[node] if node.size > 1 else self._op("Unsqueeze", self._names[node], self._integers(0))
        shape = self._op("Shape", self._names[like], start=-1)
        return self._op("Expand", self._shaped(node, -1, 1), shape)

    def _unrowed(self, node: Symbol, name: str) -> str:
        """From the shape (size, n) to the symbol's own."""
        return self._op("Squeeze", name, self._integers(0)) if _is_row(node) else name

    def _shaped(self, node: Symbol, *shape: int) -> str:
        if node.op == "constant":
            with np.errstate(over="ignore"):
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


def _shape(node: Symbol) -> list[Any]:
    return ["n", node.size] if node.varying else [node.size]


def _is_row(node: Symbol) -> bool:
    return node.varying and node.size == 1


def _is_limit(node: Symbol) -> bool:
    """Clip would ignore a limit that is NaN."""
    return _is_number(node) and not np.isnan(node.array[0])


def _is_number(node: Symbol) -> bool:
    return node.op == "constant" and node.size == 1
