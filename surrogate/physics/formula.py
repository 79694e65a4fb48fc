"""Formulas in problem files. They are parsed into a tree and computed in the kernel language, and never executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | power
power   = atom ["^" signed]
atom    = number ["pi"] | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.language.symbols import Symbol, Value

LONGEST = 1000  # characters
DEEPEST = 32  # levels of brackets, signs and powers within one another
CENTRE = 1e-15  # `r` is rounded off within this distance of the origin, so that its gradient is finite there.

COORDINATES = ("x", "y", "z", "r")
UNARY: dict[str, Callable[[Value], Value]] = {
    "exp": s.exp,
    "log": s.log,
    "sqrt": s.sqrt,
    "sin": s.sin,
    "cos": s.cos,
    "tanh": s.tanh,
    "abs": abs,
}
EXTREMES = {"min": s.minimum, "max": s.maximum}
WORDS = frozenset({"pi", *COORDINATES, *UNARY, *EXTREMES})

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TOKEN = re.compile(r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|([A-Za-z][A-Za-z0-9_]*|π)|(\*\*|\S)|$)", re.ASCII)

Node = Callable[[Mapping[str, Value]], Value]  # from the values of the names to the value of a part of a formula


class Token(NamedTuple):
    kind: str  # "number", "name", "sign" or "end"
    text: str
    place: int  # of its first character, from 1


class Formula:
    """A parsed formula. Every mistake is a `ValueError` that gives its place."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"a formula may have {LONGEST:,} characters, and this has {len(text):,}")
        parser = _Parser(text)
        self.text, self._root, self.names = text, parser.whole(), parser.names

    def require(self, known: Collection[str]) -> None:
        """Raise if the formula uses any name but these."""
        for name, place in self.names.items():
            if name not in known:
                names = f"the names here are {', '.join(['pi', *known])}"
                raise _mistake(self.text, place, f"{name!r} is unknown{_hint(name, [*known, 'pi'])}: {names}")

    def __call__(self, x: list[Value], numbers: Mapping[str, Value]) -> Value:
        """The value at a point, whose coordinates are numbers, arrays or symbols."""
        values = {name: np.float64(each) if isinstance(each, float) else each for name, each in numbers.items()}
        values |= dict(zip(COORDINATES, x, strict=False))
        if "r" in self.names:
            values["r"] = s.sqrt(s.dot(x, x) + CENTRE**2)
        with np.errstate(all="ignore"):
            value = self._root(values)
        return value if isinstance(value, Symbol) or np.ndim(value) else float(value)

    def gradient(self, x: list[Value], numbers: Mapping[str, Value]) -> list[Value]:
        """The derivative along each axis. For arrays, the `numbers` must be plain ones."""
        if isinstance(x[0], Symbol):
            return [slope for (slope,) in calculus.tangents([self(x, numbers)], calculus.axes(x))]
        scope, arrays = s.Scope(), np.broadcast_arrays(*x)
        point = [scope.input(name, varying=True) for name in COORDINATES[: len(x)]]
        slopes = Function(scope, dict(zip(COORDINATES, self.gradient(point, numbers), strict=False)))
        found = Interpreter(slopes)(*(array.reshape(-1, 1) for array in arrays))
        return [np.broadcast_to(slope, (arrays[0].size, 1)).reshape(arrays[0].shape) for slope in found]


parse = lru_cache(maxsize=256)(Formula)


def constant(text: str) -> float:
    """The value of a formula that has no names, such as "pi / 2"."""
    formula = parse(text)
    formula.require(())
    return formula([], {})


