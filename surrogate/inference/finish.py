"""The solver finishes a fit that the network has searched for, wherever the network's error could matter."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surrogate.errors import Unresolved
from surrogate.inference.peak import Peak
from surrogate.inference.study import ROUNDS, Study, Tilt
from surrogate.query import ModelLike

STILL = 1.0  # If a tilt moves the estimate by fewer standard errors than this, the next would hardly move it at all.


def finished(peak: Peak, model: ModelLike, climb: Callable[[Study, np.ndarray], Peak]) -> Peak:
    """From a network's peak, that of the `model` which has a tolerance. `climb` finds one from some starts."""
    if peak.study.is_solved or model.tolerance >= 1:
        return peak
    solver, error = model.answerer(is_solver=True), peak.assessment.expected_error
    if error is None or error > model.tolerance:
        return climb(replace(peak.study, model=solver, anchor=None), peak.point.theta[None])
    if peak.rejections or not peak.is_biased:
        return peak
    try:
        return _tilted(peak, solver)
    except Unresolved:  # The network is within the tolerance, and the intervals allow for its error.
        return peak


def _tilted(peak: Peak, solver: ModelLike) -> Peak:
    for _ in range(ROUNDS):
        theta = peak.point.theta
        held = replace(peak, study=peak.study.held(theta))
        solved = replace(held, study=replace(held.study, model=solver))
        own, true = peak.evidence.at(theta), held.exact(solver).at(theta)
        peak = peak.tilted(Tilt(theta, true.value - own.value, true.gradient - own.gradient, solved.error))
        move = peak.point.theta - theta
        if move @ peak.information @ move < STILL**2:
            break
    return peak
