"""The tree of a parsed formula, and its value.

A formula whose value is finite gives that value and a finite gradient, even where a plain reading would overflow or
multiply 0 by infinity on the way.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value

COORDINATES = ("x", "y", "z", "r")
# `r` is rounded off within this distance of the origin, so that its gradient is finite there. Float32 holds its square.
CENTRE = 1e-18
ERF_REACH = 6.0  # Beyond it, erf is 1 in float64.
ERF_TERMS = 17  # enough for the digits of float64


class Node(NamedTuple):
    """`op` is "number", "name", "+", "*", "^" or a function. The `detail` of + and * has each operand's sign."""

    op: str
    operands: tuple["Node", ...] = ()
    detail: Any = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def has(self, *ops: str) -> bool:
        return any(node.op in ops for node in self.walk())

    def names(self) -> set[str]:
        return {node.detail for node in self.walk() if node.op == "name"}

    def divisors(self) -> Iterator["Node"]:
        for node in self.walk():
            if node.op == "*":
                yield from (each for sign, each in zip(node.detail, node.operands, strict=True) if sign == "/")


def coordinates(x: Sequence[Value], wanted: Collection[str]) -> dict[str, Value]:
    """What formulas call a point."""
    values = dict(zip(COORDINATES, x, strict=False))
    if "r" in wanted:
        values["r"] = s.sqrt(s.dot(x, x) + CENTRE**2)
    return values


def value(node: Node, values: Mapping[str, Value]) -> Value:
    if node.op in ("number", "name"):
        leaf = node.detail if node.op == "number" else values[node.detail]
        # NumPy's numbers give infinity and NaN where Python's would raise.
        return np.float64(leaf) if isinstance(leaf, int | float) else leaf
    if _may_overflow(node):
        if node.op == "log":
            factor, exponent = _scaled(node.operands[0], values)
            return s.log(factor) + exponent
        factor, exponent = _scaled(node, values)
        return factor * s.exp(exponent)
    operands = [value(operand, values) for operand in node.operands]
    if node.op in ("+", "*"):
        return _chained(node.detail, operands)
    if node.op == "^":
        return _power(*operands)
    if node.op in EXTREMES:
        return _extreme(node, operands)
    return UNARY[node.op](*operands)


def is_zero(node: Node, zeros: Collection[str]) -> bool:
    """Whether it is 0 whatever its names stand for, once the `zeros` among them are."""
    if node.op in ("number", "name"):
        return node.detail == 0 or node.detail in zeros
    if node.op == "*":
        return any(sign == "*" and is_zero(each, zeros) for sign, each in zip(node.detail, node.operands, strict=True))
    return node.op == "+" and all(is_zero(each, zeros) for each in node.operands)


def is_round(node: Node, dim: int) -> bool:
    """Whether it reads the place only through its distance from the origin: as r, or as x^2 + y^2 written out."""
    others = list(node.operands)
    if node.op == "+":
        squares = [Node("^", (Node("name", detail=axis), Node("number", detail=2))) for axis in COORDINATES[:dim]]
        terms = list(zip(node.detail, node.operands, strict=True))
        for sign in "+-":
            while all((sign, square) in terms for square in squares):
                for square in squares:
                    terms.remove((sign, square))
        others = [each for _, each in terms]
    return not (node.op == "name" and node.detail in ("x", "y", "z")) and all(is_round(each, dim) for each in others)


def landmarks(root: Node, numbers: Mapping[str, Value], dim: int) -> list[set[float]]:
    """Along each axis, where narrow features may lie: at the zeros of terms such as x - 3 or r - 2."""
    found: list[set[float]] = [set() for _ in range(dim)]
    for node in root.walk():
        read = node.names() - numbers.keys()
        if node.op != "+" or len(read) != 1 or not read <= set(COORDINATES) or not _is_linear(node, *read):
            continue
        (name,) = read
        with np.errstate(all="ignore"):
            # A second step as long as the first keeps the digits, whatever the unit of length.
            height = value(node, {**numbers, name: 0.0})
            zero = height or 1.0
            for _ in range(2):
                zero = zero * height / (height - value(node, {**numbers, name: zero}))
        if math.isfinite(zero):
            for index in range(dim) if name == "r" else [COORDINATES.index(name)]:
                found[index] |= {float(zero), float(-zero)} if name == "r" else {float(zero)}
    return found


def _is_linear(node: Node, name: str) -> bool:
    reading = [each for each in node.operands if name in each.names()]
    if not reading:
        return True
    is_scaled = node.op == "*" and len(reading) == 1 and node.detail[node.operands.index(reading[0])] == "*"
    return (node.op == "+" or is_scaled) and all(_is_linear(each, name) for each in reading)


