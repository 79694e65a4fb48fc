"""The classical equation: one population, which neither divides nor dies, and the chemical that it secretes.

    d rho / dt + div(rho A u) = div(mu grad rho - chi rho grad phi(s)),     phi(s) = s / (1 + saturation s)
    epsilon dc / dt = Lap c - decay c + secretion rho,                      s = c + imposed(x)

It is an `Equation` like any other, and also offers what Green functions, the losses and a KRnet are built on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics import green
from surrogate.physics.domain import Axis
from surrogate.physics.equation import Equation, Field, Population, Stream
from surrogate.physics.laws import Inoculum, Law, Site
from surrogate.physics.quantity import FormulaText, Record, is_zero
from surrogate.physics.start import Start

NAMES = ("cells", "chemical")


class Signals(Record):
    """The `[chemical]` of a problem file: c at t = 0, and what is imposed on top of c at all times."""

    start: FormulaText | None = None
    imposed: FormulaText | None = None


@dataclass(frozen=True)
class Chemical:
    """`delta` rounds off the Green function, and `numbers` are those that the formulas may name."""

    epsilon: Value
    decay: Value
    secretion: Value
    delta: float
    signals: Signals
    numbers: dict[str, Value]

    @property
    def is_instant(self) -> bool:
        return is_zero(self.epsilon)

    @property
    def screening(self) -> Value:
        """k^2: the Green function falls off as exp(-k r)."""
        return self.decay

    def law(self, key: str) -> Law:
        """That of `start` or `imposed`."""
        return Law(f"chemical.{key}", getattr(self.signals, key) or "0", self.numbers)

    def start(self, x: list[Value]) -> Value:
        return self.law("start")(Site(x))

    def imposed(self, x: list[Value]) -> Value:
        return self.law("imposed")(Site(x))

    def imposed_gradient(self, x: list[Value]) -> list[Value]:
        return self.law("imposed").gradient(Site(x))

    def fading(self, eigenvalue: Value) -> Value:
        """An eigenfunction of -Lap obeys epsilon dc/dt = source rho - fading c."""
        return eigenvalue + self.decay

    def source(self, eigenvalue: Value) -> Value:
        """In any dimension, `delta` multiplies the Green function's transform by x K1(x), at x^2 = delta^2 fading."""
        if not self.delta:
            return self.secretion
        return self.secretion * s.maximum(green.rational_screening(self.delta**2 * self.fading(eigenvalue), 2), 0)

    def field(self, name: str, secreted_by: str) -> Field:
        """The same, in the form of any other field."""
        numbers = {
            "Lag": 1.0 if self.is_instant else self.epsilon,
            "Secretion": self.secretion,
            "Decay": self.decay,
            "Imposed": self.law("imposed"),
            "Cells": Law(secreted_by, secreted_by),
            "Level": Law(name, name),
        }
        reaction = "Secretion * Cells" if is_zero(self.decay) else "(Secretion * Cells - Decay * (Level - Imposed))"
        return Field(
            name=name,
            diffusion=Law("epsilon", "1 / Lag", numbers),
            reaction=Law("secretion", f"{reaction} / Lag", numbers),
            start=self.law("start"),
            boundary={},
            imposed=self.law("imposed"),
            instant=self.is_instant,
            delta=self.delta,
            neutralised=self.is_instant,
        )


