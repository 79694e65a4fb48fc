"""The known flow as a layer."""

import torch
from torch import Tensor

from training.flow.layer import Jet, Layer, Setting
from training.velocity import parallel_speed


class Advection(Layer):
    """x_1 = z_1 + A t u(z_2, ...): the additive coupling that solves advection by a parallel flow exactly.

    It holds for every A, which is what lets a model extrapolate.
    """

    def __init__(self, kind: str, wavenumber: float) -> None:
        super().__init__()
        self.kind, self.wavenumber = kind, wavenumber

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        speed, _ = parallel_speed(self.kind, self.wavenumber, z[1:])
        return torch.cat([z[:1] + setting.A * setting.t * speed, z[1:]])

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        speed, gradient = parallel_speed(self.kind, self.wavenumber, jet.z[1:])
        dshift = setting.A * (setting.t * (gradient[:, None] * jet.dz[1:]).sum(0) + speed * jet.clock)
        z = torch.cat([jet.z[:1] - setting.A * setting.t * speed, jet.z[1:]])
        return jet._replace(z=z, dz=torch.cat([jet.dz[:1] - dshift, jet.dz[1:]]))
