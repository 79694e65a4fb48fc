"""Which reference a problem is measured against, and at which times and amplitudes. Only the physics decides."""

import math
from typing import Literal

import numpy as np

from surrogate import Problem
from training.reference.start import Start

Reference = Literal["fourier", "radial", "ipm"]

# Multiples of the largest trained amplitude. The error grows fastest just past it.
SPARSE = (1, 1.5, 2, 3, 5, 10)
DENSE = (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7, 10)


def reference(problem: Problem) -> Reference:
    return "radial" if problem.is_radial else "fourier" if problem.dim == 2 else "ipm"


def pace(problem: Problem) -> float:
    """The rate at which the solution changes at first, by attraction and by the strongest trained flow."""
    return problem.chi * Start(problem).peak + problem.strongest_amplitude


def times(problem: Problem, blow_up_time: float | None = None) -> tuple[float, ...]:
    """Even steps from 0 to the final time, with more towards both ends and around a known blow-up."""
    end, kind = problem.final_time, reference(problem)
    most = {"radial": 60, "fourier": 30, "ipm": 8}[kind]
    count = min(max(math.ceil((8 if problem.flow else 24) * pace(problem) * end), 4), most)
    shares = {i / count for i in range(1, count)}
    if kind != "ipm":
        # Before this, the edge of a ball is too sharp to be worth a grid.
        blur = max(Start(problem).size / 40, math.sqrt(problem.variance) / 60)
        early = [share / count for share in (1 / 8, 1 / 4, 1 / 2)]
        shares = {share for share in {*shares, *early, 1 - 0.5 / count} if 2 * problem.mu * share * end >= blur**2}
    if blow_up_time is not None:
        shares |= {blow_up_time / end + side * 0.5**power / count for side in (-1, 1) for power in range(1, 6)}
    return 0.0, *sorted(t for t in {_rounded(share * end) for share in shares} if 0 < t < end), end


def amplitudes(problem: Problem) -> tuple[float, ...] | None:
    """From 0 to ten times the trained maximum, or None for a problem without a flow parameter."""
    if problem.trained_amplitudes is None:
        return None
    low, high = problem.trained_amplitudes
    dense = high * problem.final_time >= 0.5 and reference(problem) != "ipm"
    count = min(math.ceil((2 if dense else 0.75) * math.log(high / low)), 12)
    inside = {float(f"{A:.2g}") for A in np.geomspace(low, high, count + 1)[1:-1]}
    multiples = {_rounded(high * factor) for factor in (DENSE if dense else SPARSE) if factor != 1}
    return tuple(sorted({0.0, low, high} | {A for A in inside if not dense or high * DENSE[0] > A} | multiples))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
