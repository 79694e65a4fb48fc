"""The networks' view of the parameters: each trained range is mapped to [-1, 1]."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.collapsing import Collapse
from surrogate.krnet.mirror import OFFSET, Mirror
from surrogate.physics.parameters import Key
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import least

CAP = 10  # The networks see A up to this multiple of the trained range; the advection layer sees any A.
PULL: Key = ("chi", "mass")  # their product, where they act on the shape only through it
JET = ("flow", "width"), OFFSET
MEMORY = 20  # Epsilon acts by its ratios down to this fraction of its largest value.


class Input(NamedTuple):
    """gain f(x) + offset, for a number x that is first held within `limits`. f is log(knee + x), or else x itself.

    So the amplitude enters as log(knee + 10^(0.2 a)), a softplus of a = 5 log10 A. Below the knee the solution is close
    to linear in A, and so is this input, which extrapolates better than a itself.
    """

    range: tuple[float, float]
    limits: tuple[float, float]
    knee: float | None

    @property
    def line(self) -> tuple[float, float]:
        """The gain and the offset."""
        low, high = self.range if self.knee is None else (math.log(self.knee + end) for end in self.range)
        return 2 / (high - low), -1 - 2 * low / (high - low)


class Inputs(dict[Key, Input]):
    """The inputs of a family by their place in the problem. With a `collapse`, some `derived` ones follow them."""

    def __init__(
        self,
        family: Problem,
        knee: float,
        reach: float,
        collapse: Collapse | None,
        mirror: Mirror | None,
        leeway: float | None,
    ) -> None:
        super().__init__()
        self.family, self._collapse, self._leeway = family, collapse, leeway
        self._mirror = mirror
        self.derived = sum(map(s.size_of, self._strains(family.at(family.parameters.typical()))))
        for each in family.parameters.values():
            low, high = each.range
            if each.is_amplitude:
                self[each.key] = Input(each.range, (0 if knee else low, CAP * high), knee if knee + low else None)
            elif each.role in ("sensitivity", "mass") and has_one_pull(family):
                ends = [family.at(family.parameters.spread([side] * len(family.parameters))) for side in (0, 1)]
                self[PULL] = Input((_pull(ends[0]), _pull(ends[1]) or 1), (0, math.inf), None)
            elif each.key == OFFSET and self._mirror:
                self[each.key] = Input(self._mirror.distances(low, high), self._mirror.distances(*each.allowed), None)
            elif each.role == "epsilon":
                self[each.key] = Input(each.range, each.allowed, high / MEMORY)
            else:  # Sizes act by their ratios, and the decay too once the chemical's range is short.
                own = 4 / reach**2 if each.role == "screening" else 0.0 if each.sign == "positive" else None
                self[each.key] = Input(each.range, each.allowed, own)

    def __call__(self, values: Mapping[str, Value]) -> list[Value]:
        """The inputs as one array, in a list that is empty if there are none."""
        member = self.family.at(values)
        if not self:
            return self._strains(member)
        numbers = [self._number(member, key) for key in self]
        x = s.clip(s.join(numbers), *np.array([each.limits for each in self.values()]).T)
        is_linear, knees = np.array([(each.knee is None, each.knee or 0) for each in self.values()]).T
        gains, offsets = np.array([each.line for each in self.values()]).T
        own = (x * is_linear + s.log(x * (1 - is_linear) + (knees + is_linear))) * gains + offsets
        if self._leeway:
            excess = (own - s.clip(own, -1, 1)) * np.array([float(key in JET) for key in self])
            own = own - excess + self._leeway * s.tanh(excess / self._leeway)
        return [s.join([own, *self._strains(member)])]

    def _number(self, member: Problem, key: Key) -> Value:
        if key == OFFSET and self._mirror:
            return self._mirror.distance(member.number(key))
        return _pull(member) if key == PULL else member.number(key)

    def _strains(self, member: Problem) -> list[Value]:
        return self._collapse.strains(member, bool(self._mirror)) if self._collapse else []


def _pull(member: Problem) -> Value:
    return member.classical.sensitivity * member.mass


def has_one_pull(family: Problem) -> bool:
    """Whether the cells are drawn to their own chemical alone, and in proportion to it."""
    equation = family.classical
    has_signals = any(text for _, text in equation.chemical.signals)
    return not equation.saturates and least(equation.sensitivity) >= 0 and not has_signals
