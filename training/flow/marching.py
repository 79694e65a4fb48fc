"""A flow for all times, made window by window."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from surrogate import InputError, Problem
from training.flow.design import Design
from training.flow.krnet import KRnet
from training.flow.layer import Setting
from training.flow.network import Constant, Increment, Inputs


class Window(nn.Module):
    """A flow, and the network that sets its coefficients over one stretch of time.

    The coefficients continue from where the `earlier` networks left them. So the density is continuous at the seams,
    and the flow is no deeper after many windows than after one. The paper's windows have none: each starts afresh.
    """

    def __init__(self, inputs: Inputs, flow: KRnet, network: nn.Module, earlier: Sequence[Increment] = ()) -> None:
        super().__init__()
        self.start, self.end, self.inputs, self.flow, self.network = inputs.start, inputs.end, inputs, flow, network
        self.earlier = list(earlier)  # not submodules: their own windows hold and train them

    def setting(self, t: Tensor, A: Tensor) -> Setting:
        """The coefficients on the slices (t, A), both of shape (slices, 1)."""
        value, rate = self.network(t, A)
        for network in self.earlier:
            value = value + network(torch.full_like(t, network.inputs.end), A)[0]
        return Setting(t, A, value, rate)


class Marching(nn.Module):
    """A model in PyTorch. Its `log_density` has gradients with respect to x, t, A and the weights."""

    def __init__(self, problem: Problem, design: Design) -> None:
        super().__init__()
        self.problem, self.design = problem, design
        self._windows = nn.ModuleList()

    @property
    def windows(self) -> list[Window]:
        return cast(list[Window], list(self._windows))

    @property
    def edges(self) -> list[float]:
        return [0.0, *(window.end for window in self.windows)]

    @property
    def noise_dim(self) -> int:
        return self.windows[0].flow.prior.noise_dim

    def open(self, end: float) -> Window:
        """Add an untrained window that reaches to the time `end`."""
        inputs = Inputs(self.edges[-1], end, self.problem.trained_amplitudes, self.design.knee)
        if self.design.dense:
            flow = self.design.build(self.problem, inputs)
            window = Window(inputs, flow, Constant(sum(flow.sizes)))
        else:
            flow = self.windows[0].flow if self.windows else self.design.build(self.problem, inputs)
            earlier = [cast(Increment, window.network) for window in self.windows]
            window = Window(inputs, flow, Increment(inputs, self.design.width, sum(flow.sizes)), earlier)
        self._windows.append(window)
        return window

    def discard(self) -> None:
        """Drop the last window."""
        del self._windows[-1]

    def sample(self, z: Tensor, t: float | Tensor, A: float | Tensor | None = None) -> Tensor:
        """Cells (n, d) from standard normal noise (n, noise_dim)."""
        flow, setting = self._at(z, t, A)
        return flow.sample(z.T[:, None], setting)[:, 0].T

    def log_density(self, x: Tensor, t: float | Tensor, A: float | Tensor | None = None) -> Tensor:
        """The logarithm of the cell density at the points (n, d)."""
        flow, setting = self._at(x, t, A)
        return flow.log_prob(x.T[:, None], setting)[0] + math.log(self.problem.mass)

    def _at(self, like: Tensor, t: float | Tensor, A: float | Tensor | None) -> tuple[KRnet, Setting]:
        if (A is None) != (self.problem.trained_amplitudes is None):
            raise InputError(f"model {self.problem.name!r} {'needs an' if A is None else 'takes no'} A", "A")
        t, A = (
            torch.as_tensor(value, dtype=like.dtype, device=like.device).reshape(1, 1)
            for value in (t, self.problem.fixed_amplitude if A is None else A)
        )
        if not 0 <= (time := t.item()) <= self.edges[-1] * (1 + 1e-7):
            raise InputError(f"t = {time:g} is outside the allowed range 0 <= t <= {self.edges[-1]:g}", "t")
        window = self.windows[bisect_left(self.edges[1:-1], time)]
        return window.flow, window.setting(t, A)