def _chained(signs: str, operands: Sequence[Value]) -> Value:
    result = -operands[0] if signs[0] == "-" else operands[0]
    for sign, operand in zip(signs[1:], operands[1:], strict=True):
        match sign:
            case "+":
                result = result + operand
            case "-":
                result = result - operand
            case "*":
                result = result * operand
            case "/":
                result = result / operand
    return result


def _may_overflow(node: Node) -> bool:
    """Whether it brings a huge exponential back down, as a sigmoid does."""
    if node.op == "*":
        return any(sign == "/" and each.has("exp") for sign, each in zip(node.detail, node.operands, strict=True))
    return node.op in ("log", "^") and node.operands[0].has("exp")


def _scaled(node: Node, values: Mapping[str, Value]) -> tuple[Value, Value]:
    """The value as a factor and an exponent: factor * exp(exponent)."""
    if node.op == "exp":
        return np.float64(1), value(node.operands[0], values)
    if node.op not in ("+", "*", "^") or not node.has("exp"):
        return value(node, values), 0.0
    if node.op == "^":
        factor, exponent = _scaled(node.operands[0], values)
        power = value(node.operands[1], values)
        return _power(factor, power), exponent * power
    factors, exponents = zip(*(_scaled(operand, values) for operand in node.operands), strict=True)
    if node.op == "*":
        return _chained(node.detail, factors), _chained(node.detail.replace("*", "+").replace("/", "-"), exponents)
    largest = reduce(s.maximum, exponents)
    terms = [factor * s.exp(exponent - largest) for factor, exponent in zip(factors, exponents, strict=True)]
    return _chained(node.detail, terms), largest


def _extreme(node: Node, operands: Sequence[Value]) -> Value:
    """An operand that has no value is passed over, as the root is in max(0, sqrt(1 - r^2))."""
    worst = -math.inf if node.op == "max" else math.inf
    kept = [
        s.if_less(-math.inf, -operand if node.op == "min" else operand, operand, worst)
        if each.has("sqrt", "log", "^")
        else operand
        for each, operand in zip(node.operands, operands, strict=True)
    ]
    return reduce(EXTREMES[node.op], kept)


# Below, `floor` stands for an operand that is 0 or NaN: it keeps either, and has no slope.


def _sqrt(x: Value) -> Value:
    """With the slope 0 at 0, so that sqrt(max(0, ...)) has one where it is flat."""
    if not isinstance(x, Symbol):
        return s.sqrt(x)
    return s.if_less(0, x, s.sqrt(s.if_less(0, x, x, 1)), s.if_less(x, 0, math.nan, s.floor(x)))


def _power(base: Value, exponent: Value) -> Value:
    """With the slope 0 at 0 where the exponent may be below 1, as for `_sqrt`."""
    is_smooth = isinstance(exponent, float) and not 0 < exponent < 1
    if is_smooth or not isinstance(base, Symbol):
        return s.power(base, exponent)
    if s.is_number(exponent, 0.5):
        return _sqrt(base)
    at_zero = s.if_less(0, exponent, 0, s.if_less(exponent, 0, math.inf, 1)) + s.floor(base)
    return s.if_less(0, abs(base), s.power(s.if_less(0, abs(base), base, 1), exponent), at_zero)


def _sign(x: Value) -> Value:
    return s.if_less(0, x, 1.0, s.if_less(x, 0, -1.0, s.floor(x)))


def _erf(x: Value) -> Value:
    """1 - exp(-x^2) (1 + x Q), where Q is a polynomial in a variable that takes 0 to `ERF_REACH` onto -1 to 1."""
    size = s.minimum(abs(x), ERF_REACH)
    tail = s.exp(-size * size) * (1 + size * s.horner(_erf_coefficients(), (2 * size - 3) / (size + 3)))
    return s.if_less(x, 0, tail - 1, 1 - tail)


@cache
def _erf_coefficients() -> list[float]:
    variables = np.polynomial.chebyshev.chebpts1(ERF_TERMS)
    quotients = [(math.exp(x * x) * math.erfc(x) - 1) / x for x in 3 * (1 + variables) / (2 - variables)]
    return list(np.polynomial.polynomial.polyfit(variables, quotients, ERF_TERMS - 1))


UNARY: dict[str, Callable[[Value], Value]] = {
    "exp": s.exp,
    "log": s.log,
    "sqrt": _sqrt,
    "sin": s.sin,
    "cos": s.cos,
    "tanh": s.tanh,
    "erf": _erf,
    "abs": abs,
    "sign": _sign,
}
EXTREMES = {"min": s.minimum, "max": s.maximum}
