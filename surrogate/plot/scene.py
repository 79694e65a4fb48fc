"""What a picture looks at: a model at some parameters and times, the region that holds its cells, and the scales."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from surrogate.model import Model
from surrogate.query import Query
from surrogate.splines.grading import span

SURVEY = 50_000  # cells that show where a population is
LOOKS = 5  # the most times at which the view is sought
SHARP = 200  # A peak of so many times the mean would be all that a linear scale shows.


class Scene:
    """`query` holds the parameters. The view covers the cells at all the `times`."""

    def __init__(self, model: Model, query: Query, times: np.ndarray) -> None:
        self.model = model
        self.times = times
        self.parameters = {name: query[name] for name in model.parameters}
        self.problem = model.problem.at(self.parameters)
        self.is_radial = self.problem.equation.center is not None

    def query(self, t: float | np.ndarray) -> Query:
        return Query(t=t if np.ndim(t) else float(t), **self.parameters)

    def values(self, name: str, x: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """A population's density, or a field."""
        what = "density" if name in self.model.cells else "chemical"
        return self.model.part(name).evaluate(what, x, self.query(t)).astype(np.float64)

    def total(self, name: str, t: float | np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.model.part(name).total(self.query(t)), np.shape(t))

    def cells(self, name: str, t: float, n: int = SURVEY, seed: int = 0) -> np.ndarray:
        """Cells of a population, or none while it is empty."""
        if not (n and self.total(name, t) > 0):
            return np.empty((0, self.model.dim))
        return self.model.part(name).draw(n, self.query(t), seed).astype(np.float64)

    @cached_property
    def clouds(self) -> list[np.ndarray]:
        """The cells of each population at a few of the times, but for empty ones."""
        times = few(self.times, LOOKS)
        clouds = [self.cells(name, t, SURVEY // len(times)) for t in times for name in self.model.cells]
        return [cloud for cloud in clouds if len(cloud)]

    @cached_property
    def crowd(self) -> np.ndarray:
        """All those cells together."""
        return np.vstack([np.empty((0, self.model.dim)), *self.clouds])

    @cached_property
    def box(self) -> np.ndarray:
        """The two ends of each axis. A system fills its domain, since its fields matter where no cells are."""
        box = np.tile([-1.0, 1.0], (self.model.dim, 1))
        if self.clouds:
            ends = np.vstack([np.quantile(cloud, [0.001, 0.999], axis=0) for cloud in self.clouds])
            box = np.column_stack([ends.min(axis=0), ends.max(axis=0)])
            box += 0.2 * np.diff(box) * [-1, 1]
        for ends, axis in zip(box, self.problem.axes, strict=True):
            ends[:] = axis[:2] if self.problem.is_system and axis.kind != "open" else span(axis, *ends)
        return box

    @cached_property
    def centre(self) -> np.ndarray:
        """The centre of symmetry, or else the mean of the first cells, rounded to hide the noise of sampling."""
        if self.is_radial:
            return np.array(self.problem.equation.center, np.float64)
        if not self.clouds:
            return self.box.mean(axis=1)
        return np.array([rounded(x.mean(), 5 * x.std()) for x in self.clouds[0].T])

    def mark_domain(self, ax: Axes, shown: list[int]) -> None:
        """Walls are solid lines, and the ends of a periodic axis are dashed."""
        for index, line, limits in zip(shown, (ax.axvline, ax.axhline), (ax.get_xlim(), ax.get_ylim()), strict=False):
            axis = self.problem.axes[index]
            style = "-" if axis.kind == "walls" else "--"
            for end in axis[:2]:
                if limits[0] <= end <= limits[1]:
                    line(end, color="0.55", linewidth=3, linestyle=style, clip_on=False)


def few(times: np.ndarray, most: int) -> np.ndarray:
    """Some of the times, evenly picked from the first to the last."""
    return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]


def rounded(x: float, length: float) -> float:
    """To between a hundredth and a tenth of the length."""
    return round(float(x), 1 - int(np.floor(np.log10(length)))) + 0.0  # and not -0


def edges(values: np.ndarray, ends: np.ndarray, size: int) -> np.ndarray:
    """Edges that are spaced half evenly and half like the values, so that they resolve a collapsing core."""
    inside = np.sort(values[(ends[0] < values) & (values < ends[1])])
    knots = np.concatenate([ends[:1], inside[125::250], ends[1:]])
    level = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / np.ptp(knots)) / 2
    return np.interp(np.linspace(0, 1, size + 1), level, knots)


def middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def density_scale(frames: Sequence[np.ndarray], mean: float, log: bool | None) -> Normalize:
    """For densities at successive times, which have at most this `mean` over the view.

    A narrow start often towers over all that follows, and a linear scale is then that of the later times. It begins
    at 0, unless that would leave little room for a pattern on a full sheet of cells.
    """
    peaks = np.array([np.nanmax(frame) for frame in frames])
    peak = float(peaks.max()) or 1.0
    if log or (log is None and peak > SHARP * mean > 0):
        return LogNorm((min(peak, 10 * mean) or peak) / 1e3, peak)
    later = float(peaks[math.ceil(len(peaks) / 10) :].max()) if len(peaks) > 2 else peak
    top = later if 0 < 2 * later < peak else peak
    least = min(float(np.nanmin(frame)) for frame in frames)
    return Normalize(least if 0.2 < least / top < 0.99 else 0.0, top)


def field_scale(values: np.ndarray, log: bool | None) -> Normalize:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if log and high > 0:
        return LogNorm(min(max(low, 1e-6 * high), high / 2), high)
    if high - low <= 1e-5 * abs(high):  # An even field would show its rounding errors.
        margin = 0.1 * abs(high) or 1.0
        return Normalize(low - margin, high + margin)
    return Normalize(low, high)
