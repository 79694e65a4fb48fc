"""Adaptive marching: how long the next window should be."""

import math

import torch

from training.krnet.diffused import DiffusedStart
from training.krnet.marching import Marching
from training.reference.ambient import Ambient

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
    problem, start = model.problem, DiffusedStart(model.problem)
    rates = []
    for values in problem.parameters.corners():
        member = problem.at(values)
        x, log_prob = start(_noise(start.noise_dim), torch.tensor([0.0, *values.values()]))
        equation = member.equation
        gathering = abs(equation.gathering(member.mass * log_prob.exp().mean().item()))
        stirring = math.hypot(*Ambient(member)(x.numpy()).std(0)) / (2 * equation.size)
        rates += [gathering, 1 / float(equation.time_scale), stirring]
    return FIRST / max(rates)


def _later(model: Marching, device: torch.device) -> float:
    last, noise = model.windows[-1], _noise(model.noise_dim).to(device)
    length, krnet = last.end - last.start, last.functions
    corners = [list(values.values()) for values in model.problem.parameters.corners()]
    noise = noise[: max(CELLS // len(corners), CELLS // 16)]

    def crowding(t: float) -> torch.Tensor:
        slices = last.slices(torch.tensor([[t, *corner] for corner in corners], device=device))
        return krnet.log_prob(*krnet.sample(noise, *slices), *slices)[0].logsumexp(1)

    rate = (crowding(last.end) - crowding(last.end - length / 4)).abs().max().item() / (length / 4)
    return min(GROWTH * length, SHARPENING / max(rate, 1e-30))


def _noise(columns: int) -> torch.Tensor:
    return torch.randn(CELLS, columns, generator=torch.Generator().manual_seed(0))
