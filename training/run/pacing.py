"""Adaptive marching: how long the next window should be."""

import math

import torch

from training import velocity
from training.flow.marching import Marching
from training.flow.prior import Prior

CELLS = 8192
FIRST = 0.4  # The first window lasts this share of the shortest time scale of the start.
SHARPENING = 0.6  # A later one lets the density that a typical cell feels grow by about e^0.6,
GROWTH = 1.25  # is at most this many times as long as the one before,
MOST = 128  # and is no shorter than the final time over this, because blow-up has no shortest time scale.


@torch.no_grad()
def next_edge(model: Marching, device: torch.device) -> float:
    """Where the window after the model's last should end."""
    now, final = model.edges[-1], model.problem.final_time
    length = _later(model, device) if model.windows else _first(model)
    count = math.ceil((final - now) / max(length, final / MOST) - 0.1)  # An even division leaves no sliver at the end.
    return final if count <= 1 else now + (final - now) / count


def _first(model: Marching) -> float:
    problem = model.problem
    start, t = Prior(problem.start, problem.mu, problem.final_time), torch.zeros(1, 1)
    x = start.place(_noise(start.noise_dim).T[:, None], t)
    attraction = problem.chi * problem.mass * start(x, t)[0].exp().mean().item()
    diffusion = 2 * problem.mu / min(part.variance for part in problem.start)
    spread = velocity.field(problem)(x[:, 0].T).std(0).norm().item()
    stirring = problem.strongest_amplitude * spread / (2 * math.sqrt(problem.variance))
    return FIRST / max(attraction, diffusion, stirring)


def _later(model: Marching, device: torch.device) -> float:
    last, noise = model.windows[-1], _noise(model.noise_dim).to(device)
    length = last.end - last.start

    def crowding(t: float, A: float | None) -> float:
        return model.log_density(model.sample(noise, t, A), t, A).logsumexp(0).item()

    amplitudes = model.problem.trained_amplitudes or [None]
    rate = max(abs(crowding(last.end, A) - crowding(last.end - length / 4, A)) for A in amplitudes) / (length / 4)
    return min(GROWTH * length, SHARPENING / max(rate, 1e-30))


def _noise(columns: int) -> torch.Tensor:
    return torch.randn(CELLS, columns, generator=torch.Generator().manual_seed(0))
