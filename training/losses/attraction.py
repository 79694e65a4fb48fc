"""The attraction F * p, for the force F(x) = g(k R) x / (|S^(d-1)| R^d), with R^2 = |x|^2 + delta^2 and k^2 = decay.

The screening g is k R K1(k R) in 2D, and (1 + k R) exp(-k R) in 3D.
"""

import torch
from torch import Tensor

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.architecture import Architecture
from surrogate.physics.green import sphere
from training.krnet.tensors import OnTensors

# x K1(x) as a ratio of polynomials in x^2, within 1.2e-4 for all x: a minimax fit up to x = 25
_ABOVE = 1.0, 378.1342, 6769.881, 9512.808, -84.9308
_BELOW = 1.0, 380.4266, 7293.174, 15043.46, 4624.502, 188.3729, 8.380604


def screening(square: Value, dim: int) -> Value:
    """g, from the square of its argument."""
    if dim == 3:
        return (1 + s.sqrt(square)) * s.exp(-s.sqrt(square))
    square = s.minimum(square, 1e4)
    return s.horner(_ABOVE, square) / s.horner(_BELOW, square)


class Attraction:
    """Sums over the sources (slices, m, d) of each slice, at its targets x (slices, n, d)."""

    def __init__(self, architecture: Architecture, compiled: bool) -> None:
        """One target is a query, whose points are the sources."""
        self.dim, self.delta, scope = architecture.problem.dim, architecture.problem.delta, s.Scope()
        decay, x, e = (
            architecture.member(architecture.query(scope)).decay,
            scope.input("x", self.dim),
            scope.input("softening"),
        )
        masses, *sources = (scope.input(name, varying=True) for name in ("masses", *"xyz"[: self.dim].upper()))
        gaps = [a - b for a, b in zip(s.split(x), sources, strict=True)]
        square = s.dot(gaps, gaps) + self.delta**2
        inverse = 1 / (square + e)
        strength = masses * inverse * (1 + e * (self.dim / 2) * inverse) * (s.sqrt(inverse) if self.dim == 3 else 1)
        strength = strength * screening(square * decay, self.dim)
        force = s.join([s.pool(strength * gap) for gap in gaps]) / sphere(self.dim)
        self._sum = OnTensors(Function(scope, {"force": force}), compiled)

    def blobs(self, query: Tensor, x: Tensor, sources: Tensor, masses: Tensor, softening: Tensor) -> Tensor:
        """The force softened by e, which puts (R^2 + (1 + d/2) e) / (R^2 + e)^(1 + d/2) in the place of 1 / R^d.

        At e = 0 this is F itself. For e > 0 it is smooth enough for a lattice.
        """
        return self._sum(query[:, None], x, softening, masses[:, None], *sources[:, None].split(1, -1))[0]

    def pairs(self, query: Tensor, x: Tensor, sources: Tensor) -> Tensor:
        """The mean of F over the sources: the paper's Monte Carlo estimate."""
        masses = torch.full_like(sources[..., :1], 1 / sources.shape[1])
        return self.blobs(query, x, sources, masses, torch.zeros_like(x[..., :1]))

    def quadrature(
        self, query: Tensor, x: Tensor, p: Tensor, score: Tensor, sources: Tensor, masses: Tensor, softest: float
    ) -> Tensor:
        """F * p at x, from evenly spread sources and from p and its score at x.

        The softening e goes with the squared spacing of the sources near x, up to `softest`. To first order in e, the
        force that it leaves out is -e grad p / 4, less the part that delta leaves out anyway.
        """
        e = ((sources.shape[1] * p) ** (-2 / self.dim) / 2).clamp_max(softest)
        near = (e - self.delta**2 * (e / self.delta**2).log1p()) / 4 * p * score
        return self.blobs(query, x, sources, masses, e) - near
