"""The prior: a mixture of balls and Gaussians after pure diffusion, rho_0 * N(0, 2 mu t).

With the problem's own start and mu, the initial condition is exact, singular edge included. With mu = 0 it is the
paper's fixed Gaussian mixture.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import torch
from torch import Tensor, nn

from surrogate.problem import Component
from training.flow import ball, spline


class Part(nn.Module):
    """One component. `spread` is the standard deviation that diffusion has added, of shape (slices, 1)."""

    center: Tensor
    series: Tensor

    def __init__(self, component: Component, largest_spread: float) -> None:
        super().__init__()
        self.dim, self.radius, self.sigma = len(component.center), component.radius or 0.0, component.sigma or 0.0
        self.register_buffer("center", torch.tensor(component.center)[:, None, None], persistent=False)
        if self.radius:
            self.largest_share = largest_spread / (self.radius + largest_spread)
            series = torch.tensor(ball.series(self.dim, largest_spread / self.radius), dtype=self.center.dtype)
            self.register_buffer("series", series, persistent=False)

    def width(self, spread: Tensor) -> Tensor:
        return (spread.square() + self.sigma**2).sqrt().clamp_min(ball.SMALLEST_SIGMA)

    def profile(self, r: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """log p and its slope at the distances r (slices, n) from the centre."""
        width = self.width(spread)
        xi = (r - self.radius) / width
        if not self.radius:
            return -xi.square() / 2 - self.dim * (math.sqrt(2 * math.pi) * width).log(), -xi / width
        angle = (2 * width / (self.radius + width) / self.largest_share - 1).clamp(-1, 1).acos()
        rows = (angle * torch.arange(ball.TERMS, device=r.device)).cos() @ self.series
        position = ((xi / (ball.SOFTNESS + xi.abs()) - ball.LOW) / ball.STEP).clamp(0, ball.CELLS)
        (base, rise), u = spline.locate(torch.stack([rows[..., :-1], rows.diff()]), position)
        h, slope = base + u * rise
        return h - xi.relu().square() / 2 - self.dim * math.log(self.radius), (slope - xi.relu()) / width

    def place(self, noise: Tensor, spread: Tensor) -> Tensor:
        """Cells from standard normal noise: d rows for the diffusion, then those that pick a point of a ball."""
        cells = self.center + self.width(spread) * noise[: self.dim]
        if not self.radius:
            return cells
        pick = noise[self.dim : self.dim + ball_noise(self.dim)]
        square = pick.square().sum(0).clamp_min(1e-12)
        # A normal vector's length gives the radius in 2D. A ball is also the shadow of the sphere in d + 2 dimensions.
        share = -(-square / 2).expm1() if self.dim == 2 else 1.0
        return cells + self.radius * pick[: self.dim] * (share / square).sqrt()


def ball_noise(dim: int) -> int:
    """How many normal numbers pick one point of a ball."""
    return 2 if dim == 2 else dim + 2


class Prior(nn.Module):
    def __init__(self, components: Sequence[Component], mu: float, final_time: float) -> None:
        super().__init__()
        self.mu, self.dim = mu, len(components[0].center)
        self.parts = [Part(component, math.sqrt(2 * mu * final_time)) for component in components]
        self._parts = nn.ModuleList(self.parts)
        total = sum(component.weight for component in components)
        self.weights = [component.weight / total for component in components]
        has_ball = any(part.radius for part in self.parts)
        self.noise_dim = self.dim + has_ball * ball_noise(self.dim) + (len(self.parts) > 1)
        # The last row of the noise picks the component: the k-th once it passes the k-th threshold.
        shares = [min(sum(self.weights[:k]), 1 - 1e-15) for k in range(1, len(self.parts))]
        self.thresholds = [NormalDist().inv_cdf(share) for share in shares]

    def spread(self, t: Tensor) -> Tensor:
        return math.sqrt(2 * self.mu) * t.sqrt()

    def forward(self, z: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
        """log p and the score, grad log p."""
        logs, scores = [], []
        for weight, part in zip(self.weights, self.parts, strict=True):
            y = z - part.center
            r = (y.square().sum(0) + 1e-20).sqrt()
            log_p, slope = part.profile(r, self.spread(t))
            logs.append(log_p + math.log(weight))
            scores.append(slope / r * y)
        if len(logs) == 1:
            return logs[0], scores[0]
        joint = torch.stack(logs)
        return joint.logsumexp(0), (joint.softmax(0)[:, None] * torch.stack(scores)).sum(0)

    def place(self, noise: Tensor, t: Tensor) -> Tensor:
        """Exact samples, from standard normal noise (noise_dim, slices, n)."""
        z, *others = (part.place(noise, self.spread(t)) for part in self.parts)
        for threshold, other in zip(self.thresholds, others, strict=True):
            z = torch.where(noise[-1] > threshold, other, z)
        return z
