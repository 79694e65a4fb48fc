"""Leaving out the steps in and around a core.

There a cell forgets where it was within a frame, and the drift depends on the core's exact place. Since a step is
conditioned on where it begins, choosing steps by that biases nothing.
"""

import numpy as np

from surrogate.derived import summits
from surrogate.errors import InputError
from surrogate.inference import cores
from surrogate.inference.cells import CellStudy
from surrogate.inference.steps.rounds import FEWEST_INNER
from surrogate.inference.steps.transitions import MOMENTS, STRAIN
from surrogate.physics.green import sphere
from surrogate.tracks.steps import Steps

LOOKS = 32  # times at which the core's place is found


def outside(study: CellStudy, steps: Steps, theta: np.ndarray) -> Steps:
    """The steps that begin clear of any core that the model has at these parameters."""
    dim = steps.dim
    times = np.linspace(steps.t.min(), (steps.t + steps.lag).max(), LOOKS)
    shifts = cores.shifts(study, theta, times)
    if not shifts.any():
        return steps
    places, _ = summits.peaks(study.model, study.query(times, theta).table())
    core = np.transpose([np.interp(steps.t, times, along) for along in places.T])

    # Within this radius the pull of all the mass strains a step too much, or one table of the drift is too stale.
    equation = study.model.problem.at(study.values(theta.tolist())).classical
    strained = (equation.gathering(equation.mass) * steps.lag / (sphere(dim) * STRAIN)) ** (1 / dim)
    stale = 2 * np.linalg.norm(np.diff(places[shifts > 0], axis=0), axis=1).max(initial=0) * LOOKS / MOMENTS[dim]
    shift = np.interp(steps.t, times, shifts)
    is_near = (shift > 0) & (np.linalg.norm(steps.start - core, axis=1) < np.maximum(strained, stale) + shift)
    if (~is_near).sum() < min(FEWEST_INNER, len(steps)):
        raise InputError(
            f"{is_near.sum()} of {len(steps)} steps begin in or near a core, where frames cannot follow a cell: "
            'use the method "positions"',
            "method",
        )
    return steps.cut(is_near).taken(np.flatnonzero(~is_near))
