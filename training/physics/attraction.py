"""The attraction F * p, for the regularised force F(x) = x / (|S^(d-1)| (|x|^2 + delta^2)^(d/2))."""

import math

import torch
from torch import Tensor


def sphere(dim: int) -> float:
    """The area of the unit sphere, |S^(d-1)|."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def blobs(x: Tensor, sources: Tensor, masses: Tensor, softening: Tensor, delta: float) -> Tensor:
    """Sum over sources the force softened by e: x (q + (1 + d/2) e) / (|S^(d-1)| (q + e)^(1 + d/2)), q = r^2 + delta^2.

    At e = 0 this is F itself. For e > 0 it is smooth enough for a lattice.
    """
    gaps = _gaps(x, sources)
    e = softening[..., None]
    inverse = 1 / sum((gap.square() for gap in gaps), e + delta**2)
    strength = masses * inverse * (1 + len(x) / 2 * e * inverse)
    if len(x) == 3:
        strength = strength * inverse.sqrt()
    return torch.stack([(strength * gap).sum(-1) for gap in gaps]) / sphere(len(x))


def quadrature(
    x: Tensor, p: Tensor, score: Tensor, sources: Tensor, masses: Tensor, softest: float, delta: float
) -> Tensor:
    """F * p at x, from evenly spread sources and from p and its score at x.

    The softening e goes with the squared spacing of the sources near x, up to `softest`. To first order in e, the force
    that it leaves out is -e grad p / 4, less the part that delta leaves out anyway.
    """
    e = ((len(masses) * p) ** (-2 / len(x)) / (len(x) - 1)).clamp_max(softest)
    return blobs(x, sources, masses, e, delta) - (e - delta**2 * (e / delta**2).log1p()) / 4 * p * score


def shells(r: Tensor, dim: int, delta: float) -> Tensor:
    """The matrix of the radial force at r[i] from a uniform shell of unit mass and radius r[j]. It needs float64."""
    r, s = r[:, None], r[None, :]
    near, far = (r - s).square() + delta**2, (r + s).square() + delta**2
    if dim == 2:
        return (1 + (r.square() - s.square() - delta**2) / (near * far).sqrt()) / (4 * math.pi * r)
    return ((r + s) / far.sqrt() + (r - s) / near.sqrt()) / (2 * math.pi * (near.sqrt() + far.sqrt()).square())


def pairs(x: Tensor, sources: Tensor, delta: float) -> Tensor:
    """The mean of F over the sources: the paper's Monte Carlo estimate."""
    gaps = _gaps(x, sources)
    strength = sum((gap.square() for gap in gaps), x.new_full((), delta**2)) ** (-len(x) / 2)
    return torch.stack([(strength * gap).mean(-1) for gap in gaps]) / sphere(len(x))


def _gaps(x: Tensor, sources: Tensor) -> list[Tensor]:
    return [row[..., None] - source[:, None] for row, source in zip(x, sources, strict=True)]
