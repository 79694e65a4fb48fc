"""Evenly spread points of the prior, for quadrature: a rank-1 lattice, moved at random, in polar coordinates."""

import math

import torch
from torch import Tensor

from training.flow.prior import Part, Prior

SHELLS = 256
GOLDEN = (math.sqrt(5) - 1) / 2
PLASTIC = 0.7548776662466927  # the root of x^3 + x^2 = 1, the golden ratio's counterpart for two angles


def lattice(prior: Prior, t: Tensor, count: int, shift: Tensor, temper: float = 1.0) -> tuple[Tensor, Tensor]:
    """About `count` points (d, slices, n) and their masses (n,), from uniform numbers `shift` (d, slices, 1).

    With `temper` below 1, each component's points follow p^temper, which reaches further into the tails.
    """
    points, masses = [], []
    for weight, part in zip(prior.weights, prior.parts, strict=True):
        k = torch.arange(max(round(count * weight), 16), dtype=t.dtype, device=t.device)
        r = _quantiles(part, prior.spread(t), (k + shift[0]) / len(k), temper)
        points.append(part.center + r * _directions(k, shift[1:]))
        masses.append(torch.full_like(k, weight / len(k)))
    return torch.cat(points, -1), torch.cat(masses)


def _quantiles(part: Part, spread: Tensor, shares: Tensor, temper: float) -> Tensor:
    """The radii that enclose these shares of the mass, taking the density as constant on each thin shell."""
    steps = torch.arange(SHELLS + 1, dtype=shares.dtype, device=shares.device) / SHELLS
    edges = (part.radius + 5 * part.width(spread) / math.sqrt(temper)) * steps
    volumes = edges**part.dim
    masses = (temper * part.profile((edges[:, 1:] + edges[:, :-1]) / 2, spread)[0]).exp() * volumes.diff()
    inside = masses.cumsum(-1)
    wanted = shares * inside[:, -1:]
    shell = torch.searchsorted(inside, wanted).clamp_max(SHELLS - 1)
    excess = ((inside.gather(-1, shell) - wanted) / masses.gather(-1, shell).clamp_min(1e-30)).clamp(0, 1)
    return (volumes.gather(-1, shell + 1) - excess * volumes.diff().gather(-1, shell)) ** (1 / part.dim)


def _directions(k: Tensor, shift: Tensor) -> Tensor:
    angle = 2 * math.pi * (k * (GOLDEN if len(shift) == 1 else PLASTIC) + shift[0]).frac()
    circle = torch.stack([angle.cos(), angle.sin()])
    if len(shift) == 1:
        return circle
    height = 2 * (k * PLASTIC**2 + shift[1]).frac() - 1
    return torch.cat([(1 - height.square()).sqrt() * circle, height[None]])
