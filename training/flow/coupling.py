"""KRnet's bounded affine couplings (Tang, Wan and Liao, 2020):

z_2 = x_2 (1 + alpha tanh s(x_1, t, a)) + beta tanh b(x_1, t, a),    z_1 = x_1.
"""

import torch
from torch import Tensor, nn

from training.flow import spline
from training.flow.layer import Jet, Layer, Setting
from training.flow.network import Inputs, Perceptron

ALPHA = 0.6


class Coupling(Layer):
    """Scales and shifts the `moved` coordinates by functions of the `given` ones."""

    def __init__(self, given: list[int], moved: list[int]) -> None:
        super().__init__()
        self.given, self.moved = given, moved

    def affine(self, jet: Jet, setting: Setting) -> tuple[Tensor, Tensor]:
        """The scale and the shift, (2, moved, slices, n), and their tangents."""
        raise NotImplementedError

    def forward(self, z: Tensor, setting: Setting) -> Tensor:
        (scale, shift), _ = self.affine(Jet.at(z, tangents=False), setting)
        return self._put(z, (_take(z, self.moved) - shift) / scale)

    def inverse(self, jet: Jet, setting: Setting) -> Jet:
        (scale, shift), (dscale, dshift) = self.affine(jet, setting)
        x, dx = _take(jet.z, self.moved), _take(jet.dz, self.moved)
        z = x * scale + shift
        dz = dx * scale[:, None] + x[:, None] * dscale + dshift
        dlogdet = (dscale / scale[:, None]).sum(0)
        return jet.then(self._put(jet.z, z), self._put(jet.dz, dz), scale.log().sum(0), dlogdet)

    def _put(self, rows: Tensor, moved: Tensor) -> Tensor:
        return torch.stack([moved[self.moved.index(i)] if i in self.moved else rows[i] for i in range(len(rows))])


class SplineCoupling(Coupling):
    """A coupling whose network is a B-spline layer in one coordinate, times the flow's features of (t, a).

    The knots span [-reach, reach], and the functions are constant beyond. A spline lies within the range of its
    knots, so bounding the knots bounds the functions, and no point needs a tanh of its own.
    """

    def __init__(self, given: int, moved: list[int], knots: int, reach: float) -> None:
        super().__init__([given], moved)
        self.cells, self.reach = knots - 3, reach
        self.size = 2 * len(moved) * knots

    def affine(self, jet: Jet, setting: Setting) -> tuple[Tensor, Tensor]:
        value, rate = (self._knots(numbers) for numbers in (setting.value, setting.rate))
        bounded = value.tanh()
        knots = torch.stack([bounded, (1 - bounded.square()) * rate][: 2 if len(jet.clock) else 1])
        knots = torch.stack([ALPHA * knots[:, 0], self.reach * knots[:, 1]], 1)
        y, dy = jet.z[self.given[0]], jet.dz[self.given[0]]
        per_length = self.cells / (2 * self.reach)
        position = (y.clamp(-self.reach, self.reach) + self.reach) * per_length
        values, slopes = spline.cubic(*spline.locate(spline.polynomials(knots), position))
        dposition = dy * (per_length * (y.abs() < self.reach).to(y.dtype))
        tangents = slopes[0, :, :, None] * dposition + values[-1, :, :, None] * jet.clock
        return torch.stack([1 + values[0, 0], values[0, 1]]), tangents

    def roughness(self, value: Tensor) -> Tensor:
        return spline.bending(value.unflatten(1, (-1, self.cells + 3)))

    def _knots(self, numbers: Tensor) -> Tensor:
        return numbers.unflatten(1, (2, len(self.moved), -1)).permute(1, 2, 0, 3)


class DenseCoupling(Coupling):
    """The paper's coupling, with a perceptron of (x_1, t, a) that is evaluated at every point."""

    def __init__(self, given: list[int], moved: list[int], width: int, inputs: Inputs) -> None:
        super().__init__(given, moved)
        self.inputs = inputs
        self.hidden = Perceptron(len(given) + inputs.size, width)
        self.output = nn.Linear(width, 2 * len(moved))
        self.log_beta = nn.Parameter(torch.zeros(len(moved), 1, 1))
        for parameter in self.output.parameters():
            nn.init.zeros_(parameter)

    def affine(self, jet: Jet, setting: Setting) -> tuple[Tensor, Tensor]:
        y, dy = _take(jet.z, self.given).movedim(0, -1), _take(jet.dz, self.given).movedim(0, -1)
        when, rate = (part[:, None].expand(-1, y.shape[1], -1) for part in self.inputs(setting.t, setting.A))
        hidden, dhidden = self.hidden(torch.cat([y, when], -1), torch.cat([dy, jet.clock[..., None] * rate], -1))
        bounded = self.output(hidden).tanh()
        tangents = (1 - bounded.square()) * (dhidden @ self.output.weight.T)
        (s, b), (ds, db) = (part.movedim(-1, 0).unflatten(0, (2, -1)) for part in (bounded, tangents))
        beta = self.log_beta.exp()
        return torch.stack([1 + ALPHA * s, beta * b]), torch.stack([ALPHA * ds, beta[:, None] * db])


def _take(rows: Tensor, indices: list[int]) -> Tensor:
    return torch.stack([rows[i] for i in indices])
