"""What a user is told of a finished model's error."""

import logging

import numpy as np

from surrogate.accuracy.assessment import LARGE_ERROR, USELESS_ERROR
from surrogate.bundles.manifest import Manifest, stated

log = logging.getLogger("training")


def trained_errors(manifest: Manifest) -> list[float | None]:
    """All that were measured in the trained ranges, after t = 0 and before any blow-up."""
    parameters = manifest.problem.parameters
    return [
        error
        for t, values, error, blow_up in (manifest.errors.measured() if manifest.errors else ())
        if 0 < t < (blow_up or np.inf) and not parameters.extrapolated(dict(zip(parameters, values, strict=True)))
    ]


def announce(manifest: Manifest) -> None:
    """The median and the largest of those, and what follows from them."""
    parameters, tolerance = manifest.problem.parameters, manifest.problem.training.tolerance
    errors = trained_errors(manifest)
    known, worst = [error for error in errors if error is not None], manifest.worst_trained_error
    if not known or worst is None:
        log.warning("no reference solver converged, so the model's error is unknown")
        return
    blows_up = (manifest.blow_up_time or np.inf) <= manifest.problem.final_time
    where = " in the trained ranges" * bool(parameters) + " before blow-up" * blows_up
    log.info(
        f"the total-variation error{where} has the median {stated(np.median(known))}, and is at most {stated(worst)}"
    )
    if unknown := len(errors) - len(known):
        log.warning(f"at {unknown} of {len(errors)} places the reference did not converge, and the error is unknown")
    remedy = "raise training.minutes" if tolerance else "give training.tolerance, or more training.steps"
    if np.median(known) > USELESS_ERROR:
        log.warning(f"this model is not usable: {remedy}, or narrow its ranges or its final time")
    elif worst > USELESS_ERROR:
        share = np.mean(np.array(known) > USELESS_ERROR)
        log.warning(f"this model is not usable at {max(share, 0.01):.0%} of the places measured: {remedy}")
    elif not tolerance and worst > LARGE_ERROR:
        log.warning(f"the largest error is large: {remedy}")
    if tolerance and worst > tolerance:
        log.warning(f"the tolerance, {tolerance:g}, was not reached: {remedy}")
