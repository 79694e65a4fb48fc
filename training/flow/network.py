"""The networks that set the layers for each (t, A)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

EXTRAPOLATION = 10  # The networks see A up to this multiple of the trained range; the advection layer sees any A.


class Inputs(NamedTuple):
    """A network's view of t and a = 5 log10 A, with the window and the trained range each scaled to [-1, 1].

    The amplitude enters as log(knee + 10^(0.2 a)), a softplus of a. Below the knee the solution is close to linear in
    A, and so is this input, which extrapolates better than a itself. With no knee it is a, clamped from below.
    """

    start: float
    end: float
    amplitudes: tuple[float, float] | None
    knee: float

    @property
    def size(self) -> int:
        return 2 if self.amplitudes else 1

    def amplitude_map(self) -> tuple[float, float, float, float]:
        """(least, most, gain, offset), such that the input is gain log(knee + clamp(A, least, most)) + offset."""
        assert self.amplitudes
        low, high = self.amplitudes
        gain = 2 / math.log((self.knee + high) / (self.knee + low))
        return 0 if self.knee else low, EXTRAPOLATION * high, gain, -1 - gain * math.log(self.knee + low)

    def __call__(self, t: Tensor, A: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs (slices, size) and their time derivatives."""
        pace = 2 / (self.end - self.start)
        values, rates = [(t - self.start) * pace - 1], [torch.full_like(t, pace)]
        if self.amplitudes:
            least, most, gain, offset = self.amplitude_map()
            values.append(gain * (self.knee + A.clamp(least, most)).log() + offset)
            rates.append(torch.zeros_like(t))
        return torch.cat(values, -1), torch.cat(rates, -1)


class Perceptron(nn.Module):
    """Two hidden layers with the Swish activation, carrying tangents along."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width)

    def forward(self, x: Tensor, dx: Tensor) -> tuple[Tensor, Tensor]:
        for linear in (self.first, self.second):
            x, dx = linear(x), dx @ linear.weight.T
            gate = x.sigmoid()
            x, dx = x * gate, dx * gate * (1 + x * (1 - gate))
        return x, dx


class Increment(nn.Module):
    """What one window adds to the flow's coefficients: tau N(tau, a), where tau runs from 0 to 1 across it."""

    def __init__(self, inputs: Inputs, width: int, size: int) -> None:
        super().__init__()
        self.inputs = inputs
        self.hidden = Perceptron(inputs.size, width)
        self.output = nn.Parameter(torch.zeros(width, size))

    def forward(self, t: Tensor, A: Tensor) -> tuple[Tensor, Tensor]:
        when, rate = self.inputs(t, A)
        hidden, dhidden = self.hidden(when, rate)
        tau, dtau = (when[:, :1] + 1) / 2, rate[:, :1] / 2
        return (tau * hidden) @ self.output, (dtau * hidden + tau * dhidden) @ self.output

    @torch.no_grad()
    def imitate(self, other: "Increment") -> None:
        """Take on another window's rates of change, as a first guess. At any one A they are the same as there."""
        self.load_state_dict(other.state_dict())
        self.output.mul_((self.inputs.end - self.inputs.start) / (other.inputs.end - other.inputs.start))
        if self.inputs.amplitudes != other.inputs.amplitudes:
            (*_, gain, offset), (*_, old_gain, old_offset) = self.inputs.amplitude_map(), other.inputs.amplitude_map()
            first = self.hidden.first
            first.bias.add_(first.weight[:, 1] * (old_offset - offset * old_gain / gain))
            first.weight[:, 1] *= old_gain / gain


class Constant(nn.Module):
    """Coefficients that depend on neither t nor A, as in the paper's scale-bias layers."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.value = nn.Parameter(torch.zeros(size))

    def forward(self, t: Tensor, A: Tensor) -> tuple[Tensor, Tensor]:
        value = self.value.expand(len(t), -1)
        return value, torch.zeros_like(value)
