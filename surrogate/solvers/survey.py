"""Where the cells of a fixed problem can get to, found by following tracers in the ambient drift."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.growth import Outgrown


class Survey(NamedTuple):
    box: np.ndarray  # the lower corner and the upper one, which may lie beyond walls
    shear: float  # the largest gradient of the ambient drift


def survey(problem: Problem, t: float, deviations: float) -> Survey:
    """Up to time t, for cells that diffuse so many standard `deviations`."""
    ambient, equation = Ambient(problem), problem.classical
    centers = np.array([part.center for part in equation.start.components], float)
    reach = np.array(equation.reaches(t, deviations))
    tracers = (centers[:, None] + reach[:, None, None] * _tracers(problem.dim)).reshape(-1, problem.dim)
    if problem.flow and problem.flow.kind == "shear":
        # However narrow the jet, the foremost tracer of each component also starts on its axis and its flank.
        flow, ahead = problem.flow, np.zeros((2, len(reach), problem.dim))
        ahead[..., 1] = [[flow.offset], [flow.offset + flow.width / math.sqrt(2)]]
        chord = reach**2 - np.square(ahead - centers)[..., 1:].sum(-1)
        ahead[..., 0] = centers[:, 0] + np.sqrt(np.abs(chord))
        tracers = np.vstack([tracers, ahead[chord > 0]])
    trail, shear, remaining = [tracers], 0.0, 0.0 if ambient.is_still else t
    while remaining > 0:
        shear = max(shear, ambient.rate(tracers))
        dt = remaining if ambient.parallel else min(remaining, 1 / (8 * shear + 8 / t))
        tracers, remaining = ambient.advect(tracers, dt), remaining - dt
        trail.append(tracers)
        if len(trail) > 10_000:
            raise Outgrown("the flow is too fast for a solver to follow")
    points = np.vstack(trail)
    return Survey(np.array([points.min(0), points.max(0)]), shear)


@cache
def _tracers(dim: int) -> np.ndarray:
    """Points spread over the unit sphere, with its poles, and as many through the ball."""
    if dim == 1:
        return np.linspace(-1, 1, 65)[:, None]
    n = 128 * (dim - 1) ** 2
    shares, angles = (np.arange(n) + 0.5) / n, math.pi * (3 - math.sqrt(5)) * np.arange(n)
    height = (2 * shares - 1) * (dim - 2)
    ring = np.sqrt(1 - height**2)
    sphere = np.stack([ring * np.cos(angles), ring * np.sin(angles), height], -1)[:, :dim]
    radii = np.random.default_rng(0).permutation(shares) ** (1 / dim)
    return np.vstack([np.eye(dim), -np.eye(dim), sphere, sphere * radii[:, None]])