class _Parser:
    def __init__(self, text: str) -> None:
        self.names: dict[str, int] = {}  # with the place where each first stands
        self._text, self._tokens, self._depth = text, _tokens(text), 0
        self._next, self._last_sign = next(self._tokens), ""

    def whole(self) -> Node:
        node = self._sum()
        if self._next.kind != "end":
            raise self._unexpected("one of + - * / ^")
        return node

    def _sum(self) -> Node:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain(("*", "/"), self._signed)

    def _chain(self, signs: tuple[str, str], operand: Callable[[], Node]) -> Node:
        first, others = operand(), []
        while self._next.text in signs:
            self._last_sign = self._next.text
            others.append((_OPERATORS[self._take().text], operand()))

        def chain(values: Mapping[str, Value]) -> Value:
            result = first(values)
            for apply, node in others:
                result = apply(result, node(values))
            return result

        return chain if others else first

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise _mistake(self._text, self._next.place, f"a formula may be nested {DEEPEST} deep")
        if self._next.text in ("+", "-"):
            sign = -1 if self._take().text == "-" else 1
            node = _applied(lambda value: value * sign, self._signed())
        else:
            node = self._atom()
            if self._next.text == "^":
                self._take()
                node = _applied(s.power, node, self._signed())
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        token = self._next
        if token.text == "(":
            return self._arguments(several=False)[0]
        if token.kind not in ("number", "name"):
            raise self._unexpected("a number, a name or '('")
        self._take()
        if token.kind == "number" or token.text == "pi":
            return self._number(token)
        if token.text in UNARY:
            return _applied(UNARY[token.text], *self._arguments(several=False))
        if token.text in EXTREMES:
            return _applied(lambda *values: reduce(EXTREMES[token.text], values), *self._arguments(several=True))
        if self._next.text == "(":
            functions = [*UNARY, *EXTREMES]
            cause = f"{token.text!r} is no function{_hint(token.text, functions)}: those are {', '.join(functions)}"
            raise _mistake(self._text, token.place, cause)
        self.names.setdefault(token.text, token.place)
        return operator.itemgetter(token.text)

    def _number(self, token: Token) -> Node:
        """NumPy's numbers give infinity and NaN where Python's would raise."""
        number = np.float64(math.pi if token.text == "pi" else token.text)
        if token.kind == "number" and self._next.text == "pi":
            if self._last_sign in ("/", "^"):
                raise _mistake(self._text, token.place, f"after {self._last_sign}, a multiple of pi needs brackets")
            self._take()
            if self._next.text == "^":
                raise _mistake(self._text, self._next.place, "write * before a power of pi")
            number *= math.pi
        return lambda _: number

    def _arguments(self, several: bool) -> list[Node]:
        self._expect("(")
        nodes = [self._sum()]
        while several and (len(nodes) == 1 or self._next.text == ","):
            self._expect(",")
            nodes.append(self._sum())
        self._expect(")")
        return nodes

    def _expect(self, sign: str) -> None:
        if self._next.text != sign:
            raise self._unexpected(repr(sign))
        self._take()

    def _take(self) -> Token:
        token, self._next = self._next, next(self._tokens)
        if token.kind == "sign" and token.text not in "+-":
            self._last_sign = token.text
        return token

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._next
        found = "the end" if token.kind == "end" else repr(token.text)
        remedy = "; a power is written with ^" if token.text == "**" else ""
        return _mistake(self._text, token.place, f"expected {wanted}, but found {found}{remedy}")


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        if match.lastindex is None:
            break
        kind = ("number", "name", "sign")[match.lastindex - 1]
        yield Token(kind, match[match.lastindex].replace("π", "pi"), match.start(match.lastindex) + 1)
    yield Token("end", "", len(text) + 1)


def _applied(function: Callable[..., Value], *nodes: Node) -> Node:
    return lambda values: function(*(node(values) for node in nodes))


def _mistake(text: str, place: int, cause: str) -> ValueError:
    first = max(place - 30, 0)
    shown = ("..." if first else "") + text[first : place + 30] + ("..." if place + 30 < len(text) else "")
    return ValueError(f"at character {place} of {shown!r}: {cause}")


def _hint(name: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(name, known, n=1)
    return f" (did you mean {near[0]!r}?)" if near else ""