class Classical(Equation):
    """Get one from `problem.classical`. `names` are those of the population and of the field."""

    def __init__(
        self,
        domain: tuple[Axis, ...],
        flow: Stream,
        chemical: Chemical,
        *,
        start: Start,
        mass: Value,
        mu: Value,
        chi: Value,
        saturation: Value,
        names: tuple[str, str],
    ) -> None:
        self.chemical = chemical
        self.start = start
        self.mass = mass
        self.mu = mu
        self.sensitivity = chi
        self.saturation = saturation
        cells, self._signal = names
        numbers = {"mu": mu, "chi": chi, "saturation": saturation, "s": Law(self._signal, self._signal)}
        taxis = Law("chi", "chi / (1 + saturation * s)^2" if self.saturates else "chi", numbers)
        self._population = Population(
            name=cells,
            diffusion=Law("mu", "mu", numbers),
            reaction=Law("reaction"),
            start=Inoculum("start", start, mass),
            boundary={},
            taxis={self._signal: taxis},
        )
        super().__init__(domain, flow, {cells: self._population}, {self._signal: chemical.field(self._signal, cells)})

    # How cells move

    def site(
        self, x: list[Value], c: Value = 0.0, gradient: Sequence[Value] = (), field: list[Value] | None = None
    ) -> Site:
        """What a cell at x senses, where the secreted chemical is `c` with this `gradient`."""
        levels = {self._signal: self.chemical.imposed(x)}
        slopes = {self._signal: self.chemical.imposed_gradient(x)}
        return Site(x, 0.0, levels, slopes, field).with_chemical(c, gradient or [0.0] * self.dim)

    def velocity(self, site: Site, score: list[Value]) -> list[Value]:
        """What carries the density along, where grad log rho is the `score`: the drift, and diffusion."""
        return [b - self.mu * slope for b, slope in zip(self.drift(site), score, strict=True)]

    def sensed(self, site: Site) -> list[Value]:
        """The part of the drift that depends on the signal."""
        return self._population.sensed(site)

    def unsensed(self, site: Site) -> list[Value]:
        """The rest of the drift, which a solver needs to compute only once at each node."""
        return self.flow(site)

    def attraction(self, x: list[Value], gradient: list[Value]) -> list[Value]:
        """What the secreted chemical adds to the drift, in an equation that is a sum over pairs."""
        return self.sensed(Site(x, 0.0, {self._signal: 0.0}, {self._signal: gradient}))

    def gathering(self, density: Value) -> Value:
        """The fastest rate at which cells of this density draw together. It is negative if they repel."""
        return self.sensitivity * self.chemical.secretion * density

    # Its form

    @property
    def saturates(self) -> bool:
        """Whether cells sense the signal's level, besides its gradient."""
        return not is_zero(self.saturation)

    def outside_forces(self) -> list[str]:
        """What moves cells besides their own chemical and a built-in flow."""
        names = ["flow"] if self.flow.stated and not self.parallel_flow else []
        return names + [f"chemical.{key}" for key, text in self.chemical.signals if text]

    def beyond_pairs(self) -> list[str]:
        """What keeps the cells' pull on one another from being a sum of the same force between each pair."""
        return self._confines() + ["epsilon"] * (not self.chemical.is_instant) + ["saturation"] * self.saturates

    def asymmetries(self) -> list[str]:
        """What keeps the solution from being symmetric about one point."""
        center = self.start.center
        if center is None:
            return ["start"]
        coordinates = {"x", "y", "z"} if all(map(is_zero, center)) else {"x", "y", "z", "r"}
        laws = [self.chemical.law(key) for key, _ in self.chemical.signals]
        names = self._confines() + [law.key for law in laws if law.names & coordinates]
        return names + ["flow"] * bool(self.flow.stated)

    def beyond_shells(self) -> list[str]:
        """What keeps the equation from being one for the mass within each radius."""
        return self.asymmetries() + self.beyond_pairs()

    def reaches(self, t: float, deviations: float) -> list[float]:
        """How far from its centre each component of the start has spread by time t, by diffusion and any repulsion."""
        pushed = (max(-self.gathering(self.mass), 0) * t * self.dim / green.sphere(self.dim)) ** (1 / self.dim)
        beyond = pushed + self.start.margin * deviations / 3
        return [
            part.size + deviations * math.sqrt((part.sigma or 0) ** 2 + 2 * self.mu * t) + beyond
            for part in self.start.components
        ]

    @property
    def time_scale(self) -> Value:
        """The time that diffusion takes to change the smallest feature of the start."""
        variances = [part.variance for part in self.start.components]
        variances += [self.start.finest**2] if self.start.shaped else []
        return reduce(s.minimum, variances) / (2 * self.mu)

    @property
    def size(self) -> float:
        """The start's root-mean-square radius, or that of the box if the start fills it."""
        return math.sqrt(min(self.start.variance, sum(axis.length**2 / 12 for axis in self.domain)))

    def _confines(self) -> list[str]:
        return ["domain"] * (not self.is_free) + ["dim"] * (self.dim == 1)
