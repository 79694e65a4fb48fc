"""The linear layers."""

import torch
from torch import Tensor

from training.flow.layer import Jet, Layer, Setting


class Rotation(Layer):
    """A fixed change of axes, z = Q x. Couplings along one set of axes are poor at radial maps."""

    matrix: Tensor

    def __init__(self, matrix: Tensor) -> None:
        super().__init__()
        self.register_buffer("matrix", matrix, persistent=False)

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        return _apply(self.matrix.T, z)

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        return jet._replace(z=_apply(self.matrix, jet.z), dz=_apply(self.matrix, jet.dz))


class Centering(Layer):
    """A fixed change of origin, z = x - origin."""

    origin: Tensor

    def __init__(self, origin: list[float]) -> None:
        super().__init__()
        self.register_buffer("origin", torch.tensor(origin)[:, None, None], persistent=False)

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        return z + self.origin

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        return jet._replace(z=jet.z - self.origin)


class ScaleBias(Layer):
    """z = e^s x + b, coordinate by coordinate."""

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.size = 2 * dim

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        s, b = setting.value.T[..., None].chunk(2)
        return (z - b) / s.exp()

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        s, b = setting.value.T[..., None].chunk(2)
        ds, db = (setting.rate.T[:, None, :, None] * jet.clock).chunk(2)
        scaled = s.exp() * jet.z
        return jet.then(scaled + b, s.exp()[:, None] * jet.dz + scaled[:, None] * ds + db, s.sum(0), ds.sum(0))


def _apply(matrix: Tensor, rows: Tensor) -> Tensor:
    """A product written out, so that it fuses with its neighbours."""
    return (matrix.reshape(*matrix.shape, *[1] * (rows.ndim - 1)) * rows).sum(1)
