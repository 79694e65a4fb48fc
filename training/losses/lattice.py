"""Evenly spread points of the prior, for quadrature: a rank-1 lattice, moved at random, in polar coordinates."""

import math

import torch
from torch import Tensor

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.priors.diffused import Part
from training.krnet.tensors import OnTensors

SHELLS = 256
GOLDEN = (math.sqrt(5) - 1) / 2
PLASTIC = 0.7548776662466927  # the root of x^3 + x^2 = 1, the golden ratio's counterpart for two angles


class Lattice:
    """About `count` points. With `temper` below 1, each component's follow p^temper, which reaches into the tails."""

    def __init__(self, architecture: Architecture, count: int, temper: float = 1.0, compiled: bool = False) -> None:
        self.counts = [max(round(count * weight), 16) for weight in architecture.typical.prior.weights]
        self._architecture, self._temper, indices = architecture, temper, range(len(self.counts))
        self._shells = [OnTensors(self._shell_masses(index), compiled) for index in indices]
        self._points = [OnTensors(self._placed(index), compiled) for index in indices]

    def __call__(self, query: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
        """The points (slices, n, d) and their masses (slices, n, 1), from uniform numbers `shift` (slices, d)."""
        shell = torch.arange(SHELLS, dtype=query.dtype, device=query.device)[:, None]
        found = []
        for count, shells, points in zip(self.counts, self._shells, self._points, strict=True):
            # Which shell holds each point's share of the mass, and how much of the shell lies beyond the point.
            k = torch.arange(count, dtype=query.dtype, device=query.device)
            masses = shells(query, shell)[0][..., 0]
            inside = masses.cumsum(-1)
            wanted = (k + shift[:, :1]) * (inside[:, -1:] / count)
            index = torch.searchsorted(inside, wanted).clamp_max(SHELLS - 1)
            excess = (inside.gather(-1, index) - wanted) / masses.gather(-1, index).clamp_min(1e-30)
            found.append(points(query, shift, k[:, None], index.to(k.dtype)[..., None], excess[..., None]))
        z, masses = (torch.cat(parts, 1) for parts in zip(*found, strict=True))
        return z, masses

    def _part(self, index: int) -> tuple[s.Scope, Part, Value, Value]:
        """A component, its share of the mass, and the thickness of its shells."""
        prior = self._architecture.krnet(self._architecture.query(scope := s.Scope())).prior
        part = prior.parts[index]
        return scope, part, prior.weights[index], (part.radius + 5 * part.width / math.sqrt(self._temper)) / SHELLS

    def _shell_masses(self, index: int) -> Function:
        """Up to a factor, taking the density as constant on each thin shell."""
        scope, part, _, thickness = self._part(index)
        shell = scope.input("shell", varying=True)
        density = s.exp(self._temper * (part.profile((shell + 0.5) * thickness) + part.dim * s.log(thickness)))
        return Function(scope, {"masses": density * ((shell + 1) ** part.dim - shell**part.dim)})

    def _placed(self, index: int) -> Function:
        scope, part, weight, thickness = self._part(index)
        prior = self._architecture.typical.prior
        shifts = s.split(scope.input("shift", part.dim))
        k, shell, excess = (scope.input(name, varying=True) for name in ("k", "shell", "excess"))
        volume = (shell + 1) ** part.dim - s.clip(excess, 0, 1) * ((shell + 1) ** part.dim - shell**part.dim)
        r = thickness * s.exp(s.log(s.maximum(volume, 1e-30)) / part.dim)
        direction = _direction(k, shifts)
        z = s.join(prior.fold([middle + r * x for middle, x in zip(part.center, direction, strict=True)]))
        return Function(scope, {"z": z, "masses": s.spread(weight / self.counts[index], k)})


def _direction(k: Value, shifts: list[Value]) -> list[Value]:
    """That of the k-th point. The first shift is the radius's; on a line, its later digits pick the side."""
    if len(shifts) == 1:
        return [s.if_less(_fraction(k / 2 + 64 * shifts[0]), 0.5, -1, 1)]
    angle = 2 * math.pi * _fraction(k * (GOLDEN if len(shifts) == 2 else PLASTIC) + shifts[1])
    direction = [s.cos(angle), s.sin(angle)]
    if len(shifts) == 3:
        height = 2 * _fraction(k * PLASTIC**2 + shifts[2]) - 1
        direction = [*(s.sqrt(1 - height * height) * x for x in direction), height]
    return direction


def _fraction(x: Value) -> Value:
    return x - s.floor(x)
