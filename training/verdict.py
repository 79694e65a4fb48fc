"""What a user is told of a finished model's error, and whether that is too large."""

import logging
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from surrogate import InputError
from surrogate.accuracy.assessment import stated
from surrogate.accuracy.estimator import TOLERANCE
from surrogate.bundles.manifest import Manifest

SHARE = 1 / 20  # Without a tolerance, this much of the trained ranges may have a large error.
QUERIES = 1024

log = logging.getLogger("training")


class Inaccurate(InputError):
    """Training ended with too large an error. The bundle is at `path` all the same."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message, "training")
        self.path = path


def trained_errors(manifest: Manifest) -> list[float | None]:
    """All that were measured in the trained ranges, after t = 0 and before any blow-up."""
    parameters = manifest.problem.parameters
    return [
        error
        for t, values, error, blow_up in (manifest.errors.measured() if manifest.errors else ())
        if 0 < t < (blow_up or np.inf) and not parameters.extrapolated(dict(zip(parameters, values, strict=True)))
    ]


def share_beyond(manifest: Manifest) -> float:
    """Of the trained times and parameters, where the expected error is large.

    The measured places cannot just be counted: they crowd at early times, at corners and wherever errors are largest.
    """
    problem = manifest.problem
    time, *shares = qmc.Halton(1 + len(problem.parameters), seed=0).random(QUERIES).T
    assessments = manifest.assess(time * problem.final_time, **problem.parameters.spread(shares))
    return float(np.mean([(each.shape_error or 0) > TOLERANCE for each in assessments]))


def announce(manifest: Manifest) -> None:
    errors, worst = trained_errors(manifest), manifest.worst_trained_error
    known = [error for error in errors if error is not None]
    if not known or worst is None:
        log.warning("no reference solver converged, so the model's error is unknown")
        return
    blows_up = (manifest.blow_up_time or np.inf) <= manifest.problem.final_time
    where = " in the trained ranges" * bool(manifest.problem.parameters) + " before blow-up" * blows_up
    log.info(
        f"the total-variation error{where} has the median {stated(np.median(known))}, and is at most {stated(worst)}"
    )
    if unknown := len(errors) - len(known):
        log.warning(f"at {unknown} of {len(errors)} places the reference did not converge, and the error is unknown")


def require(manifest: Manifest, path: Path) -> None:
    """Raise if the bundle at `path` misses its tolerance or, without one, is too often far off."""
    tolerance, worst = manifest.problem.training.tolerance, manifest.worst_trained_error
    if tolerance and (worst is None or not any(error is not None for error in trained_errors(manifest))):
        fault, remedy = f"the tolerance, {tolerance:g}, cannot be confirmed", "end at an earlier final_time"
    elif tolerance and worst and worst > tolerance:
        fault = f"the tolerance, {tolerance:g}, was not reached: the error is up to {stated(worst)}"
        remedy = "raise training.minutes"
    elif not tolerance and (share := share_beyond(manifest)) > SHARE:
        fault = f"the error is above {TOLERANCE:g} in {share:.0%} of the trained ranges"
        remedy = "give training.tolerance or more training.steps"
    else:
        return
    raise Inaccurate(
        f"{fault}. The bundle is kept in {path}. The solver needs no training: give the problem file to any command "
        f'with -m, or load the bundle with engine="solver". For a better network, {remedy}, or narrow the ranges',
        path,
    )
