"""Measuring a model's total-variation error against a reference solver, over a grid of times and amplitudes."""

import numpy as np
from rich.console import Console
from rich.progress import track

from surrogate import Model
from surrogate.manifest import Errors
from training.validation import cache, cases, distance, plan

__all__ = ["measure"]

TOLERANCE = 1e-3  # A reference has converged if its uncertainty is below this, or below a quarter of the error.
SAMPLES = 2**17  # drawn from the model, to compare with particles


def measure(model: Model, progress: bool = False) -> Errors | None:
    """The model's errors, or None if the reference converged nowhere after t = 0."""
    problem = model.problem
    reference, amplitudes = plan.reference(problem), plan.amplitudes(problem)
    floor = distance.sampling_noise(SAMPLES, cases.PARTICLES) if reference == "ipm" else 0.0
    tolerance = max(TOLERANCE, 2 * floor)  # Attraction amplifies the particles' noise.
    console = Console(stderr=True)
    hidden = not (progress and console.is_terminal)
    columns, blow_ups = [], []
    for A in track(amplitudes or [None], "Validating", console=console, transient=True, disable=hidden):
        truth = cache.fetch(problem, A)
        column = [_error(model, truth, row, A, tolerance) for row in range(len(truth.times))]
        columns.append(column)
        floor = truth.uncertainty[[error is not None for error in column]].max(initial=floor)
        if np.isfinite(truth.blow_up_time):
            blow_ups.append(float(truth.blow_up_time))
    if all(error is None for column in columns for error in column[1:]):
        return None
    return Errors(
        reference=reference,
        times=truth.times.tolist(),
        amplitudes=amplitudes,
        tv=tuple(zip(*columns, strict=True)),
        noise_floor=float(f"{floor:.2g}"),
        blow_up_time=min(blow_ups, default=None),
    )


def _error(model: Model, truth: cases.Cases, row: int, A: float | None, tolerance: float) -> float | None:
    t, points, uncertainty = float(truth.times[row]), truth.points[row], truth.uncertainty[row]
    if not np.isfinite(uncertainty):
        return None
    if truth.density.size:
        error = distance.between_densities(truth.density[row], model.density(points, t, A))
    else:
        error = distance.between_samples(model.sample(SAMPLES, t, A, seed=row), points)
    return round(error, 6) if uncertainty <= max(tolerance, error / 4) else None
