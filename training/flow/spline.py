"""Uniform cubic B-splines. Knot coefficients have shape (..., slices, knots), and positions (slices, n)."""

import torch
from torch import Tensor


def polynomials(knots: Tensor) -> Tensor:
    """The power coefficients (4, ..., slices, cells) of each of the knots - 3 cells."""
    a, b, c, d = knots[..., :-3], knots[..., 1:-2], knots[..., 2:-1], knots[..., 3:]
    return torch.stack([(a + 4 * b + c) / 6, (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2])


def polynomials_from_rises(rises: Tensor, top: Tensor) -> Tensor:
    """The same, from the differences of the knots and the spline's last value. Slopes stay exact where it is flat."""
    a, b, c = rises[..., :-2], rises[..., 1:-1], rises[..., 2:]
    start = top - ((a + 4 * b + c) / 6).flip(-1).cumsum(-1).flip(-1)
    return torch.stack([start, (a + b) / 2, (b - a) / 2, (a + c - 2 * b) / 6])


def locate(cells: Tensor, position: Tensor) -> tuple[Tensor, Tensor]:
    """The entries of `cells` (..., slices, count) at positions in [0, count], and the offsets into those cells."""
    index = position.detach().nan_to_num().floor().clamp(0, cells.shape[-1] - 1)
    return cells.gather(-1, index.long().expand(*cells.shape[:-1], -1)), position - index


def cubic(c: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """The value and slope of the cubics with power coefficients `c` at the offsets `u`."""
    c0, c1, c2, c3 = c
    return c0 + u * (c1 + u * (c2 + u * c3)), c1 + u * (2 * c2 + 3 * u * c3)


def bending(knots: Tensor) -> Tensor:
    """The sum of squared second differences, averaged over slices, for knots of shape (slices, ..., knots)."""
    return knots.diff(2).square().sum() / len(knots)
