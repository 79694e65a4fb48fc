"""The equation that a problem states. The losses, the solvers and the fields all read it here.

    d rho / dt + div(rho b) = mu Lap rho,        b = the sum of the terms' velocities

Nothing crosses a wall. Each method takes numbers, arrays or symbols, and so may the problem's parameters be.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

from surrogate.errors import InputError
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics import formula, terms
from surrogate.physics.ambient import PARALLEL, Flow
from surrogate.physics.chemical import Chemical, Signals
from surrogate.physics.green import sphere
from surrogate.physics.quantity import is_zero
from surrogate.physics.start import Start
from surrogate.physics.terms.advection import Advection
from surrogate.physics.terms.term import Site, Term, added

if TYPE_CHECKING:
    from surrogate.physics.problem import Problem


class Equation:
    """Get one from `problem.equation`. That of a family can be asked about its form, but not for numbers."""

    def __init__(self, problem: "Problem") -> None:
        self.dim, self.mu, self.mass = problem.dim, problem.mu, problem.mass
        self.domain = problem.axes
        self.start = Start(problem.start, self.domain)
        signals = problem.chemical or Signals()
        self.chemical = Chemical(
            problem.epsilon, problem.decay, problem.secretion, problem.delta, signals, problem.named
        )
        self.terms = [term for kind in terms.kinds() if (term := kind.of(problem))]
        self._problem = problem

    # How cells move

    def site(
        self, x: list[Value], c: Value = 0.0, gradient: Sequence[Value] = (), field: list[Value] | None = None
    ) -> Site:
        """What a cell at x senses, where the secreted chemical is `c` with this `gradient`."""
        bare = Site(x, self.chemical.imposed(x), self.chemical.imposed_gradient(x), field)
        return bare.with_chemical(c, gradient or [0.0] * self.dim)

    def drift(self, site: Site) -> list[Value]:
        """b."""
        return self._sum(self.terms, site)

    def velocity(self, site: Site, score: list[Value]) -> list[Value]:
        """What carries the density along, where grad log rho is the `score`: b, and diffusion."""
        return [b - self.mu * slope for b, slope in zip(self.drift(site), score, strict=True)]

    def sensed(self, site: Site) -> list[Value]:
        """The part of b that depends on the signal."""
        return self._sum([term for term in self.terms if term.senses], site)

    def unsensed(self, site: Site) -> list[Value]:
        """The rest of b, which a solver needs to compute only once at each node."""
        return self._sum([term for term in self.terms if not term.senses], site)

    def attraction(self, x: list[Value], gradient: list[Value]) -> list[Value]:
        """What the secreted chemical adds to b, in an equation that is a sum over pairs."""
        return self.sensed(Site(x, 0.0, gradient))

    def gathering(self, density: Value) -> Value:
        """The fastest rate at which cells of this density draw together. It is negative if they repel."""
        return sum(term.gathering(density) for term in self.terms)

    # Its form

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
        flow = self._problem.flow
        return flow if flow and flow.kind in PARALLEL else None

    def outside_forces(self) -> list[str]:
        """What moves cells besides their own chemical and a built-in flow."""
        exact = Advection if self.parallel_flow else ()
        names = [term.name for term in self.terms if not (term.senses or isinstance(term, exact))]
        return names + [f"chemical.{key}" for key, text in self.chemical.signals if text]

    def beyond_pairs(self) -> list[str]:
        """What keeps the cells' pull on one another from being a sum of the same force between each pair."""
        names = self._confines()
        names += [] if self.chemical.is_instant else ["epsilon"]
        return names + [key for term in self.terms if (key := term.nonlinearity)]

    def asymmetries(self) -> list[str]:
        """What keeps the solution from being symmetric about one point."""
        if (center := self.start.center) is None:
            return ["start"]
        names = self._confines()
        names += [f"chemical.{key}" for key, text in self.chemical.signals if text and not _is_radial(text, center)]
        return names + [term.name for term in self.terms if not term.is_radial(center)]

    def beyond_shells(self) -> list[str]:
        """What keeps the equation from being one for the mass within each radius."""
        return self.asymmetries() + self.beyond_pairs()

    def reaches(self, t: float, deviations: float) -> list[float]:
        """How far from its centre each component of the start has spread by time t, by diffusion and any repulsion."""
        pushed = (max(-self.gathering(self.mass), 0) * t * self.dim / sphere(self.dim)) ** (1 / self.dim)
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

    def _sum(self, chosen: list[Term], site: Site) -> list[Value]:
        return added([term.velocity(site) for term in chosen] or [[0.0] * self.dim])


def refuse(who: str, parts: list[str], remedy: str) -> None:
    """Raise if there are any of these parts of an equation, which a loss or a solver cannot represent."""
    if parts:
        raise InputError(f"{who} cannot represent {' or '.join(dict.fromkeys(parts))}: {remedy}", parts[0])


def _is_radial(text: str, center: tuple[Any, ...]) -> bool:
    names = formula.parse(text).names.keys()
    return not names & {"x", "y", "z"} and ("r" not in names or all(map(is_zero, center)))
