"""Recognising a system that is the classical equation, which has sharper solvers and can be trained.

Its coefficients must each come out as a number or as one parameter, since that is all that the short way can state.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import reduce
from typing import Any

from surrogate.physics import expression, formula
from surrogate.physics.classical import Signals
from surrogate.physics.expression import Node
from surrogate.physics.parameters import Sign
from surrogate.physics.quantity import Keyed, as_range, parse_quantity
from surrogate.physics.start import Component
from surrogate.physics.statement import Statement

MOST_TERMS = 8
Powers = frozenset[tuple[str, float]]
Polynomial = dict[Powers, float]  # the coefficient of each product of powers of names
ONE: Powers = frozenset()


class _Other(ValueError):
    """The system is another."""


def short_keys(system: Statement) -> dict[str, Any] | None:
    """The keys that state a system in the short way, if there are any."""
    try:
        return _short_keys(system)
    except (ValueError, ArithmeticError):
        return None


def _short_keys(system: Statement) -> dict[str, Any]:
    _require(len(system.cells) == len(system.fields) == 1)
    ((cells, population),) = system.cells.items()
    ((chemical, field),) = system.fields.items()
    equation = system.equation
    _require(equation.cells[cells].is_conserved and population.taxis.keys() <= {chemical})
    _require(not (field.boundary or field.given) and not (field.carried and system.flow))
    # Far away a system's field keeps its start, where the classical one fades.
    has_start = not equation.fields[chemical].start.is_zero
    _require(equation.is_closed or not has_start)

    numbers = _Numbers(system.named)
    lag = _inverse(numbers.expanded(field.diffusion))
    reaction = _product(numbers.expanded(field.reaction), lag)
    secretion, loss = (_coefficient(reaction, name) for name in (cells, chemical))
    offset = reaction.pop(ONE, 0.0)
    _require(len(secretion) + len(loss) == len(reaction))

    keys = {
        "mu": numbers.quantity(numbers.expanded(population.diffusion), "positive"),
        "chi": numbers.quantity(numbers.expanded(population.taxis.get(chemical, "0")), "any"),
        "decay": numbers.quantity(_product(loss, {ONE: -1.0}), "non-negative"),
        "epsilon": 0.0 if field.instant else numbers.quantity(lag, "non-negative"),
        "secretion": numbers.quantity(secretion, "non-negative"),
        "saturation": 0.0,
        "chemical": Signals(start=field.start) if has_start and not field.instant else None,
        "names": (cells, chemical),
        "cells": Keyed(),
        "fields": Keyed(),
    }
    _require(all(coefficient > 0 for coefficient in lag.values()))
    if population.components:
        mass = population.mass
        keys["mass"] = numbers.quantity(numbers.expanded(mass), "positive") if isinstance(mass, str) else mass
        keys["start"] = population.components
    else:
        keys |= _scaled_start(system, population.start)
    if field.instant and equation.is_closed and not loss:
        # Here the classical equation takes the source's mean off, so the system must do the same.
        volume = math.prod(axis.length for axis in system.axes)
        _require(isinstance(keys["mass"], float) and secretion.keys() == {ONE})
        _require(math.isclose(-offset, secretion[ONE] * keys["mass"] / volume, rel_tol=1e-6))
    else:
        _require(not offset)
    # Any other formula that names a parameter with a role of its own now fails the usual checks.
    short = system.model_copy(update=keys)
    used = {name for each in short.formulas().values() for name in each.names} - numbers.taken
    keys["named"] = Keyed({name: value for name, value in system.named.items() if name in used})
    _require(system.parameters.keys() == system.model_copy(update=keys).parameters.keys())
    return keys


def _scaled_start(system: Statement, text: str) -> dict[str, Any]:
    """A density as a shape and a mass, which no parameter may change."""
    names = formula.parse(text).names
    _require(all(name in expression.COORDINATES or isinstance(system.named.get(name), float) for name in names))
    part = Component(shape="formula", density=text)
    mass = parse_quantity("positive", part.integral(system.axes, system.named))
    is_even = not names.keys() & set(expression.COORDINATES)
    return {"mass": mass, "start": (Component(shape="uniform") if is_even else part,)}


class _Numbers:
    """The `[parameters]` of a system. Those in `taken` have become keys of the short way."""

    def __init__(self, named: Mapping[str, Any]) -> None:
        self._named = named
        self._fixed = {name: value for name, value in named.items() if not as_range(value)}
        self.taken: set[str] = set()

    def expanded(self, text: str) -> Polynomial:
        return self._expanded(formula.parse(text).root)

    def quantity(self, polynomial: Polynomial, sign: Sign) -> Any:
        """The number or the range that it is."""
        if polynomial.keys() <= {ONE}:
            return parse_quantity(sign, polynomial.get(ONE, 0.0))
        ((powers, coefficient),) = polynomial.items()
        ((name, power),) = powers
        span = as_range(self._named.get(name))
        is_bare = math.isclose(coefficient, 1, rel_tol=1e-14) and power == 1
        if span is None or not is_bare or name in self.taken:
            raise _Other
        self.taken.add(name)
        return parse_quantity(sign, span.model_copy(update={"name": name}))

    def _expanded(self, node: Node) -> Polynomial:
        if node.op == "name" and node.detail not in self._fixed:
            return {frozenset({(node.detail, 1.0)}): 1.0}
        if node.names() <= self._fixed.keys():
            return _sum([{ONE: float(expression.value(node, self._fixed))}])
        operands = list(map(self._expanded, node.operands))
        if node.op == "^" and operands[1].keys() == {ONE}:
            return _power(operands[0], operands[1][ONE])
        _require(node.op in ("+", "*"))
        signed = zip(node.detail, operands, strict=True)
        if node.op == "+":
            return _sum([_product(each, {ONE: -1.0}) if sign == "-" else each for sign, each in signed])
        return reduce(_product, [_inverse(each) if sign == "/" else each for sign, each in signed])


def _require(condition: bool) -> None:
    if not condition:
        raise _Other


def _sum(polynomials: list[Polynomial]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for polynomial in polynomials:
        for powers, coefficient in polynomial.items():
            total[powers] += coefficient
    _require(len(total) <= MOST_TERMS)
    return {powers: coefficient for powers, coefficient in total.items() if coefficient}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    def joined(first: Powers, second: Powers) -> Powers:
        powers: Counter[str] = Counter(dict(first))
        powers.update(dict(second))
        return frozenset((name, power) for name, power in powers.items() if power)

    return _sum([{joined(first, second): a[first] * b[second]} for first in a for second in b])


def _power(term: Polynomial, exponent: float) -> Polynomial:
    """Of a single term, to a whole exponent."""
    ((powers, coefficient),) = term.items()
    _require(exponent.is_integer())
    return {frozenset((name, power * exponent) for name, power in powers): coefficient**exponent}


def _inverse(term: Polynomial) -> Polynomial:
    return _power(term, -1.0)


def _coefficient(polynomial: Polynomial, name: str) -> Polynomial:
    """That of the first power of a name."""
    return {powers - {(name, 1.0)}: value for powers, value in polynomial.items() if (name, 1.0) in powers}
