"""The chemical's gradient as a sum over pairs of cells, for an instant chemical in free space."""

import torch
from torch import Tensor

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.architecture import Architecture
from surrogate.physics import green
from training.krnet.tensors import OnTensors


class Attraction:
    """Sums grad c over the sources (slices, m, d) of each slice, at its targets x (slices, n, d)."""

    def __init__(self, architecture: Architecture, compiled: bool, by_source: bool = False) -> None:
        """One target is a query, whose points are the sources. It has a softening, or `by_source` each of those has."""
        self._architecture, self.dim, self.delta = architecture, architecture.problem.dim, architecture.problem.delta
        scope = s.Scope()
        member = architecture.member(architecture.query(scope))
        x = s.split(scope.input("x", self.dim))
        softening = scope.input("softening", varying=by_source)
        shares, *sources = (scope.input(name, varying=True) for name in ("shares", *"XYZ"[: self.dim]))
        gradient = green.pair_gradient(member, x, sources, shares, softening)
        self._sum = OnTensors(Function(scope, {"gradient": s.join(gradient)}), compiled)

    def blobs(self, query: Tensor, x: Tensor, sources: Tensor, shares: Tensor, softening: Tensor) -> Tensor:
        """With the sources softened as `green.falloff` says."""
        return self._sum(query[:, None], x, softening, shares[:, None], *sources[:, None].split(1, -1))[0]

    def pairs(self, query: Tensor, x: Tensor, sources: Tensor) -> Tensor:
        """From sources of equal mass: the paper's Monte Carlo estimate."""
        shares = torch.full_like(sources[..., :1], 1 / sources.shape[1])
        return self.blobs(query, x, sources, shares, torch.zeros_like(x[..., :1]))

    def quadrature(
        self, query: Tensor, x: Tensor, p: Tensor, score: Tensor, sources: Tensor, shares: Tensor, softest: float
    ) -> Tensor:
        """From evenly spread sources, and from p and its score at x.

        The softening e goes with the squared spacing of the sources near x, up to `softest`. To first order in e, it
        leaves out e / 4 times the gradient of what is secreted, less the part that delta leaves out anyway.
        """
        member = self._architecture.member(query[..., None].split(1, 1))
        e = ((sources.shape[1] * p) ** (-2 / self.dim) / 2).clamp_max(softest)
        near = (e - self.delta**2 * (e / self.delta**2).log1p()) / 4 * p * score
        return self.blobs(query, x, sources, shares, e) + member.secretion * member.mass * near


class SourceAttraction(Attraction):
    """Each source is a blob as wide as its own spacing. So a core pulls undiminished on the thin cloud around it."""

    def __init__(self, architecture: Architecture, compiled: bool, softest: float) -> None:
        super().__init__(architecture, compiled, by_source=True)
        self._softest = softest

    def __call__(
        self, query: Tensor, x: Tensor, p: Tensor, score: Tensor, sources: Tensor, shares: Tensor, there: Tensor
    ) -> Tensor:
        """From evenly spread sources, with the density `there`, and from p and its score at x.

        To first order, a softening e leaves out the gradient of f(e) / 4 times what is secreted, where f(e) is e less
        the part that delta leaves out anyway. Since e goes with p^(-2/d), in 2D that is next to nothing.
        """
        member, square = self._architecture.member(query[..., None].split(1, 1)), self.delta**2
        softening = self._spacing(shares / there).clamp_max(self._softest)
        free = self._spacing(1 / (sources.shape[1] * p))
        e = free.clamp_max(self._softest)
        near = e - square * (e / square).log1p() - (free < self._softest) * (2 / self.dim) * e * e / (e + square)
        far = self.blobs(query, x, sources, shares, softening[:, None])
        return far + member.secretion * member.mass * near / 4 * p * score

    def _spacing(self, volume: Tensor) -> Tensor:
        """Half the squared side of a cube."""
        return volume.clamp_max(1e30) ** (2 / self.dim) / 2
