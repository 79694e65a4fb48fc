"""Summaries of the cells, by quadrature of the density."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.derived.batches import for_each
from surrogate.derived.mesh import Mesh
from surrogate.errors import InputError
from surrogate.query import Given, ModelLike, Query

FLAT = 1e-5  # The peak is sought until the log-density around it varies no more than this.
FARTHEST = 1e9  # From so many spans of the cells away, rounding begins to blur the edge of a ball.


@dataclass(frozen=True)
class Summary:
    """The shape of a batch of queries leads that of each array."""

    mean: np.ndarray  # (dim,)
    covariance: np.ndarray  # (dim, dim)
    peak: np.ndarray  # the largest density
    peak_position: np.ndarray  # (dim,)
    mass_inside: np.ndarray  # (len(radii),)


def summary(
    model: ModelLike, t: ArrayLike, A: Given = None, *, radii: ArrayLike = (), origin: Given = None, **parameters: Given
) -> Summary:
    """The mean, covariance and peak of the cells, and the mass within `radii` of `origin`, or else of the mean."""
    query, dim = model.query(t, A, **parameters), model.dim
    lengths = checks.reals(radii)
    if lengths is None or lengths.ndim > 1 or not (lengths >= 0).all():
        raise InputError(f"radii = {radii!r:.60} must be a list of numbers >= 0", "radii")
    center = None if origin is None else checks.reals(origin)
    if origin is not None and (center is None or center.shape != (dim,) or not np.isfinite(center).all()):
        raise InputError(f"origin = {origin!r:.60} must be a point of {dim} finite coordinates", "origin")
    shapes = (dim,), (dim, dim), (), (dim,), (lengths.size,)
    arrays = [np.empty(query.shape + shape) for shape in shapes]

    def summarise(model: ModelLike, index: tuple[int, ...], one: Query) -> None:
        mesh = Mesh(model, one)
        masses = [_mass_inside(mesh, mesh.mean if center is None else center, radius) for radius in lengths.flat]
        for array, value in zip(arrays, (mesh.mean, _covariance(mesh), *_peak(mesh), masses), strict=True):
            array[index] = np.asarray(value)

    for_each(model, query, model.by_solver("sample", query), summarise)
    return Summary(*(array[()] for array in arrays))


def _covariance(mesh: Mesh) -> np.ndarray:
    gaps = [nodes - mean for nodes, mean in zip(mesh.axes, mesh.mean, strict=True)]
    covariance = np.diag([mesh.marginal(axis) @ gap**2 for axis, gap in enumerate(gaps)])
    for i, j in combinations(range(len(gaps)), 2):
        covariance[i, j] = covariance[j, i] = gaps[i] @ mesh.marginal(i, j) @ gaps[j]
    return covariance


def _peak(mesh: Mesh) -> tuple[float, np.ndarray]:
    """The climb starts from the highest point known. On a plateau that holds the mean, that is the mean."""
    highest = np.unravel_index(mesh.density.argmax(), mesh.density.shape)
    starts = np.array([mesh.mean, mesh.summit, [nodes[i] for nodes, i in zip(mesh.axes, highest, strict=True)]])
    logs = mesh.log_density(starts)
    position = mesh.climb(starts[(logs >= logs.max() - FLAT).argmax()], mesh.widths[0] / 16, FLAT)
    return float(mesh.model.evaluate("density", position, mesh.query)), position


def _mass_inside(mesh: Mesh, center: np.ndarray, radius: float) -> float:
    """Integrate over the ball's chords, one axis within another."""
    total, away = float(mesh.model.total(mesh.query)), math.dist(center, mesh.mean)
    if away > FARTHEST * mesh.span:
        if abs(radius - away) > 1e-3 * away:
            return total * (radius > away)
        raise InputError(
            f"origin is {away:.3g} from the cells: too far to tell which are within {radius:.3g}", "origin"
        )
    coordinates: list[np.ndarray] = []
    weights, room = np.ones(()), np.array(min(radius, 1e100) ** 2)
    for line, middle in zip(mesh.lines, center, strict=True):
        half = np.sqrt(np.maximum(room, 0))
        x, along = line.rule(middle - half, middle + half)
        coordinates = [*(outer[..., None] for outer in coordinates), x]
        weights, room = weights[..., None] * along, room[..., None] - np.square(x - middle)
    density = mesh.model.evaluate("density", np.stack(np.broadcast_arrays(*coordinates), -1), mesh.query)
    return min(float(np.vdot(weights, density)), total)
