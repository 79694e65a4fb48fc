"""The edges of the view, as the tracks betray them.

A step that leaves the view is never seen, so those that are seen near an edge are too short and turn back too often.
That would bias the persistence, the diffusivity and the drift. Where a step begins is known before it is taken, so it
biases nothing to count only the steps that begin well inside.
"""

from dataclasses import replace

import numpy as np

from surrogate.tracks.steps import Steps

REACH = 3  # root mean square steps: hardly any step that begins farther from an edge crosses it
DEEPEST = 0.1  # of the region's width, so that most of it is always counted
FEWEST_ENDS = 5  # A side is an edge if so many tracks end near it,
LIKELIER = 3  # and a step there is so many times as likely to be its track's last.


def avoided(steps: Steps) -> Steps:
    """The same steps, of which those that begin near an edge are not counted."""
    end = steps.start + steps.displacement
    low, high = np.minimum(steps.start, end).min(axis=0), np.maximum(steps.start, end).max(axis=0)
    reach = np.minimum(REACH * np.sqrt(np.square(steps.displacement).mean(axis=0)), DEEPEST * (high - low))

    def near(x: np.ndarray) -> np.ndarray:
        return np.hstack([x < low + reach, x > high - reach])

    is_last = steps.place == steps.counts[steps.track] - 1
    arrives = near(end)
    ends = arrives[is_last].sum(axis=0)
    is_edge = (ends >= FEWEST_ENDS) & (ends > LIKELIER * is_last.mean() * arrives.sum(axis=0))
    return replace(steps, counted=steps.counted & ~near(steps.start)[:, is_edge].any(axis=1))
