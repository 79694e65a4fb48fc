"""The equation that a problem states: a domain, a flow, and named populations and fields.

    dn/dt + div(n A u) = div(D grad n - n sum_s chi_s grad s) + reaction        for each population
    df/dt              = div(D grad f) + reaction                               for each field

Each law takes numbers, arrays or symbols, and so may the problem's parameters be.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from surrogate.errors import InputError
from surrogate.kernel.language.symbols import Value
from surrogate.physics.ambient import PARALLEL, Flow, speed
from surrogate.physics.domain import Axis
from surrogate.physics.laws import Inoculum, Law, Site, added
from surrogate.physics.quantity import is_zero


class Condition(NamedTuple):
    """What holds on a wall: the part's `value` there, or its whole `influx`."""

    kind: Literal["value", "influx"]
    law: Law


@dataclass(frozen=True, kw_only=True)
class Species:
    """What populations and fields share. Nothing crosses a wall that `boundary` lacks."""

    name: str
    diffusion: Law
    reaction: Law
    start: Law  # It reads only the place.
    boundary: Mapping[tuple[int, int], Condition]  # by the axis, and 0 for its lower wall or 1 for its upper

    def laws(self) -> Iterator[Law]:
        yield from (self.diffusion, self.reaction, self.start)
        yield from (condition.law for condition in self.boundary.values())


@dataclass(frozen=True, kw_only=True)
class Population(Species):
    taxis: Mapping[str, Law]  # chi_s, by the name of the field or population s

    def laws(self) -> Iterator[Law]:
        yield from super().laws()
        yield from self.taxis.values()

    @property
    def is_conserved(self) -> bool:
        """Whether no cell is born, dies, enters or leaves."""
        is_shut = all(each.kind == "influx" and each.law.is_zero for each in self.boundary.values())
        return self.reaction.is_zero and is_shut

    def sensed(self, site: Site) -> list[Value]:
        """The velocity that taxis gives."""
        velocities = [[0.0] * len(site.x)]
        for name, law in self.taxis.items():
            sensitivity = law(site)
            velocities.append([sensitivity * slope for slope in site.slopes[name]])
        return added(velocities)

    def swimming(self, site: Site) -> list[Value]:
        """A cell's mean velocity in still fluid. By Fick's law, it also drifts to where the diffusivity is high."""
        spreading = [self.diffusion.gradient(site)] if self.diffusion.names - {"t"} else []
        return added([self.sensed(site), *spreading])


@dataclass(frozen=True, kw_only=True)
class Field(Species):
    """Its level is `imposed` plus a part that obeys the other laws. A `given` field is only what is imposed.

    The last two attributes come from the short form of a problem file alone.
    """

    imposed: Law
    instant: bool = False  # whether its left side is 0
    carried: bool = False  # whether the flow moves it
    given: bool = False
    delta: float = 0.0  # the width to which its Green function is rounded off: see `Chemical.source`
    neutralised: bool = False  # whether, in a closed box, the mean is taken off an instant reaction that has no decay

    def laws(self) -> Iterator[Law]:
        yield from super().laws()
        yield self.imposed


class Stream:
    """The flow A u. Called with a site, it gives the velocity."""

    def __init__(self, stated: Flow | None, numbers: Mapping[str, Value]) -> None:
        self.stated = stated
        texts = stated.velocity or () if stated else ()
        self.laws = [Law(f"flow.velocity[{axis}]", text, numbers) for axis, text in enumerate(texts)]

    @property
    def is_zero(self) -> bool:
        return self.stated is None or is_zero(self.stated.A)

    @property
    def names(self) -> frozenset[str]:
        """What it may read of a site."""
        return frozenset().union(*(law.names for law in self.laws)) if self.laws else frozenset("xyz")

    def __call__(self, site: Site) -> list[Value]:
        flow = self.stated
        if flow is None:
            return [0.0] * len(site.x)
        if flow.kind in PARALLEL:
            return [flow.A * speed(flow, site.x[1:]), *[0.0] * len(site.x[1:])]
        if self.laws:
            return [flow.A * law(site) for law in self.laws]
        if site.flow is None:
            cause = f"{flow.kind!r} is none of 'shear', 'kolmogorov' and 'formula', and only training can call code"
            raise InputError(f"flow.kind: {cause}", "flow.kind")
        return [flow.A * u for u in site.flow]


class Equation:
    """Get one from `problem.equation`. That of a family can be asked about its form, but not for numbers."""

    def __init__(
        self, domain: tuple[Axis, ...], flow: Stream, cells: dict[str, Population], fields: dict[str, Field]
    ) -> None:
        self.dim = len(domain)
        self.domain = domain
        self.flow = flow
        self.cells = cells
        self.fields = fields

    @property
    def parts(self) -> dict[str, Species]:
        """The populations, and then the fields."""
        return {**self.cells, **self.fields}

    def laws(self) -> list[Law]:
        return [*self.flow.laws, *(law for part in self.parts.values() for law in part.laws())]

    def drift(self, site: Site, of: str | None = None) -> list[Value]:
        """The velocity of a population, by default the first, from the flow and from taxis."""
        population = self.cells[of or next(iter(self.cells))]
        return added([self.flow(site), population.sensed(site)])

    @property
    def is_free(self) -> bool:
        return all(axis.kind == "open" for axis in self.domain)

    @property
    def is_boxed(self) -> bool:
        """Whether it is treated axis by axis. A line always is, since the forms of free space are for 2D and 3D."""
        return self.dim == 1 or not self.is_free

    @property
    def is_closed(self) -> bool:
        return all(axis.kind != "open" for axis in self.domain)

    @property
    def parallel_flow(self) -> Flow | None:
        """The flow if it is a built-in one, which can be followed exactly."""
        flow = self.flow.stated
        return flow if flow and flow.kind in PARALLEL else None

    @property
    def center(self) -> tuple[Any, ...] | None:
        """The point about which every part is symmetric at all times, in free space of 2D or 3D, if there is one."""
        if self.is_boxed or not self.flow.is_zero:
            return None
        centers = []
        for law in (law for part in self.parts.values() for law in part.laws() if not law.is_zero):
            if isinstance(law, Inoculum):
                centers.append(law.shape.center)
            elif not law.is_round(self.dim):
                return None
            elif law.names & {"x", "y", "z", "r"}:
                centers.append((0.0,) * self.dim)
        first, *others = centers or [(0.0,) * self.dim]
        return first if all(other == first for other in others) else None


def refuse(who: str, parts: list[str], remedy: str) -> None:
    """Raise if there are any of these parts of an equation, which a loss or a solver cannot represent."""
    if parts:
        raise InputError(f"{who} cannot represent {' or '.join(dict.fromkeys(parts))}: {remedy}", parts[0])
