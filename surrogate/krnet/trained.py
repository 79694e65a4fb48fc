"""A KRnet with its weights: the functions that answer queries."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.layers.layer import Point

FARTHEST = 1e12  # Points further out are treated as being here, so that nothing overflows.


class Trained:
    """Each function takes a point's coordinates, or its noise, and a query."""

    def __init__(self, architecture: Architecture, weights: Mapping[str, np.ndarray]) -> None:
        """Each array of `weights` has a first axis for the windows."""
        self.architecture, self._weights = architecture, weights
        self.problem, self.edges, self.reach = architecture.problem, architecture.edges, architecture.design.reach
        self.noise_dim, self.is_dense = architecture.typical.prior.noise_dim, architecture.design.dense

    def part(self, of: str) -> "Trained":
        """It has only one population."""
        return self

    def sample(self, noise: Point, query: Sequence[Value], tabulated: bool = False) -> Point:
        return self.architecture.krnet(query, tabulated).sample(near(noise), self._coefficients(query))

    def log_prob(self, x: Point, query: Sequence[Value], tabulated: bool = False) -> Value:
        return self.architecture.krnet(query, tabulated).log_prob(near(x), self._coefficients(query))

    def log_density(self, x: Point, query: Sequence[Value], tabulated: bool = False) -> Value:
        return self.log_prob(x, query, tabulated) + s.log(self.architecture.member(query).mass)

    def drift(self, x: Point, query: Sequence[Symbol]) -> Point:
        """v + mu grad log p. Cells with this drift and Brownian motion have the model's density at every time."""
        krnet, coefficients = self.architecture.krnet(query), self._coefficients(query, whole=True)
        ((rates,),) = calculus.tangents([coefficients], [{query[0]: 1.0}])
        _, score, velocity = krnet.motion(near(x), coefficients, rates)
        return [v + self.architecture.member(query).mu * slope for v, slope in zip(velocity, score, strict=True)]

    def _coefficients(self, query: Sequence[Value], whole: bool = False) -> Value:
        """Unless `whole`, without the circulation's."""
        used = {"network.output": math.inf if whole else self.architecture.typical.layers_size}
        weights = {
            name: x[..., : min(used.get(name, math.inf), x.shape[-1])].ravel() for name, x in self._weights.items()
        }
        return query[0].scope.lift(self.architecture.coefficients(query, weights))


def near(point: Point) -> Point:
    return [s.clip(x, -FARTHEST, FARTHEST) for x in point]
