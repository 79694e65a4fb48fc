"""Walls, which turn steps back, and the edges of the view, across which steps are never seen.

Where a step begins is known before it is taken, so it biases nothing to leave steps out by that alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from surrogate.inference.steps.transitions import Transitions
from surrogate.physics.domain import Axis

NEAR = 3  # deviations: hardly any step that begins farther from a border reaches it
FELT = 5  # and none at all from this far
LEAST_CHANCE = 1e-9  # of staying in view, below which rounding would take over


class Border(NamedTuple):
    axis: int
    place: float
    inward: int  # 1 or -1
    beyond: float = 0.0  # for an edge: how far past it a step must aim to come back into view

    def depth(self, x: np.ndarray) -> np.ndarray:
        """How far inside it some coordinates along its axis are."""
        return self.inward * (x - self.place)


@dataclass(frozen=True, eq=False)
class Borders:
    """Each wall and edge comes with the numbers of the steps that can feel it."""

    walls: list[tuple[Border, np.ndarray]]
    edges: list[tuple[Border, np.ndarray]]
    at_wall: np.ndarray  # whether each step begins near one
    at_edge: np.ndarray

    @classmethod
    def of(cls, plan: Transitions) -> Self:
        study, steps = plan.study, plan.steps
        view = _bounds(study.x) if study.view is None else study.view
        walls = [wall for index, axis in enumerate(study.domain) for wall in _walls(index, axis)]
        edges = [edge for index, axis in enumerate(study.domain) for edge in _edges(index, axis, *view[index])]
        # What is hidden beyond an edge matters only if it is not a sliver, as when the cells reach up to a wall.
        wide = [edge for edge in edges if edge.beyond > np.median(plan.deviation) / FELT]

        def within(border: Border, deviations: float) -> np.ndarray:
            depth = border.depth(steps.start[:, border.axis])
            return depth + np.minimum(border.inward * plan.expected[:, border.axis], 0) < deviations * plan.deviation

        def near(borders: list[Border]) -> np.ndarray:
            return np.any([np.zeros(len(steps), bool), *(within(each, NEAR) for each in borders)], axis=0)

        return cls(
            walls=[(each, np.flatnonzero(within(each, FELT))) for each in walls],
            edges=[(each, np.flatnonzero(within(each, FELT))) for each in wide],
            at_wall=near(walls),
            at_edge=near(wide),
        )

    def reflection(self, start: np.ndarray, end: np.ndarray, aim: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The log of the factor by which walls raise each step's density. It is exact for a constant drift.

        aim, deviation: the mean and the standard deviations of where the step would end without walls.
        """
        from scipy.special import erfcx

        gains = np.zeros_like(start)
        for wall, rows in self.walls:
            first, last, aimed = (
                wall.depth(x[rows, wall.axis]) / deviation[rows, wall.axis] for x in (start, end, aim)
            )
            push = aimed - first
            # Cells that the drift holds against the wall, beside those of the mirror image.
            held = -push * np.sqrt(2 * np.pi) * erfcx(np.maximum((last + aimed) / np.sqrt(2), -20))
            gains[rows, wall.axis] += np.exp(-2 * first * last) * (1 + held)
        return _log_product(1 + gains)

    def staying(self, aim: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The log of each step's chance of ending in view."""
        from scipy.special import ndtr

        chances = np.ones_like(aim)
        for edge, rows in self.edges:
            depth, spread = edge.depth(aim[rows, edge.axis]), deviation[rows, edge.axis]
            chances[rows, edge.axis] -= ndtr(-depth / spread) - ndtr(-(depth + edge.beyond) / spread)
        return _log_product(chances)


def _log_product(factors: np.ndarray) -> np.ndarray:
    return np.einsum("na->n", np.log(np.maximum(factors, LEAST_CHANCE)))


def _bounds(x: np.ndarray) -> np.ndarray:
    """The view that the cells betray. Beyond the outermost there is about as much room again as before it.

    If nothing is cropped, few steps are near these bounds, and so they do no harm.
    """
    ordered = np.sort(x, axis=0)
    return (2 * ordered[[0, -1]] - ordered[[1, -2]]).T


def _walls(index: int, axis: Axis) -> Iterator[Border]:
    if axis.kind == "walls":
        yield Border(index, axis.low, inward=1)
        yield Border(index, axis.high, inward=-1)


def _edges(index: int, axis: Axis, low: float, high: float) -> Iterator[Border]:
    if not np.isinf(low):
        yield Border(index, low, 1, axis.length - (high - low) if axis.kind == "periodic" else 2 * (low - axis.low))
    if not np.isinf(high):
        yield Border(index, high, -1, axis.length - (high - low) if axis.kind == "periodic" else 2 * (axis.high - high))
