"""Reference solutions at one amplitude, reduced to what a measurement needs and checked against a coarser run."""

import math
from typing import NamedTuple

import numpy as np

from surrogate import Problem
from training.reference import FourierSolver, ParticleSolver, RadialSolver, Unresolved
from training.validation import distance, plan

POINTS = 4096
PARTICLES = 16_384
FOURIER = (2.0, 1.4)  # the resolutions of the reference and of its check
RADIAL = (4.0, 2.8)
WORK, EXTRAPOLATED_WORK = 10**8, 2 * 10**7  # nodes times steps for one Fourier run


class Cases(NamedTuple):
    """One row for each time: cells drawn from the reference, and the density there unless they are particles.

    `uncertainty` is the distance to the coarser run, and is infinite at a time that was not reached.
    `blow_up_time` is NaN if none was seen.
    """

    times: np.ndarray
    points: np.ndarray
    density: np.ndarray
    uncertainty: np.ndarray
    blow_up_time: np.ndarray


def compute(problem: Problem, A: float | None) -> Cases:
    match plan.reference(problem):
        case "ipm":
            return _from_particles(problem, A)
        case "radial":
            fine, coarse = (RadialSolver(problem, resolution) for resolution in RADIAL)
            return _from_densities(fine, coarse, A, fine.blow_up_time())
        case "fourier":
            extrapolated = A and problem.trained_amplitudes and problem.trained_amplitudes[1] < A
            work = EXTRAPOLATED_WORK if extrapolated else WORK
            reference, check = (FourierSolver(problem, resolution, max_work=work) for resolution in FOURIER)
            return _from_densities(reference, check, A, None)


def _from_densities(
    fine: FourierSolver | RadialSolver, coarse: FourierSolver | RadialSolver, A: float | None, blow_up: float | None
) -> Cases:
    times = plan.times(fine.problem, blow_up)
    points = np.zeros((len(times), POINTS, fine.problem.dim), np.float32)
    density, uncertainty = np.zeros(points.shape[:2], np.float32), np.full(len(times), np.inf)
    try:
        for i, (solution, check) in enumerate(zip(fine.march(times, A), coarse.march(times, A), strict=True)):
            points[i] = solution.sample(POINTS, seed=i)
            density[i] = solution.density(points[i])
            uncertainty[i] = distance.between_densities(density[i], check.density(points[i]))
    except Unresolved as error:
        blow_up = blow_up or error.blow_up_time
    return Cases(np.array(times), points, density, uncertainty, np.array(blow_up or np.nan))


def _from_particles(problem: Problem, A: float | None) -> Cases:
    """Two independent runs, one with half the other's step. Each has 1 / sqrt(2) of the noise between them."""
    times = plan.times(problem)
    dt = times[1] / min(max(math.ceil(4 * plan.pace(problem) * times[1]), 1), 8) * 1.001
    fine, coarse = (
        np.array(list(ParticleSolver(problem, PARTICLES, step).march(times, A, seed)))
        for seed, step in enumerate([dt / 2, dt])
    )
    gaps = np.array([distance.between_samples(*pair) for pair in zip(fine, coarse, strict=True)])
    uncertainty = gaps / math.sqrt(2)
    return Cases(np.array(times), fine, np.empty((len(times), 0)), uncertainty, np.array(np.nan))
