"""The meshes of one run: they hold the cloud of cells for a while, and crowd around each of its cores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from surrogate.solvers.core.axis import Crowd, StretchedAxis, Stretching
from surrogate.solvers.marching import Scheme
from surrogate.solvers.survey import survey

NODES_PER_FOLD = 3.3  # at resolution 1, for each factor e of the distance from a core
COARSE = 1.5  # the spacing elsewhere at resolution 1, in units of the finest length there
LASTING = 1.5  # A mesh holds the cloud until the time is this many times greater.
NARROWING = 1.5  # It is renewed when a core's width has changed by this factor,
STRAYING = 0.7  # or when a core has strayed by this share of its width,
SLACK = 0.3  # or when it has left its expected way by this share of the start's size.
DENSE = 0.7  # A summit other than the highest is a core if it is at least this share of the start's peak.
MOST_CORES = 4


class Nucleus(NamedTuple):
    """A core, or a summit that may become one."""

    place: np.ndarray
    width: float


class CoreMesh(NamedTuple):
    axes: list[StretchedAxis]
    expiry: float
    cores: list[Nucleus]
    leeway: tuple[np.ndarray, np.ndarray]  # the least and the most that it may travel along each axis

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.n for axis in self.axes)

    def serves(self, cores: list[Nucleus], travel: np.ndarray, t: float) -> bool:
        """Whether it still does, having travelled so far."""

        def holds(old: Nucleus, new: Nucleus) -> bool:
            is_near = math.dist(old.place + travel, new.place) < STRAYING * old.width
            return is_near and 1 / NARROWING < new.width / old.width < NARROWING

        is_placed = ((self.leeway[0] <= travel) & (travel <= self.leeway[1])).all()
        return bool(t < self.expiry and is_placed) and all(any(holds(old, new) for old in self.cores) for new in cores)


class CoreMeshing:
    def __init__(self, scheme: Scheme) -> None:
        self._member, self._equation, self._ambient = scheme.member, scheme.equation, scheme.ambient
        self._start, self._resolution, self._end = scheme.start, scheme.resolution, scheme.timetable.end
        gathering = abs(self._equation.gathering(self._start.peak))
        # Detail that diffusion has wiped out by this time need not be resolved.
        self.youth = 1 / max(1 / scheme.timetable.after(0), 2 * gathering, 4 / self._equation.time_scale)

    def first(self) -> CoreMesh:
        start = self._start
        centers = np.unique(start.centers, axis=0)
        highest = centers[np.argsort(-start.density(centers), kind="stable")[:MOST_CORES]]
        cores = [Nucleus(center, self._width(float(start.density(center)))) for center in highest]
        return self.around(cores, 0.0, self._ambient(start.sample(256, seed=0)).mean(0))

    def around(self, cores: list[Nucleus], t: float, velocity: np.ndarray) -> CoreMesh:
        """A mesh for the time t and some while after, in which it travels at about this `velocity`."""
        expiry = min(LASTING * max(t, self.youth), self._end)
        box, shear = survey(self._member, expiry, 3 + self._resolution / 2)
        way = velocity * (expiry - t)
        box = np.array([box[0] - np.maximum(way, 0), box[1] - np.minimum(way, 0)])
        slack = SLACK * self._equation.size
        axes = []
        for k, (ends, detail) in enumerate(zip(box.T, self._details(max(t, self.youth), shear), strict=True)):
            middle, width = ends.mean(), np.ptp(ends) * 0.6
            cloud = Crowd(middle, width, COARSE * detail / self._resolution)
            crowds = [Crowd(place[k], size, size / (NODES_PER_FOLD * self._resolution)) for place, size in cores]
            axes.append(StretchedAxis(Stretching(crowds, cloud), *ends))
        return CoreMesh(axes, expiry, cores, (np.minimum(way, 0) - slack, np.maximum(way, 0) + slack))

    def cores(self, axes: Sequence[StretchedAxis], density: np.ndarray, travel: np.ndarray) -> list[Nucleus]:
        """The highest summit of a density in units of the start's peak, and any other that is about as high as that."""
        smooth = ndimage.gaussian_filter(density, 0.8)  # Ripples of the mesh's own length are no summits.
        is_summit = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth >= min(DENSE, smooth.max()))
        summits = np.argwhere(is_summit)[np.argsort(-smooth[is_summit])[:MOST_CORES]]
        places = travel + np.transpose([axis.nodes[own] for axis, own in zip(axes, summits.T, strict=True)])
        widths = [self._width(self._start.peak * float(density[tuple(index)])) for index in summits]
        return list(map(Nucleus, places, widths))

    def _width(self, peak: float) -> float:
        """That at which diffusion balances the attraction, but no more than the cells' own."""
        equation = self._equation
        rate = max(abs(equation.gathering(peak)), 1 / equation.time_scale)
        return math.sqrt(4 * equation.mu / rate + equation.chemical.delta**2 / 6)

    def _details(self, age: float, shear: float) -> list[float]:
        """The finest length in the cloud along each axis: what diffusion leaves, and less across a shear."""
        mu, flow = self._equation.mu, self._equation.parallel_flow
        along = math.sqrt(2 * mu * age)
        if not flow:
            return [math.sqrt(2 * mu / max(1 / age, 2 * shear))] * self._equation.dim
        across = along / math.sqrt(1 + shear * age)
        return [along, *[across] * (self._equation.dim - 1)]
