"""A polynomial in the free parameters that stands in for the steps' transitions. Those need tables of the chemical."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from surrogate.inference.steps.transitions import STILLEST, Transition, Transitions


@dataclass(frozen=True, eq=False)
class Expansion:
    """It is exact at its `nodes`, of which the first is its centre. They are counted from there, in `widths`."""

    centre: np.ndarray
    widths: np.ndarray
    nodes: np.ndarray
    means: np.ndarray  # at each node
    roots: np.ndarray
    diffusivities: np.ndarray

    @classmethod
    def of(cls, transitions: Transitions, centre: np.ndarray, widths: np.ndarray, quadratic: bool = False) -> Self:
        low, high = transitions.study.bounds
        widths = np.minimum(widths, (high - low) / 4)  # Two of them then fit on one side.
        widths = np.where(high - centre < centre - low, -widths, widths)  # towards the side with more room
        axes = np.eye(len(centre))
        nodes = [np.zeros(len(centre)), *axes]
        if quadratic:
            fits_behind = (low <= centre - widths) & (centre - widths <= high)
            nodes += [*(axes * np.where(fits_behind, -1, 2)), *map(sum, combinations(axes, 2))]
        means = np.empty((len(nodes), *transitions.steps.start.shape))
        roots = np.empty((*means.shape, transitions.steps.dim))
        diffusivities = np.empty(len(nodes))
        for index, node in enumerate(nodes):
            transitions.study.tick()
            means[index], roots[index], diffusivities[index] = transitions((centre + node * widths).clip(low, high))
        return cls(centre, widths, np.array(nodes), means, roots, diffusivities)

    def __call__(self, theta: np.ndarray) -> Transition:
        weights = np.linalg.solve(self._powers(self.nodes).T, self._powers((theta - self.centre) / self.widths))
        diffusivity = max(weights @ self.diffusivities, STILLEST * self.diffusivities[0])
        return Transition(np.tensordot(weights, self.means, 1), np.tensordot(weights, self.roots, 1), diffusivity)

    @property
    def slopes(self) -> np.ndarray:
        """About how the means change over a width of each parameter, with the shape (n, dim, parameters)."""
        return np.moveaxis(self.means[1 : 1 + len(self.centre)] - self.means[0], 0, -1)

    def _powers(self, offsets: np.ndarray) -> np.ndarray:
        rows, columns = np.triu_indices(len(self.centre))
        powers = [np.ones_like(offsets[..., :1]), offsets, offsets[..., rows] * offsets[..., columns]]
        return np.concatenate(powers, axis=-1)[..., : len(self.nodes)]


Mover = Callable[[np.ndarray], Transition]  # `Transitions`, or an `Expansion` of them
