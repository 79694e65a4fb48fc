"""An instant chemical in free space: the convolution of the density with the Green function G."""

import math
from collections.abc import Iterator

import numpy as np

from surrogate.derived.mesh import Mesh
from surrogate.derived.spline import Spline, Window
from surrogate.physics import green
from surrogate.physics.problem import Problem
from surrogate.query import ModelLike, Query

REACH = 6  # The table goes this many spans of the cells past them. Further out they act like a point.


def table(model: ModelLike, query: Query, points: np.ndarray) -> "Table":
    """That of one query, as far as these points (n, dim) need it."""
    return Table(Mesh(model, query, REACH), np.array([[along.min(), along.max()] for along in points.T], float).T)


class Table:
    """A spline of log(c - floor), which stays accurate where c is tiny."""

    def __init__(self, mesh: Mesh, wanted: np.ndarray) -> None:
        """It serves for points between the two corners `wanted`."""
        self._problem, self._mean = mesh.problem, mesh.mean
        self._box = np.array([line.nodes[[0, -1]] for line in mesh.lines]).T
        if (wanted != wanted.clip(*self._box)).any():  # Such points are read on their way from the mean.
            wanted = np.array([np.minimum(wanted[0], self._mean), np.maximum(wanted[1], self._mean)])
        windows = [Window(line, *ends) for line, ends in zip(mesh.lines, wanted.T, strict=True)]
        values, self._floor = _convolve(mesh, windows, float(np.linalg.norm(np.ptp(self._box, axis=0))))
        self._spline = Spline(windows, np.log(np.maximum(values, 1e-300)))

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
        if problem.dim == 2 and not problem.decay and not gradient:
            return values + problem.mass * (profile(problem, far) - profile(problem, near))
        return values * profile(problem, far) / np.maximum(profile(problem, near), 1e-300)


def _convolve(mesh: Mesh, windows: list[Window], diameter: float) -> tuple[np.ndarray, float]:
    """c at the windows' nodes as a positive part, from heat kernels along each axis in turn, and a constant floor."""
    problem = mesh.problem
    times, weights, cut = _heat_kernels(problem, min(float(line.weights.min()) for line in mesh.lines), diameter)
    sizes = [len(window.fitting.T) for window in windows]
    order = np.argsort(np.divide(sizes, mesh.shares.shape))  # The axis that shrinks most goes first.
    total, shares = np.zeros(np.take(sizes, order)), np.ascontiguousarray(mesh.shares.transpose(order))
    for weight, first, *others in zip(weights, *(_spreading(windows[axis], times) for axis in order), strict=True):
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
    wide, reach, step = max(diameter, problem.delta) ** 2 / 2, math.sqrt(problem.decay) * diameter / 2, 0.85
    if cut := problem.decay * wide < reach + 15:
        longest = 1e6 * wide
    else:
        longest, step = (reach + 15) / problem.decay, min(step, 1.8 / math.sqrt(min(reach, 20)))
    shortest = max(1e-5 / max(finest**-2, problem.decay), min(problem.delta**2, longest) / 60)
    times, weights = green.gaussians(problem, shortest, longest, step)
    if cut and (pulls := (weights * times ** (-1 - problem.dim / 2))[times > wide]).any():
        # Across the table, one kernel pulls like all those that are wider than it, to two orders in r^2.
        time = pulls.sum() / (pulls / times[times > wide]).sum()
        weights = np.append(weights[times <= wide], pulls.sum() * time ** (1 + problem.dim / 2))
        times = np.append(times[times <= wide], time)
    # Those that are narrower than every cell all leave the density as it is.
    first = max(int(np.searchsorted(times, finest**2 / 15)) - 1, 0)
    return times[first:], np.append(weights[: first + 1].sum(), weights[first + 1 :]), cut


def _spreading(window: Window, times: np.ndarray) -> Iterator[np.ndarray]:
    """For each time, the heat kernel from the inner nodes to the window's, scaled to keep its mass however narrow."""
    line = window.line
    steps = line.weights[line.inner]
    combs = steps * green.heat(np.outer(np.arange(-5, 6), steps), times).sum(1)
    scales = np.where(times[:, None] < steps**2 / 2, 1 / combs, 1) / np.sqrt(4 * np.pi * times[:, None])
    squares = np.square(line.nodes[line.inner, None] - line.nodes[window.nodes])
    for time, scale in zip(times, scales, strict=True):
        kernel = squares * (-0.25 / time)
        np.exp(np.maximum(kernel, green.FAINTEST, out=kernel), out=kernel)
        kernel *= scale[:, None]
        yield kernel
