"""A population and a field at one query, in the problem's own space."""

import math
from collections.abc import Sequence

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.taught.design import PartDesign
from surrogate.krnet.taught.form import Form
from surrogate.physics.expression import UNARY
from surrogate.physics.green import sphere
from surrogate.physics.laws import Inoculum, Law, Site
from surrogate.physics.problem import Problem

RAREST = 1e-7  # Cells are drawn from no further out than this quantile, since float32 has none nearer to 1.
TAIL = 0.02  # Beyond an open end of its box, a density falls like a Gaussian of this share of the box's length.
ROUNDING = 2.0**-23  # A wall's place in float32 counts as inside.


class Part:
    """What the two share: the way from a place to the unit cube. The `member` has the query's parameters."""

    def __init__(self, member: Problem, centre: Point | None, t: Value, design: PartDesign, form: Form) -> None:
        self._member, self._centre, self._design, self._form = member, centre, design, form
        age = t / member.final_time if design.is_empty else 1
        self.amount = design.scale if design.is_constant else design.scale * form.gain * age

    def _shares(self, x: Point) -> list[Value]:
        """Of each axis of the box. Beyond an open end they are not between 0 and 1."""
        if self._centre is None:
            along = wrapped(self._member, x)
        else:
            gaps = [each - centre for each, centre in zip(x, self._centre, strict=True)]
            along = [s.sqrt(s.dot(gaps, gaps) + (1e-9 * self._design.reach) ** 2)]
        return [(each - low) / (high - low) for each, (low, high) in zip(along, self._design.box, strict=True)]

    def _inside(self, x: Point) -> list[Value]:
        return [s.clip(share, 0, 1) for share in self._shares(x)]


class Cells(Part):
    """Its `amount` is its total."""

    def log_density(self, x: Point) -> Value:
        log_volume = sum(math.log(high - low) for low, high in self._design.box)
        if self._centre is not None:
            log_volume = len(x) * log_volume + math.log(sphere(len(x)))
        triples = zip(self._shares(x), self._inside(x), self._member.axes, strict=False)
        excess = sum((share - inside) ** 2 for share, inside, axis in triples if axis.kind == "open")
        value = self._form.log_prob(self._inside(x)) - excess * (0.5 / TAIL**2) + (s.log(self.amount) - log_volume)
        return walled(self._member, x, value, -math.inf)

    def sample(self, noise: Point) -> Point:
        """From standard normal noise, a number for each axis of space."""
        if self._centre is None:
            return self._placed([0.5 + 0.5 * UNARY["erf"](z * math.sqrt(0.5)) for z in noise])
        length = s.sqrt(s.dot(noise, noise) + 1e-30)
        (radius,) = self._placed([_chi(length, len(noise))])
        return [centre + z * (radius / length) for centre, z in zip(self._centre, noise, strict=True)]

    def _placed(self, quantiles: list[Value]) -> list[Value]:
        shares = self._form.place([s.clip(each, RAREST, 1 - RAREST) for each in quantiles])
        return [
            s.clip(low + (high - low) * share, low + ROUNDING * abs(low), high - ROUNDING * abs(high))
            for share, (low, high) in zip(shares, self._design.box, strict=True)
        ]


class Chemical(Part):
    """A field. Beyond its box it varies as its start does."""

    def level(self, x: Point, start: Law) -> Value:
        level = self.amount * self._form.level(self._inside(x))
        if start.names and _is_formula(start) and not self._member.equation.is_closed:
            level = level + (start(Site(wrapped(self._member, x))) - start(Site(self._nearest(x))))
        return level if self._design.is_signed else s.maximum(level, 0)

    def _nearest(self, x: Point) -> Point:
        if self._centre is None:
            return [s.clip(each, *ends) for each, ends in zip(wrapped(self._member, x), self._design.box, strict=True)]
        shrunk = 1 / s.maximum(self._shares(x)[0], 1)
        return [centre + (each - centre) * shrunk for each, centre in zip(x, self._centre, strict=True)]


def wrapped(problem: Problem, x: Sequence[Value]) -> Point:
    return [axis.wrap(each) for axis, each in zip(problem.axes, x, strict=True)]


def walled(problem: Problem, x: Point, value: Value, beyond: float) -> Value:
    """The value, or `beyond` on the other side of a wall."""
    for axis, each in zip(problem.axes, x, strict=True):
        if axis.kind == "walls":
            low, high = axis.low - ROUNDING * abs(axis.low), axis.high + ROUNDING * abs(axis.high)
            value = s.if_less(each, low, beyond, s.if_less(high, each, beyond, value))
    return value


def _is_formula(law: Law) -> bool:
    inner = (each for each in law.bound.values() if isinstance(each, Law))
    return not isinstance(law, Inoculum) and all(map(_is_formula, inner))


def _chi(length: Value, dim: int) -> Value:
    """The share of standard normal vectors that are shorter, in 2D or 3D."""
    bell = s.exp(length * length * -0.5)
    return 1 - bell if dim == 2 else UNARY["erf"](length * math.sqrt(0.5)) - math.sqrt(2 / math.pi) * length * bell
