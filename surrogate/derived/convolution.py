"""An instant chemical in free space: the convolution of the density with the Green function G."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from surrogate.derived.mesh import Mesh, OpenLine
from surrogate.physics import green
from surrogate.physics.problem import Problem
from surrogate.query import ModelLike, Query

REACH = 6  # The table goes this many spans of the cells past them,
FADED = 25  # or so many decay lengths, if that is less. Further out, the cells act like a point.
SIDE = 3  # A coefficient takes so many nodes on each side of its own.
# The four B-splines that bear on a cell, and their derivatives, as polynomials in the place within it.
_CUBICS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_SLOPES = _CUBICS[:, 1:] * [1, 2, 3]


def table(model: ModelLike, query: Query, points: np.ndarray) -> "Potential":
    """That of one query, as far as these points (n, dim) need it."""
    problem = model.problem.at(query)
    mesh = Mesh(model, query, REACH, FADED / math.sqrt(problem.classical.chemical.screening or 1e-300))
    return Potential(problem, mesh, np.array([[along.min(), along.max()] for along in points.T], float).T)


class Stretch:
    """The cells of a line between two places, the `nodes` that they need, and the `fitting` of their coefficients."""

    def __init__(self, line: OpenLine, low: float, high: float) -> None:
        self.line = line
        self.first, self.last = np.minimum(line.number(np.array([low, high])).astype(int), len(line.nodes) - 2).tolist()
        rows = _fitting(len(line.nodes))[self.first : self.last + 4]
        used = np.flatnonzero(rows.any(0))
        self.nodes = slice(used[0], used[-1] + 1)
        self.fitting = rows[:, self.nodes]


class Potential:
    """A spline of log(c - floor), which stays accurate where c is tiny."""

    def __init__(self, problem: Problem, mesh: Mesh, wanted: np.ndarray) -> None:
        """It serves for points between the two corners `wanted`."""
        self._problem, self._mean = problem, mesh.mean
        self._box = np.array([line.nodes[[0, -1]] for line in mesh.lines]).T
        if (wanted != wanted.clip(*self._box)).any():  # Such points are read on their way from the mean.
            wanted = np.array([np.minimum(wanted[0], self._mean), np.maximum(wanted[1], self._mean)])
        stretches = [Stretch(line, *ends) for line, ends in zip(mesh.lines, wanted.T, strict=True)]
        values, self._floor = _convolve(problem, mesh, stretches, float(np.linalg.norm(np.ptp(self._box, axis=0))))
        self._spline = Spline(stretches, np.log(np.maximum(values, 1e-300)))

    def __call__(self, points: np.ndarray, gradient: bool) -> np.ndarray:
        """c, or else its gradient, as columns.

        A point outside the table takes the value where its ray from the mean leaves it, faded as G fades.
        """
        x = np.array(points.T, float, order="C")
        far = np.flatnonzero(((x < self._box[0, :, None]) | (x > self._box[1, :, None])).any(0))
        if far.size:
            rays = points[far].astype(float).clip(-1e90, 1e90) - self._mean
            stretch = (rays[:, None] / (self._box - self._mean)).max((1, 2))
            x[:, far] = (self._mean + rays / stretch[:, None]).T
        logs, *slopes = self._spline(x, gradient)
        values = np.exp(logs) * slopes if gradient else np.exp(logs)[None] + self._floor
        if far.size:
            r = np.linalg.norm(rays, axis=1)
            values[:, far] = self._faded(values[:, far], r / stretch, r, gradient)
        return self._problem.secretion * values.T

    def _faded(self, values: np.ndarray, near: np.ndarray, far: np.ndarray, gradient: bool) -> np.ndarray:
        problem, profile = self._problem, green.force if gradient else green.potential
        if problem.dim == 2 and not problem.classical.chemical.screening and not gradient:
            return values + problem.mass * (profile(problem, far) - profile(problem, near))
        return values * profile(problem, far) / np.maximum(profile(problem, near), 1e-300)


def _convolve(problem: Problem, mesh: Mesh, stretches: list[Stretch], diameter: float) -> tuple[np.ndarray, float]:
    """c at the stretches' nodes as a positive part, from heat kernels along each axis in turn, and a constant floor."""
    times, weights, cut = _heat_kernels(problem, min(float(line.weights.min()) for line in mesh.lines), diameter)
    sizes = [len(stretch.fitting.T) for stretch in stretches]
    order = np.argsort(np.divide(sizes, mesh.shares.shape))  # The axis that shrinks most goes first.
    total, shares = np.zeros(np.take(sizes, order)), np.ascontiguousarray(mesh.shares.transpose(order))
    for weight, first, *others in zip(weights, *(_spreading(stretches[axis], times) for axis in order), strict=True):
        spread = shares
        for kernel in (problem.mass * weight * first, *others):
            spread = spread.reshape(len(kernel), -1).T @ kernel
        total += spread.reshape(total.shape)
    # Kernels that were cut add a constant, which the exact G at one distance tells.
    r = np.array(mesh.span)
    summed = weights @ (green.heat(r, times) * green.heat(0 * r, times) ** (problem.dim - 1))
    floor = float(problem.mass * (green.potential(problem, r) - summed)) if cut else 0.0
    return total.transpose(np.argsort(order)), floor


