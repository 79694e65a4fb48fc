"""A law is a formula whose parameters are filled in. What is left for it to read is a site."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.physics import expression, formula
from surrogate.physics.domain import Axis
from surrogate.physics.quadrature import Quadrature
from surrogate.physics.quantity import is_zero
from surrogate.physics.start import Start


class Site(NamedTuple):
    """A place and a moment, with what is there. Each entry is a number, an array or a symbol.

    `levels` and `slopes` hold populations and fields by name, each field with what is imposed on it. They need only
    hold those that the law at hand reads.
    """

    x: Sequence[Value]
    t: Value = 0.0
    levels: Mapping[str, Value] = MappingProxyType({})
    slopes: Mapping[str, Sequence[Value]] = MappingProxyType({})
    flow: Sequence[Value] | None = None  # u, for a flow that is a user's code

    @property
    def signal(self) -> Value:
        """The level of the only field."""
        (level,) = self.levels.values()
        return level

    @property
    def slope(self) -> list[Value]:
        """The gradient of the only field."""
        (slope,) = self.slopes.values()
        return list(slope)

    def with_chemical(self, c: Value, gradient: Sequence[Value]) -> "Site":
        """With some more of the only field."""
        (name,) = self.levels
        return self._replace(levels={name: self.levels[name] + c}, slopes={name: added([self.slope, gradient])})


def added(vectors: Sequence[Sequence[Value]]) -> list[Value]:
    """Their sum. Zeros are left out, which spares a solver's arrays a pass each."""
    sums = []
    for parts in zip(*vectors, strict=True):
        first, *others = [part for part in parts if not is_zero(part)] or [0.0]
        sums.append(sum(others, first))
    return sums


class Law:
    """`key` is its place in the problem file, for messages.

    `bound` gives some of the formula's names a number, an array, a symbol or another law, which is computed at the
    same site. `signal` is the part whose gradient `slope` measures.
    """

    def __init__(
        self, key: str, text: str = "0", bound: Mapping[str, Value] | None = None, signal: str | None = None
    ) -> None:
        self.key = key
        self.text = text
        self.signal = signal
        self.formula = formula.parse(text)
        self.bound = {name: bound[name] for name in self.formula.names if name in bound} if bound else {}

    def __repr__(self) -> str:
        return f"<Law {self.key} = {self.text}>"

    @cached_property
    def names(self) -> frozenset[str]:
        """What it reads of a site: any of x, y, z, r, t, slope, and the names of populations and fields."""
        inner = [each.names for each in self.bound.values() if isinstance(each, Law)]
        return frozenset(self.formula.names.keys() - self.bound.keys()).union(*inner)

    @cached_property
    def is_zero(self) -> bool:
        """Whether it is 0 at every site."""
        zeros = [
            name for name, each in self.bound.items() if (each.is_zero if isinstance(each, Law) else is_zero(each))
        ]
        return expression.is_zero(self.formula.root, zeros)

    def is_round(self, dim: int) -> bool:
        """Whether it reads the place only through its distance from the origin."""
        inner = [each for each in self.bound.values() if isinstance(each, Law)]
        return expression.is_round(self.formula.root, dim) and all(each.is_round(dim) for each in inner)

    def landmarks(self, dim: int) -> list[set[float]]:
        """Along each axis, where narrow features may lie. Its parameters must be plain numbers."""
        numbers = {name: each for name, each in self.bound.items() if not isinstance(each, Law)}
        found = [each.landmarks(dim) for each in self.bound.values() if isinstance(each, Law)]
        found.append(expression.landmarks(self.formula.root, numbers, dim))
        return [set().union(*along) for along in zip(*found, strict=True)]

    def quadrature(self, domain: Sequence[Axis]) -> Quadrature:
        """A grid that is fitted to a start."""
        return Quadrature(lambda x: self(Site(x)), domain, self.landmarks(len(domain)))

    def __call__(self, site: Site) -> Value:
        """Its value. That of a law that reads no array is one number, whatever the site holds."""
        if self.is_zero:
            return 0.0
        values = {**expression.coordinates(site.x, self.formula.names), "t": site.t, **site.levels}
        if self.signal and "slope" in self.names:
            gradient = site.slopes[self.signal]
            values["slope"] = expression.UNARY["sqrt"](s.dot(gradient, gradient))
        values |= {name: each(site) if isinstance(each, Law) else each for name, each in self.bound.items()}
        return self.formula.value(values)

    def gradient(self, site: Site) -> list[Value]:
        """Its derivative along each axis, with the parts that it reads changing as the site's `slopes` say.

        At a site of arrays its parameters must be plain numbers. At one of symbols, each coordinate and level must be
        a symbol of its own.
        """
        parts = [name for name in site.levels if name in self.names]
        dim = len(site.x)
        if self.is_zero:
            return [0.0] * dim
        if isinstance(site.x[0], Symbol):
            directions = calculus.axes(site.x)
            for axis, direction in enumerate(directions):
                direction.update({site.levels[name]: site.slopes[name][axis] for name in parts})
            return [slope for (slope,) in calculus.tangents([self(site)], directions)]
        scope = s.Scope()
        arrays = []

        def recorded(array: Value) -> Symbol:
            arrays.append(np.asarray(array, np.result_type(site.x[0], np.float32)))
            return scope.input(str(len(arrays)), varying=True)

        symbolic = Site(
            [recorded(x) for x in site.x],
            recorded(site.t),
            {name: recorded(site.levels[name]) for name in parts},
            {name: [recorded(slope) for slope in site.slopes[name]] for name in parts},
        )
        slopes = Function(scope, dict(zip("xyz", self.gradient(symbolic), strict=False)))
        inputs = np.broadcast_arrays(*arrays)
        found = Interpreter(slopes)(*(array.reshape(-1, 1) for array in inputs))
        return [np.broadcast_to(slope, (inputs[0].size, 1)).reshape(inputs[0].shape) for slope in found]


class Inoculum(Law):
    """A start that is stated as a `shape` of components with a `mass`. It is computed on numbers and arrays only."""

    def __init__(self, key: str, shape: Start, mass: Value) -> None:
        super().__init__(key, "1")
        self.shape = shape
        self._mass = mass

    @property
    def mass(self) -> Value:
        return self._mass(Site(())) if isinstance(self._mass, Law) else self._mass

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset("xyz"[: self.shape.dim])

    def is_round(self, dim: int) -> bool:
        return self.shape.center == (0.0,) * dim

    def landmarks(self, dim: int) -> list[set[float]]:
        return self.shape.landmarks()

    def __call__(self, site: Site) -> Value:
        return self.mass * self.shape.density(site.x)
