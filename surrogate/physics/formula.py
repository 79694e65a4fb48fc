"""Formulas in problem files. They are parsed into a tree and computed in the kernel language, and never executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | power
power   = atom ["^" signed]
atom    = number ["pi"] | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.physics import expression
from surrogate.physics.expression import EXTREMES, UNARY, Node

LONGEST = 1000  # characters
DEEPEST = 32  # levels of brackets, signs and powers within one another
FUNCTIONS = (*UNARY, *EXTREMES)

_TOKEN = re.compile(r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|([A-Za-z][A-Za-z0-9_]*|π)|(\*\*|\S)|$)", re.ASCII)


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
        self.text = text
        self.root = parser.whole()
        self.names = parser.names

    def require(self, known: Collection[str]) -> None:
        """Raise if the formula uses any name but these."""
        for name, place in self.names.items():
            if name not in known and name in FUNCTIONS:
                raise _mistake(self.text, place, f"expected '(' after the function {name}")
            if name not in known:
                names = f"the names here are {', '.join(['pi', *known])}"
                raise _mistake(self.text, place, f"{name!r} is unknown{_hint(name, [*known, 'pi'])}: {names}")

    def value(self, values: Mapping[str, Value]) -> Value:
        """From those of its names, which are numbers, arrays or symbols."""
        with np.errstate(all="ignore"):
            value = expression.value(self.root, values)
        return value if isinstance(value, Symbol) or np.ndim(value) else float(value)

    def __call__(self, x: list[Value], numbers: Mapping[str, Value]) -> Value:
        """The value at a point."""
        return self.value({**numbers, **expression.coordinates(x, self.names)})


parse = lru_cache(maxsize=256)(Formula)


def constant(text: str) -> float:
    """The value of a formula that has no names, such as "pi / 2"."""
    formula = parse(text)
    formula.require(())
    return formula.value({})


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
        operands, between = [operand()], signs[0]
        while self._next.text in signs:
            self._last_sign = self._next.text
            between += self._take().text
            operands.append(operand())
        return Node(signs[0], tuple(operands), between) if operands[1:] else operands[0]

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise _mistake(self._text, self._next.place, f"a formula may be nested {DEEPEST} deep")
        if self._next.text in ("+", "-"):
            sign = self._take().text
            node = Node("+", (self._signed(),), sign)
        else:
            node = self._atom()
            if self._next.text == "^":
                self._take()
                node = Node("^", (node, self._signed()))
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
        if self._next.text != "(":
            self.names.setdefault(token.text, token.place)
            return Node("name", detail=token.text)
        if token.text not in FUNCTIONS:
            cause = f"{token.text!r} is no function{_hint(token.text, FUNCTIONS)}: those are {', '.join(FUNCTIONS)}"
            raise _mistake(self._text, token.place, cause)
        return Node(token.text, tuple(self._arguments(several=token.text in EXTREMES)))

    def _number(self, token: Token) -> Node:
        number = float(math.pi if token.text == "pi" else token.text)
        if token.kind == "number" and self._next.text == "pi":
            if self._last_sign in ("/", "^"):
                raise _mistake(self._text, token.place, f"after {self._last_sign}, a multiple of pi needs brackets")
            self._take()
            if self._next.text == "^":
                raise _mistake(self._text, self._next.place, "write * before a power of pi")
            number *= math.pi
        return Node("number", detail=number)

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


def _mistake(text: str, place: int, cause: str) -> ValueError:
    first = max(place - 30, 0)
    shown = ("..." if first else "") + text[first : place + 30] + ("..." if place + 30 < len(text) else "")
    return ValueError(f"at character {place} of {shown!r}: {cause}")


def _hint(name: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(name, known, n=1)
    return f" (did you mean {near[0]!r}?)" if near else ""
