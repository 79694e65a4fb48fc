"""Adaptive marching: how long the next window should be, and a forecast of all of them."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch

from surrogate import InputError, Problem, solvers
from surrogate.solvers.ambient import Ambient
from training.krnet.diffused import DiffusedStart
from training.krnet.marching import Marching

CELLS = 8192
FIRST = 0.4  # The first window lasts this share of the shortest time scale of the start.
SHARPENING = 0.6  # A later one lets the density that a typical cell feels change by about e^0.6,
GROWTH, SPREADING = 1.25, 2.0  # is at most this many times as long as the one before, as that rises or falls,
MOST, OLDEST = 128, 4  # and, as blow-up has no shortest time scale, lasts at least min(final, OLDEST now) / MOST.
SETTLING = 1.15  # After blow-up, each window tends to be this many times as long as the one before.
LOOKS, WORK = 24, 2 * 10**6  # the times of a forecast's solver run, and its nodes times steps

Crowding = Callable[[float], np.ndarray]  # the logarithm of the density that a typical cell feels, for some members


@torch.no_grad()
def next_edge(model: Marching, device: torch.device) -> float:
    """Where the window after the model's last should end."""
    length = _later(model.edges, _learnt(model, device)) if model.windows else _first(model.problem)
    return _edge(model.edges[-1], length, model.problem.final_time)


@torch.no_grad()
def forecast(problem: Problem) -> list[float]:
    """The edges that `next_edge` is likely to choose, from a coarse solver run. It serves to tell the time left."""
    final = problem.final_time
    edges = [0.0, _edge(0.0, _first(problem), final)]
    crowding, reached = _solved(problem, edges[1]) if edges[1] < final else (np.atleast_1d, final)
    while (now := edges[-1]) < final:
        settling = SETTLING * (now - edges[-2]) if edges[-2] > reached else 0.0
        length = _later(edges, crowding) if now <= reached else settling
        edges.append(_edge(now, length, final))
    return edges


def windows_after(edges: list[float], now: float) -> float:
    """How many windows of a forecast lie after a time before the final one."""
    return max(float(np.interp(now, edges, np.arange(len(edges))[::-1])), 1)


def _edge(now: float, length: float, final: float) -> float:
    shortest = min(final, OLDEST * now) / MOST
    count = math.ceil((final - now) / max(length, shortest) - 0.1)  # An even division leaves no sliver at the end.
    return final if count <= 1 else now + (final - now) / count


def _first(problem: Problem) -> float:
    start, rates = DiffusedStart(problem), []
    for values in problem.parameters.corners():
        member = problem.at(values)
        x, log_prob = start(_noise(start.noise_dim), torch.tensor([0.0, *values.values()]))
        equation = member.classical
        gathering = abs(equation.gathering(member.mass * log_prob.exp().mean().item()))
        stirring = math.hypot(*Ambient(member)(x.numpy()).std(0, dtype=float)) / (2 * equation.size)
        rates += [gathering, 1 / float(equation.time_scale), stirring]
    return FIRST / max(rates)


def _later(edges: list[float], crowding: Crowding) -> float:
    now, length = edges[-1], edges[-1] - edges[-2]
    rates = (crowding(now) - crowding(now - length / 4)) / (length / 4)
    growth = SPREADING if rates.max() < 0 else GROWTH
    return min(growth * length, SHARPENING / max(float(np.abs(rates).max()), 1e-300))


def _learnt(model: Marching, device: torch.device) -> Crowding:
    """At the corners of the ranges, within the last window."""
    last, corners = model.windows[-1], [list(values.values()) for values in model.problem.parameters.corners()]
    noise = _noise(model.noise_dim)[: max(CELLS // len(corners), CELLS // 16)].to(device)

    def crowding(t: float) -> np.ndarray:
        slices = last.slices(torch.tensor([[t, *corner] for corner in corners], device=device))
        (log_prob,) = last.functions.log_prob(*last.functions.sample(noise, *slices), *slices)
        return log_prob.logsumexp(1).cpu().numpy()

    return crowding


def _solved(problem: Problem, first: float) -> tuple[Crowding, float]:
    """That of the member that gathers most, and the time up to which it is known: blow-up, or the solver's limit."""
    member = max(problem.corners(), key=lambda each: each.classical.gathering(each.mass) / each.mu)
    final, logs = problem.final_time, []
    times = np.union1d(np.geomspace(first / 2, final, LOOKS // 2), np.linspace(first, final, LOOKS)).clip(max=final)
    solver = solvers.solver(member, resolution=0.7, max_work=WORK)
    if isinstance(solver, solvers.RadialSolver):
        times = times[times < (solver.blow_up_time() or math.inf)]
    with suppress(InputError):
        for solution in solver.march(times):
            logs.append(math.log(solution.density(solution.sample(CELLS // 4, seed=0)).mean()))
    known = times[: len(logs)]
    return (lambda t: np.interp([t], known, logs)), float(known.max(initial=0))


def _noise(columns: int) -> torch.Tensor:
    return torch.randn(CELLS, columns, generator=torch.Generator().manual_seed(0))
