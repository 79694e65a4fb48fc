"""The KRnet itself: samples, density, score and velocity for given coefficients."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.krnet.circulation import Circulation
from surrogate.krnet.layers.layer import Coefficients, Layer, Point
from surrogate.krnet.mirror import blended
from surrogate.krnet.priors.diffused import Prior
from surrogate.krnet.spline import Splines

FACTORS = 12  # So many layers' determinants can be multiplied without overflow.


class Motion(NamedTuple):
    """The state of the cells at a point: log p, grad log p, and the velocity that carries p along."""

    log_prob: Value
    score: Point
    velocity: Point


class KRnet:
    """A prior and layers, listed from x to the prior. The coefficients are theirs in order, then the circulation's.

    `splines` says how the layers' splines are laid out and tabulated. With a `Mirror`, `side` says where the jet is.
    """

    def __init__(
        self,
        prior: Prior,
        layers: Sequence[Layer],
        splines: Splines,
        circulation: Circulation | None,
        side: Value | None = None,
    ) -> None:
        self.prior, self.layers, self.splines, self.circulation = prior, layers, splines, circulation
        self.side = side
        *self._starts, self.layers_size = accumulate((layer.size for layer in layers), initial=0)
        self.size = self.layers_size + (circulation.size if circulation else 0)

    def forward(self, z: Point, coefficients: Value) -> Point:
        """Carry a point of the prior to x."""
        for layer, own in reversed(list(self._shared_out(coefficients))):
            z = layer.forward(z, own)
        return z

    def inverse(self, x: Point, coefficients: Value) -> tuple[Point, Value]:
        """The point of the prior, and log det dz/dx."""
        factors, logs = [], []
        for layer, own in self._shared_out(coefficients):
            x, factor, log = layer.inverse(x, own)
            factors += [factor] if isinstance(factor, Symbol) else []
            logs.append(log)
        logs += [s.log(math.prod(factors[k : k + FACTORS])) for k in range(0, len(factors), FACTORS)]
        return x, sum(logs)

    def sample(self, noise: Point, coefficients: Value) -> Point:
        return self.forward(self.prior.place(noise), coefficients)

    def log_prob(self, x: Point, coefficients: Value) -> Value:
        z, logdet = self.inverse(x, coefficients)
        return self.prior.with_support(self.prior.log_prob(z)) + logdet

    def motion(self, x: Point, coefficients: Symbol, rates: Value) -> Motion:
        """From the coefficients and their rates. With J = dz/dx, the velocity solves J v + dz/dt = v_prior."""
        z, logdet = self.inverse(x, coefficients)
        log_prob = self.prior.log_prob(z)
        score = [slope for (slope,) in calculus.tangents([log_prob], calculus.axes(z))]
        velocity = [-self.prior.mu * slope for slope in score]
        if self.circulation:
            heights = self._sided(self.circulation, s.part(rates, self.layers_size, self.circulation.size))
            winding = self.circulation(z, score, heights)
            velocity = [a + b for a, b in zip(velocity, winding, strict=True)]
        *columns, in_time = calculus.tangents(
            [*z, logdet], [*calculus.axes(x), {self.prior.t: 1.0, coefficients: rates}]
        )
        return Motion(
            log_prob + logdet,
            [s.dot(column, [*score, 1.0]) for column in columns],
            _solve([column[:-1] for column in columns], [a - b for a, b in zip(velocity, in_time, strict=False)]),
        )

    def smoothed(self) -> np.ndarray:
        """For each three consecutive coefficients, whether they are knots of one spline."""
        inside = np.zeros(self.size, bool)
        for layer, start in zip(self.layers, self._starts, strict=True):
            for first, length in zip(accumulate(layer.smooth, initial=start), layer.smooth, strict=False):
                inside[first : first + length - 2] = True
        return inside[:-2]

    def _shared_out(self, coefficients: Value) -> Iterator[tuple[Layer, Coefficients]]:
        """The knots of all the splines are bounded, and later tabulated, in one go."""
        splines = self.splines
        shares = [
            (layer, self._sided(layer, s.part(coefficients, start, layer.size)) if layer.size else None)
            for layer, start in zip(self.layers, self._starts, strict=True)
        ]
        if bounds := [bound for layer in self.layers for bound in layer.bounds]:
            raw = [s.part(value, 0, len(layer.bounds) * splines.knots) for layer, value in shares if layer.bounds]
            middles, spreads = np.repeat(bounds, splines.knots, axis=0).T
            splines = splines.of(s.tanh(s.join(raw)) * spreads + middles)
        firsts = accumulate((len(layer.bounds) for layer in self.layers), initial=0)
        for (layer, value), first in zip(shares, firsts, strict=False):
            yield layer, Coefficients(value, splines.select(first, len(layer.bounds)))

    def _sided(self, owner: Layer | Circulation, value: Value) -> Value:
        return value if self.side is None else blended(value, owner.mirrored(value), self.side)


def _solve(columns: list[Point], right: Point) -> Point:
    """Cramer's rule."""
    inverse = 1 / _determinant(columns)
    return [_determinant([*columns[:k], right, *columns[k + 1 :]]) * inverse for k in range(len(right))]


def _determinant(columns: list[Point]) -> Value:
    if len(columns) == 1:
        return columns[0][0]
    minors = ([column[1:] for column in (*columns[:k], *columns[k + 1 :])] for k in range(len(columns)))
    return sum(
        column[0] * _determinant(minor) * (-1) ** k
        for k, (column, minor) in enumerate(zip(columns, minors, strict=True))
    )
