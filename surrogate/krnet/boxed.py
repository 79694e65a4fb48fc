"""The layers of a problem in a box. Each maps the box onto itself, so the mass inside is right by construction."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import Annotated

from pydantic import Field

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.advection import Advection
from surrogate.krnet.layers.coupling import Condition
from surrogate.krnet.layers.enclosure import Enclosure
from surrogate.krnet.layers.layer import Layer, Point
from surrogate.krnet.layers.lens import Lens
from surrogate.krnet.layers.pinned_warp import PinnedWarp
from surrogate.krnet.layers.slide import Slide
from surrogate.physics.domain import Axis
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Record

SWEEPS = 2  # In 3D, that moves each axis once by each of the others.


class Box(Record):
    """The part of a design that only a box has. The cells stay between `lower` and `upper`, but for a built-in flow."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    size: float  # of a typical start
    lenses: int  # along each axis
    sweeps: Annotated[int, Field(ge=1, le=100)] = SWEEPS  # warps along each axis

    def spans(self, domain: Sequence[Axis]) -> list[Axis]:
        """Each axis, or as an open one the part of it that the cells keep to."""
        return [
            axis if axis.kind == "periodic" or (low, high) == axis[:2] else Axis(low, high)
            for axis, low, high in zip(domain, self.lower, self.upper, strict=True)
        ]

    def layers(
        self, family: Problem, member: Problem, t: Value, slides: int, knots: int, warps: int
    ) -> Iterator[Layer]:
        """From x to the prior. The splines of the slides span -1 to 1."""
        equation, dim = member.classical, member.dim
        domain, spans = equation.domain, self.spans(equation.domain)
        halves = [(high - low) / 2 for low, high in zip(self.lower, self.upper, strict=True)]
        yield Enclosure(domain)
        travel = list(halves)
        if flow := equation.parallel_flow:
            yield Advection(flow, t)
            travel[0] += family.strongest_amplitude * family.final_time / 2  # Diffusion across it undoes so much.
        for part in islice(cycle(equation.start.components), self.lenses):
            yield from (Lens(domain, moved, list(part.center), self.size, halves) for moved in range(dim))
        for k, (moved, given) in enumerate(_pairs(dim, slides)):
            condition = None if given is None else _condition(spans[given], given, turn=k // (dim * (dim - 1)))
            yield Slide(domain[moved], moved, condition, knots, travel[moved], equation.start.centroid[moved])
        for moved, given in _pairs(dim, self.sweeps * dim if warps else 0):
            yield PinnedWarp(spans, moved, given, warps)


def _pairs(dim: int, count: int) -> list[tuple[int, int | None]]:
    """The axis that each of some couplings moves, and the one that it is given, taking all pairs in turn."""
    if dim == 1:
        return [(0, None)] * count
    return [(k % dim, (k + 1 + k // dim % (dim - 1)) % dim) for k in range(count)]


def _condition(span: Axis, given: int, turn: int) -> Condition:
    """A coordinate as a number from -1 to 1. Around a periodic axis it is a wave, in another phase at each turn."""

    def condition(point: Point) -> Value:
        share = (point[given] - span.low) / span.length
        return s.sin(2 * math.pi * (share + turn / 4)) if span.kind == "periodic" else 2 * share - 1

    return condition
