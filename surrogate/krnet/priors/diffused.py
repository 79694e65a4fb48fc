"""The prior: a mixture of balls and Gaussians after pure diffusion, rho_0 * N(0, 2 mu t).

With the problem's own start and mu, the initial condition is exact, singular edge included. With mu = 0 it is the
paper's fixed Gaussian mixture.
"""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import accumulate
from statistics import NormalDist

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.priors import ball
from surrogate.physics.problem import Problem
from surrogate.physics.start import Component

SMALLEST_WIDTH = 1.1e-19  # stands in for zero at t = 0; its square is still a normal float32
LARGEST_XI = 1e18  # Its square is still finite.
EDGE = 4e-6  # At t = 0 a ball is wider by this share, so that rounding puts none of its own cells outside.


class Part:
    """One component, to which diffusion has added `variance` along each axis. `largest` bounds width / radius."""

    def __init__(self, component: Component, origin: Point, variance: Value, largest: float) -> None:
        self.center = [x - middle for x, middle in zip(component.center, origin, strict=True)]
        self.dim, self.is_ball, self.largest, self.variance = len(origin), component.shape == "ball", largest, variance
        self.radius = component.radius if self.is_ball else 0.0
        self.width = s.sqrt(s.maximum(variance + (0 if self.is_ball else component.size**2), SMALLEST_WIDTH**2))
        # A normal vector's length gives the radius in 2D. A ball is also the shadow of the sphere in d + 2 dimensions.
        self.picks = self.is_ball * (2 if self.dim == 2 else self.dim + 2)

    def profile(self, r: Value) -> Value:
        """log p at the distance r from the centre."""
        edge = self.radius * s.if_less(0, self.variance, 1, 1 + EDGE)
        xi = s.clip((r - edge) * (1 / self.width), -LARGEST_XI, LARGEST_XI)
        if not self.is_ball:
            return xi * xi * -0.5 - self.dim * s.log(math.sqrt(2 * math.pi) * self.width)
        return ball.log_prob(self.dim, xi, self.width / self.radius, self.largest) - self.dim * s.log(self.radius)

    def log_prob(self, z: Point) -> Value:
        return self.at_gap([a - b for a, b in zip(z, self.center, strict=True)])

    def at_gap(self, y: Point) -> Value:
        """log p at an offset from the centre."""
        return self.profile(s.sqrt(s.minimum(s.dot(y, y), 1e37) + 1e-30))

    def place(self, noise: Point) -> Point:
        """A cell from standard normal noise: d numbers for the diffusion, then those that pick a point of a ball."""
        cell = [number * self.width + x for number, x in zip(noise, self.center, strict=False)]
        if not self.is_ball:
            return cell
        pick = noise[self.dim : self.dim + self.picks]
        square = s.clip(s.dot(pick, pick), 1e-12, 1e30)
        h = s.tanh(square / 4)  # 1 - exp(-s / 2) = 2 h / (1 + h), which keeps its digits at small s.
        length = self.radius * s.sqrt(2 * h / ((h + 1) * square) if self.dim == 2 else 1 / square)
        return [x + number * length for x, number in zip(cell, pick, strict=False)]


class Prior:
    """The start of a family's member at time t, as seen from `origin`."""

    def __init__(self, family: Problem, values: Mapping[str, Value], t: Value, origin: Point) -> None:
        member, allowed = family.at(values).classical, {name: each.allowed for name, each in family.parameters.items()}
        least, most = (family.at({name: ends[side] for name, ends in allowed.items()}).classical for side in (0, 1))
        self.t, self.weights, self.domain = t, member.start.weights, member.domain
        self.ends = list(zip(least.start.components, most.start.components, strict=True))  # of the allowed ranges
        variance, self.mu = self._diffusion(t * (2 * member.mu), member.mu)
        self.spread = math.sqrt(2 * most.mu * family.final_time)  # the furthest that diffusion goes
        self.parts = [
            Part(component, origin, variance, self.spread / smallest.size)
            for component, (smallest, _) in zip(member.start.components, self.ends, strict=True)
        ]
        self._has_fixed_weights = all(a.weight == b.weight for a, b in self.ends)
        self._choosers = 0 if len(self.parts) == 1 else 1 if self._has_fixed_weights else 2
        self.noise_dim = family.dim + max(part.picks for part in self.parts) + self._choosers

    def log_prob(self, z: Point) -> Value:
        return log_sum([self._part_log_prob(k, z) + s.log(weight) for k, weight in enumerate(self.weights)])

    def fold(self, z: Point) -> Point:
        """Where a point of free space lands in the domain."""
        return [axis.fold(x) for axis, x in zip(self.domain, z, strict=True)]

    def with_support(self, log_prob: Value) -> Value:
        """Minus infinity where the density is truly zero, which is outside a start of balls alone, at t = 0."""
        if not all(part.is_ball for part in self.parts):
            return log_prob
        return s.if_less(log_prob, s.if_less(0, self.t, -3e38, -1e6), -math.inf, log_prob)

    def place(self, noise: Point) -> Point:
        """An exact sample. The last of the noise picks the k-th component once it passes the k-th threshold."""
        z, *others = (part.place(noise) for part in self.parts)
        thresholds, chooser = list(accumulate(self.weights[:-1])), noise[-1]
        if self._has_fixed_weights:
            thresholds = [NormalDist().inv_cdf(min(max(share, 1e-300), 1 - 1e-15)) for share in thresholds]
        else:
            chooser = s.exp(s.dot(noise[-2:], noise[-2:]) * -0.5)  # uniform between 0 and 1
        for threshold, other in zip(thresholds, others, strict=True):
            z = [s.if_less(threshold, chooser, new, old) for new, old in zip(other, z, strict=True)]
        return self.fold(z)

    def _diffusion(self, variance: Value, mu: Value) -> tuple[Value, Value]:
        """The variance that the prior takes on, and half its rate of change, from those of the equation."""
        return variance, mu

    def _part_log_prob(self, index: int, z: Point) -> Value:
        return self.parts[index].log_prob(z)


def log_sum(logs: list[Value]) -> Value:
    """The logarithm of a sum, from those of its terms."""
    if len(logs) == 1:
        return logs[0]
    largest = reduce(s.maximum, logs)
    return largest + s.log(sum(s.exp(log - largest) for log in logs))
