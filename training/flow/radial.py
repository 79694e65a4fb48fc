"""The nonlinear layer that follows a collapsing core."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from training.flow import spline
from training.flow.layer import Jet, Layer, Setting

NEWTON_STEPS = 6
LOG_SLOPE_LIMIT = 24.0


class Radial(Layer):
    """log |z - c| = G(log |x - c|) about a centre c, where G is an increasing cubic spline.

    The coefficients are the logarithms of G's slopes, its offset at the outer end, and, for a `mobile` layer, the
    displacement of c. G has slope 1 inside `inner` and beyond `outer`. It is summed from the outside in, so a core
    that is too small to resolve cannot disturb the cells around it.
    """

    center: Tensor

    def __init__(self, center: list[float], inner: float, outer: float, knots: int, mobile: bool) -> None:
        super().__init__()
        self.low, self.high, self.cells, self.mobile = math.log(inner), math.log(outer), knots + 2, mobile
        self.step = (self.high - self.low) / self.cells
        self.slopes = knots
        self.size = knots + 1 + mobile * len(center)
        self.register_buffer("center", torch.tensor(center)[:, None, None], persistent=False)

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        center = self.center + self._displacement(setting.value)
        cells = self._cells(setting)[:, 0]
        y = z - center
        top = self.high + setting.value[:, self.slopes, None]
        level = torch.minimum(torch.maximum(y.square().sum(0).log() / 2, cells[0, :, :1]), top)
        index = (torch.searchsorted(cells[0].contiguous(), level, right=True) - 1).to(z.dtype)
        c, _ = spline.locate(cells, index)
        c = torch.cat([c[:1] - level, c[1:]])
        u = (-c[0] / c[1:].sum(0)).clamp(0, 1)
        for _ in range(NEWTON_STEPS):
            miss, slope = spline.cubic(c, u)
            u = (u - miss / slope).clamp(0, 1)
        return center + y * (self.low + (index + u) * self.step - level).exp()

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        center = self.center + self._displacement(setting.value)
        dcenter = self._displacement(setting.rate)[:, None] * jet.clock
        y, dy = jet.z - center, jet.dz - dcenter
        square = y.square().sum(0).clamp(math.exp(2 * self.low), math.exp(2 * self.high))
        level, dlevel = square.log() / 2, (y[:, None] * dy).sum(0) / square
        c, u = spline.locate(self._cells(setting), (level - self.low) / self.step)
        (G, G_t), (slope, slope_t) = spline.cubic(c, u)
        bend = 2 * c[2, 0] + 6 * u * c[3, 0]
        gain, dgain = G - level, (slope / self.step - 1) * dlevel + G_t * jet.clock
        stretch = gain.exp()
        logdet = len(y) * gain + (slope / self.step).log()
        dlogdet = len(y) * dgain + (bend / self.step * dlevel + slope_t * jet.clock) / slope
        return jet.then(center + stretch * y, dcenter + stretch * (dy + y[:, None] * dgain), logdet, dlogdet)

    def roughness(self, value: Tensor) -> Tensor:
        return spline.bending(value[:, : self.slopes])

    def _displacement(self, numbers: Tensor) -> Tensor:
        return numbers.T[self.slopes + 1 :, :, None] if self.mobile else torch.zeros_like(self.center)

    def _cells(self, setting: Setting) -> Tensor:
        """The power coefficients (4, 2, slices, cells) of G and dG/dt."""
        bounded = (setting.value[:, : self.slopes] / LOG_SLOPE_LIMIT).tanh()
        slopes = (LOG_SLOPE_LIMIT * bounded).exp()
        slopes_t = slopes * (1 - bounded.square()) * setting.rate[:, : self.slopes]
        rises = self.step * torch.stack([pad(slopes, (2, 2), value=1), pad(slopes_t, (2, 2))])
        top = torch.stack([self.high + setting.value[:, self.slopes], setting.rate[:, self.slopes]])
        return spline.polynomials_from_rises(rises, top[..., None])
