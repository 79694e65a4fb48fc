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

    def __init__(self, architecture: Architecture, compiled: bool) -> None:
        """One target is a query, whose points are the sources."""
        self._architecture, self.dim, self.delta = architecture, architecture.problem.dim, architecture.problem.delta
        scope = s.Scope()
        member = architecture.member(architecture.query(scope))
        x = s.split(scope.input("x", self.dim))
        softening = scope.input("softening")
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