def _heat_kernels(problem: Problem, finest: float, diameter: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The times and weights of the few kernels that a table needs, and whether its widest were cut into one."""
    screening = problem.classical.chemical.screening
    wide = max(diameter, problem.delta) ** 2 / 2
    reach, step = math.sqrt(screening) * diameter / 2, 0.85
    if cut := screening * wide < reach + 15:
        longest = 1e6 * wide
    else:
        longest, step = (reach + 15) / screening, min(step, 1.8 / math.sqrt(min(reach, 20)))
    shortest = max(1e-5 / max(finest**-2, screening), min(problem.delta**2, longest) / 60)
    times, weights = green.gaussians(problem, shortest, longest, step)
    if cut and (pulls := (weights * times ** (-1 - problem.dim / 2))[times > wide]).any():
        # Across the table, one kernel pulls like all those that are wider than it, to two orders in r^2.
        time = pulls.sum() / (pulls / times[times > wide]).sum()
        weights = np.append(weights[times <= wide], pulls.sum() * time ** (1 + problem.dim / 2))
        times = np.append(times[times <= wide], time)
    # Those that are narrower than every cell all leave the density as it is.
    first = max(int(np.searchsorted(times, finest**2 / 15)) - 1, 0)
    return times[first:], np.append(weights[: first + 1].sum(), weights[first + 1 :]), cut


def _spreading(stretch: Stretch, times: np.ndarray) -> Iterator[np.ndarray]:
    """For each time, the heat kernel from the inner nodes to the stretch's, scaled to keep its mass however narrow."""
    line = stretch.line
    steps = line.weights[line.inner]
    combs = steps * green.heat(np.outer(np.arange(-5, 6), steps), times).sum(1)
    scales = np.where(times[:, None] < steps**2 / 2, 1 / combs, 1) / np.sqrt(4 * np.pi * times[:, None])
    squares = np.square(line.nodes[line.inner, None] - line.nodes[stretch.nodes])
    for time, scale in zip(times, scales, strict=True):
        kernel = squares * (-0.25 / time)
        np.exp(np.maximum(kernel, green.FAINTEST, out=kernel), out=kernel)
        kernel *= scale[:, None]
        yield kernel


class Spline:
    """A cubic spline of values on a product mesh, taken in the numbers of the nodes. SciPy's is several times slower.

    Each coefficient depends on a few nodes alone. So a stretch of the mesh gives the same spline as the whole does.
    """

    def __init__(self, stretches: list[Stretch], values: np.ndarray) -> None:
        for stretch in stretches:
            values = values.reshape(len(stretch.fitting.T), -1).T @ stretch.fitting.T
        self._stretches, self._coefficients = stretches, values.ravel()
        self._strides = np.cumprod([1, *(len(stretch.fitting) for stretch in stretches[:0:-1])])[::-1]

    def __call__(self, x: np.ndarray, gradient: bool) -> list[np.ndarray]:
        """The values at points of shape (dim, n) within the stretches and then, if wanted, each derivative."""
        stretches = self._stretches
        numbers = [stretch.line.number(along) for stretch, along in zip(stretches, x, strict=True)]
        cells = [u.astype(int).clip(stretch.first, stretch.last) for stretch, u in zip(stretches, numbers, strict=True)]
        corners = self._strides @ [k - own.first for k, own in zip(cells, stretches, strict=True)]
        weights = [_weights(own.line, u, k, gradient) for own, u, k in zip(stretches, numbers, cells, strict=True)]
        return self._blended(corners, 0, weights)

    def _blended(self, corners: np.ndarray, shift: int, weights: list[list[np.ndarray]]) -> list[np.ndarray]:
        """Along the last axes, one for each of the `weights`. Going axis by axis keeps the arrays within the cache."""
        (cubics, *slopes), *later = weights
        starts = shift + np.arange(4) * self._strides[-len(weights)]
        if later:
            parts = np.array([self._blended(corners, start, later) for start in starts]).swapaxes(0, 1)
        else:
            parts = np.empty((1, 4, len(corners)))
            for row, start in zip(parts[0], starts, strict=True):
                self._coefficients[start:].take(corners, out=row, mode="clip")
        value, *others = (np.einsum("in,in->n", part, cubics) for part in parts)
        return [value, *(np.einsum("in,in->n", parts[0], each) for each in slopes), *others]


def _weights(line: OpenLine, u: np.ndarray, cell: np.ndarray, gradient: bool) -> list[np.ndarray]:
    """The four B-splines at each point, and any of their derivatives."""
    powers = np.ones((4, len(u)))
    np.subtract(u, cell, out=powers[1])
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[1], powers[2], out=powers[3])
    return [_CUBICS @ powers, *([_SLOPES @ powers[:3] / line.spacing(u)] if gradient else [])]


@lru_cache(maxsize=64)
def _fitting(n: int) -> np.ndarray:
    """The matrix from n values to n + 2 coefficients.

    Interpolation would invert 1 + D / 6, for the second difference D. These are the first terms of that series, on
    values that go on past each end as a cubic.
    """
    extended, cubic = np.eye(n), np.array([4, -6, 4, -1])
    for _ in range(SIDE + 1):
        extended = np.vstack([cubic @ extended[:4], extended, cubic[::-1] @ extended[-4:]])
    total = extended
    for k in range(1, SIDE + 1):
        total = total[1:-1] + np.diff(extended, 2 * k, axis=0) / (-6) ** k
    return total
