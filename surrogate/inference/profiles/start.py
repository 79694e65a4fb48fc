"""A run's start, from the first frame of the data."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.domain import Axis
from surrogate.tables.profiles import Profiles

SPARSEST = 16  # The bins must fill at least one in so many places of their grid.
SPREADINGS = 4  # times that negative levels are spread at each width


class FirstFrame:
    """Its bins lie on a grid, and gaps take their nearest neighbour's level.

    Beyond the grid a level stays as it is at the edge, but along an open axis there are no cells.
    """

    def __init__(self, bins: Profiles, volumes: np.ndarray, domain: Sequence[Axis], is_field: bool) -> None:
        from scipy import ndimage

        self._axes, self._is_field = bins.axes, is_field
        self._centres, places = zip(*(np.unique(column, return_inverse=True) for column in bins.x.T), strict=True)
        self._shape = tuple(map(len, self._centres))
        if math.prod(self._shape) > SPARSEST * len(bins.x):
            raise InputError('initial = "data" needs a first frame whose bins lie on a grid', "initial")
        self._places = np.ravel_multi_index(places, self._shape)
        self._counts = np.bincount(self._places, minlength=math.prod(self._shape))
        is_gap = self._counts.reshape(self._shape) == 0
        nearest = ndimage.distance_transform_edt(is_gap, return_distances=False, return_indices=True)
        self._nearest = np.ravel_multi_index(tuple(nearest), self._shape)
        self._volumes = self._gridded(volumes)
        spacings = [np.ptp(each) / (len(each) - 1) if len(each) > 1 else math.inf for each in self._centres]
        self._fills = np.minimum(np.median(bins.width, axis=0) / spacings, 1)
        kinds = {name: axis.kind for name, axis in zip("xyz", domain, strict=False)}
        is_open = ["open" in kinds.values() if name == "r" else kinds[name] == "open" for name in bins.axes]
        self._box = bins.lower.min(0), bins.upper.max(0)
        self._ending = np.flatnonzero(is_open) if not is_field else np.empty(0, int)

    @cached_property
    def bends(self) -> dict[int, np.ndarray]:
        """Where its functions bend or end along each axis of space. A radius counts as the first."""
        each = zip(self._axes.replace("r", "x"), self._centres, *self._box, strict=True)
        return {"xyz".index(name): np.r_[low, centres, high] for name, centres, low, high in each}

    def through(self, levels: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function of points (n, dim), straight between the centres, that has about these means in the bins."""
        from scipy import ndimage

        grid = self._gridded(levels)
        for axis, fill in enumerate(self._fills):
            grid = ndimage.correlate1d(grid, [-fill / 8, 1 + fill / 4, -fill / 8], axis, mode="nearest")
        if not self._is_field or levels.min() >= 0:
            grid = _positive(grid * self._volumes) / self._volumes

        def start(points: np.ndarray) -> np.ndarray:
            if self._axes == "r":
                x = np.linalg.norm(points, axis=1, keepdims=True)
            else:
                x = points[:, ["xyz".index(name) for name in self._axes]]
            pairs = zip(x.T, self._centres, strict=True)
            places = [np.interp(along, centres, np.arange(len(centres))) for along, centres in pairs]
            values = ndimage.map_coordinates(grid, places, order=1, mode="nearest")
            for axis in self._ending:
                is_below = (x[:, axis] < self._box[0][axis]) & (self._axes != "r")
                values[is_below | (x[:, axis] > self._box[1][axis])] = 0
            return values

        return start

    def _gridded(self, values: np.ndarray) -> np.ndarray:
        means = np.bincount(self._places, values, len(self._counts)) / self._counts.clip(min=1)
        return means[self._nearest]


def _positive(contents: np.ndarray) -> np.ndarray:
    """What is negative is taken from ever farther neighbours. Cutting it off would fill empty places with cells."""
    from scipy import ndimage

    width = 3
    while contents.min() < 0 and width < 2 * max(contents.shape):
        for _ in range(SPREADINGS):
            debts = np.minimum(contents, 0)
            contents = contents - debts + ndimage.uniform_filter(debts, width, mode="reflect")
        width = 2 * width - 1
    return np.maximum(contents, 0)
