"""Derivatives of symbols, as further symbols. A derivative that is zero everywhere is the number 0."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value


def tangents(results: Sequence[Value], directions: Sequence[Mapping[Symbol, Value]]) -> list[list[Value]]:
    """For each direction, how fast each result changes when some symbols change at the given rates."""
    rates = [_fitted(direction) for direction in directions]
    for node in s.ancestry(results):
        for known in rates:
            changing = [(k, known[arg]) for k, arg in enumerate(node.args) if not s.is_number(known.get(arg, 0), 0)]
            if changing and node not in known and not s.is_number(rate := _forward(node, changing), 0):
                known[node] = _widened(rate, node.size)
    return [[known.get(result, 0.0) if isinstance(result, Symbol) else 0.0 for result in results] for known in rates]


def axes(point: Sequence[Symbol]) -> list[dict[Symbol, Value]]:
    """The directions that move one coordinate and hold the others, even those that were computed from it."""
    return [{x: float(x is moved) for x in point} for moved in point]


def adjoints(weights: Mapping[Symbol, Value], sources: Sequence[Symbol]) -> list[Value]:
    """The gradient in the sources of the weighted sum of some results, over their entries and their points."""
    order, moved = s.ancestry(weights), set(sources)
    for node in order:
        if node.op != "floor" and not moved.isdisjoint(node.args):
            moved.add(node)
    pieces: dict[Symbol, list[tuple[int, Value]]] = defaultdict(list)
    sums: dict[Symbol, Value] = defaultdict(float, _fitted(weights))
    for node in reversed(order):
        if node in pieces:
            sums[node] = sums[node] + s.place(node.size, pieces[node])
        if s.is_number(weight := sums[node], 0):
            continue
        for k, arg in enumerate(node.args):
            if arg in moved and node.op == "part":
                pieces[arg].append((node.detail, weight))
            elif arg in moved and not s.is_number(share := _backward(node, k, weight), 0):
                share = _sized(share, arg)
                if node.varying and node.op != "take":  # Every point counts, even if all have the same share.
                    share = s.spread(share, node)
                sums[arg] = sums[arg] + (s.pool(share) if s.is_varying(share) and not arg.varying else share)
    return [sums[source] for source in sources]


def point_gradients(result: Symbol, directions: Sequence[Mapping[Symbol, Value]]) -> list[Value]:
    """The same as `tangents` for one number at each point, but one backward pass over the points serves them all.

    It ends where the points' work begins: at their own inputs, at the query's numbers and at look-ups in its tables.
    """
    if result.size != 1:
        raise ValueError(f"point_gradients takes one number at each point, not {result.size}: use tangents")
    moved = {node for direction in directions for node in direction}
    weights: dict[Symbol, Value] = defaultdict(float, {result: 1.0})
    border: list[Symbol] = []
    for node in reversed(s.ancestry([result])):
        if s.is_number(weight := weights[node], 0):
            continue
        if not node.varying or node.op in ("input", "take") or node in moved:
            border.append(node)
            continue
        for k, arg in enumerate(node.args):
            if arg.op != "constant" or arg in moved:
                share = s.place(arg.size, [(node.detail, weight)]) if node.op == "part" else _backward(node, k, weight)
                weights[arg] = weights[arg] + _sized(share, arg)
    looked_up = {node for node in border if node.op == "take"} - moved
    rates = tangents([node.args[0] if node in looked_up else node for node in border], directions)
    sums: list[Value] = [0.0] * len(directions)
    for node, *own in zip(border, *rates, strict=True):
        for k, rate in enumerate(own):
            if not s.is_number(rate, 0):
                sums[k] = sums[k] + s.total(weights[node] * (s.take(rate, node.args[1]) if node in looked_up else rate))
    return sums


def _forward(node: Symbol, changing: list[tuple[int, Value]]) -> Value:
    k, rate = changing[0]
    match node.op:
        case "part":
            return s.part(rate, node.detail, node.size)
        case "place":
            return s.place(node.size, [(node.detail[k], rate) for k, rate in changing])
        case "total":
            return s.total(rate)
        case "transpose":
            return s.transpose(rate, node.detail[1], node.detail[0])
        case "matmul":
            (batch, _, inner, _), (a, b) = node.detail, node.args
            return sum(s.matmul(a if k else rate, rate if k else b, inner, batch) for k, rate in changing)
        case "take":
            return 0.0 if k else s.take(rate, node.args[1])
        case "pool":
            return s.pool(s.spread(rate, node))
        case "scatter":
            return 0.0 if k else s.scatter(rate, node.args[1], node.size)
    return sum(_scaled(node, k, rate) for k, rate in changing)


def _backward(node: Symbol, k: int, weight: Value) -> Value:
    match node.op:
        case "place":
            return s.part(weight, node.detail[k], node.args[k].size)
        case "total":
            return weight
        case "pool":
            return s.spread(weight, node)
        case "scatter":
            return 0.0 if k else s.take(weight, node.args[1])
        case "transpose":
            return s.transpose(weight, node.detail[2], node.detail[0])
        case "matmul":
            (batch, rows, inner, columns), (a, b) = node.detail, node.args
            if k:
                return s.matmul(s.transpose(a, rows, batch), weight, rows, batch)
            return s.matmul(weight, s.transpose(b, inner, batch), columns, batch)
        case "take":
            return 0.0 if k else s.scatter(weight, node.args[1], node.args[0].size)
    return _scaled(node, k, weight)


def _scaled(node: Symbol, k: int, v: Value) -> Value:
    """v times the derivative of an elementwise operation in its k-th operand. At a tie, the first operand wins."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return v
        case "subtract":
            return -v if k else v
        case "multiply":
            return v * (a if k else b)
        case "divide":
            return v * (-node * (1 / b) if k else 1 / b)
        case "power" if k:  # 0^b is constant.
            return v * (node * s.log(s.if_less(0, abs(a), a, 1)))
        case "power":  # So is a^0.
            return v * (b * a ** s.if_less(0, abs(b), b - 1, 0))
        case "maximum":
            return s.if_less(a, b, v, 0) if k else s.if_less(a, b, 0, v)
        case "minimum":
            return s.if_less(b, a, v, 0) if k else s.if_less(b, a, 0, v)
        case "if_less":
            return 0.0 if k < 2 else s.if_less(a, node.args[1], *((v, 0) if k == 2 else (0, v)))
        case "abs":
            return s.if_less(a, 0, -v, v)
        case "floor":
            return 0.0
        case "sqrt":
            return v * (0.5 / node)
        case "exp":
            return v * node
        case "log":
            return v * (1 / a)
        case "tanh":
            return v * (1 - node * node)
        case "sin":
            return v * s.cos(a)
        case "cos":
            return v * -s.sin(a)
    raise NotImplementedError(node.op)


def _fitted(given: Mapping[Symbol, Value]) -> dict[Symbol, Value]:
    """Rates or weights, each with the size of its symbol."""
    for node, value in given.items():
        if s.size_of(value) not in (1, node.size):
            raise ValueError(f"{node!r} cannot have a rate or a weight of size {s.size_of(value)}")
        if s.is_varying(value) and not node.varying:
            raise ValueError(f"{node!r} cannot have a rate or a weight for each point")
    return {node: _widened(value, node.size) for node, value in given.items()}


def _sized(share: Value, operand: Symbol) -> Value:
    """An operand that was repeated gets the sum of its copies' shares."""
    return s.total(share) if operand.size == 1 else _widened(share, operand.size)


def _widened(value: Value, size: int) -> Value:
    return value if s.size_of(value) == size or s.is_number(value, 0) else value * np.ones(size)
