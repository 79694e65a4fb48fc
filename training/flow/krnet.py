"""The flow itself: samples, density, score and velocity for given coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from training.flow.circulation import Circulation
from training.flow.layer import Jet, Layer, Setting
from training.flow.prior import Prior


class Motion(NamedTuple):
    """The state of the cells at some points: log p, grad log p, and the velocity that carries p along."""

    log_prob: Tensor
    score: Tensor
    velocity: Tensor


class KRnet(nn.Module):
    """A prior and layers, listed from x to the prior. A `Setting` holds the coefficients of all of them, in order."""

    def __init__(self, prior: Prior, layers: Sequence[Layer], circulation: Circulation | None = None) -> None:
        super().__init__()
        self.prior, self.circulation = prior, circulation
        self.layers, self._layers = list(layers), nn.ModuleList(layers)
        self.sizes = [layer.size for layer in layers] + [circulation.size if circulation else 0]

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        """Carry points of the prior to x."""
        for layer, own in zip(self.layers[::-1], self._share(setting)[-2::-1], strict=True):
            z = layer(z, own)
        return z

    def inverse(self, x: Tensor, setting: Setting, tangents: bool = False) -> Jet:
        jet = Jet.at(x, tangents)
        for layer, own in zip(self.layers, self._share(setting), strict=False):
            jet = layer.inverse(jet, own)
        return jet

    def sample(self, noise: Tensor, setting: Setting) -> Tensor:
        return self.forward(self.prior.place(noise, setting.t), setting)

    def log_prob(self, x: Tensor, setting: Setting) -> Tensor:
        jet = self.inverse(x, setting)
        return self.prior(jet.z, setting.t)[0] + jet.logdet

    def motion(self, x: Tensor, setting: Setting) -> Motion:
        """Density, score and velocity from one pass. With J = dz/dx, the velocity solves J v + dz/dt = v_prior."""
        jet = self.inverse(x, setting, tangents=True)
        log_prob, score = self.prior(jet.z, setting.t)
        velocity = -self.prior.mu * score
        if self.circulation:
            velocity = velocity + self.circulation(jet.z, score, self._share(setting)[-1].rate)
        jacobian = jet.dz[:, :-1]
        return Motion(
            log_prob + jet.logdet,
            (jacobian * score[:, None]).sum(0) + jet.dlogdet[:-1],
            _solve(jacobian, velocity - jet.dz[:, -1]),
        )

    def roughness(self, setting: Setting) -> Tensor:
        values = setting.value.split(self.sizes, 1)
        return torch.stack([layer.roughness(value) for layer, value in zip(self.layers, values, strict=False)]).sum()

    def _share(self, setting: Setting) -> list[Setting]:
        """Each layer's part of the coefficients, and last the circulation's."""
        parts = zip(setting.value.split(self.sizes, 1), setting.rate.split(self.sizes, 1), strict=True)
        return [Setting(setting.t, setting.A, value, rate) for value, rate in parts]


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    """Solve the systems (d, d, ...) x = (d, ...), by Cramer's rule in 2D, where it is far faster."""
    if len(right) == 2:
        (a, b), (c, d) = matrix
        return torch.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)
    return torch.linalg.solve_ex(matrix.movedim((0, 1), (-2, -1)), right.movedim(0, -1)[..., None])[0][..., 0].movedim(
        -1, 0
    )
