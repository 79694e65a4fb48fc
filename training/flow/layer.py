"""What every layer is. Points have shape (d, slices, n), where a slice is one (t, A)."""

from typing import NamedTuple, Self

import torch
from torch import Tensor, nn


class Setting(NamedTuple):
    """A layer's circumstances on each slice: t and A of shape (slices, 1), and its (slices, size) coefficients."""

    t: Tensor
    A: Tensor
    value: Tensor
    rate: Tensor  # d value / dt


class Jet(NamedTuple):
    """Points on their way from x to the prior, with log |det dz/dx| and the derivatives of both.

    The tangents are with respect to (x_1, ..., x_d, t) and lie on the axis before the slices. `clock` is the tangent
    of t itself. A jet with no tangents at all makes a plain inverse.
    """

    z: Tensor
    dz: Tensor
    logdet: Tensor
    dlogdet: Tensor
    clock: Tensor

    @classmethod
    def at(cls, x: Tensor, tangents: bool) -> Self:
        seeds = torch.eye(len(x) + 1, len(x) + 1 if tangents else 0, dtype=x.dtype, device=x.device)[..., None, None]
        dz = seeds[:-1].expand(-1, -1, *x.shape[1:]).contiguous()
        return cls(x, dz, torch.zeros_like(x[0]), torch.zeros_like(dz[0]), seeds[-1])

    def then(self, z: Tensor, dz: Tensor, logdet: Tensor, dlogdet: Tensor) -> "Jet":
        """The jet after a layer that has this log-determinant."""
        return Jet(z, dz, self.logdet + logdet, self.dlogdet + dlogdet, self.clock)


class Layer(nn.Module):
    """A bijection that takes `size` coefficients from the flow's network, and is the identity when they are zero."""

    size = 0

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        """Map points away from the prior."""
        raise NotImplementedError

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        """Map points towards the prior."""
        raise NotImplementedError

    def roughness(self, value: Tensor) -> Tensor:
        """How much the layer's splines wiggle. A small penalty on it settles the knots that no cell visits."""
        return value.new_zeros(())
