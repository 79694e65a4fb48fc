"""Rules for the mean of a function over bins: boxes, strips across the other axes, or rings and shells."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from surrogate.physics.domain import Axis, within
from surrogate.physics.green import sphere
from surrogate.tables.profiles import Profiles

ORDER = {1: 3, 2: 2, 3: 2}  # of Gauss's rule within a bin, by the number of the data's axes
ACROSS = 24  # nodes across an axis that the bins span
TURNS = 16  # directions around a ring
FAR = 3.2  # Across an open axis the nodes lie at sinh(u) half widths, for u up to this.

Spans = Mapping[int, tuple[float, float]]  # for each open axis that the bins span, the cells' centre and width
Factor = tuple[np.ndarray, np.ndarray]  # nodes and weights along one axis, as (bins, nodes) or (1, nodes)


class Rule(NamedTuple):
    """Across an open axis it gives the integral, since there is no mean."""

    nodes: np.ndarray  # (bins, nodes, dim)
    weights: np.ndarray  # (bins, nodes)

    @classmethod
    def of(cls, bins: Profiles, domain: Sequence[Axis], spans: Spans, is_round: bool, fineness: int) -> "Rule":
        """If the model `is_round` about the origin, one direction stands for a whole ring."""
        order = ORDER[len(bins.axes)] * fineness
        if bins.axes == "r":
            radii, weights = _gauss(bins.lower[:, 0], bins.upper[:, 0], order)
            directions = np.eye(len(domain))[:1] if is_round else _directions(len(domain), TURNS * fineness)
            nodes = (radii[:, :, None, None] * directions).reshape(len(radii), -1, len(domain))
            weights = (weights * (radii ** (len(domain) - 1) + 1e-300)).repeat(len(directions), axis=1)
            weights *= within(domain, nodes)[1]
            return cls(nodes, weights / weights.sum(1, keepdims=True).clip(min=1e-305))
        factors = []
        for index, axis in enumerate(domain):
            if "xyz"[index] in bins.axes:
                factors.append(_gauss(*_ends(bins, index, axis), order))
            elif axis.kind == "open":
                factors.append(_open(*spans[index], ACROSS * fineness))
            else:
                factors.append(_gauss(np.array([axis.low]), np.array([axis.high]), ACROSS * fineness))
        picks = np.indices([nodes.shape[1] for nodes, _ in factors]).reshape(len(domain), -1)
        along = [nodes[:, pick] for (nodes, _), pick in zip(factors, picks, strict=True)]
        product = np.ones((len(bins.x), picks.shape[1]))
        for (_, weights), pick in zip(factors, picks, strict=True):
            product *= weights[:, pick]
        return cls(np.stack(np.broadcast_arrays(*along), -1), product)


def volumes(bins: Profiles, domain: Sequence[Axis]) -> np.ndarray:
    """What a mean is multiplied by to give the bin's content. It is 0 for a bin beyond the walls."""
    if bins.axes == "r":
        dim = len(domain)
        shells = (bins.upper**dim - bins.lower**dim)[:, 0] * (sphere(dim) / dim if dim > 1 else 2)
        radii, place = np.unique(bins.x, return_inverse=True)
        inside = within(domain, radii[:, None, None] * _directions(dim, 8 * TURNS))[1].mean(1)
        return np.where(shells > 0, shells, 1) * inside[place.ravel()]
    found = np.ones(len(bins.x))
    for index, axis in enumerate(domain):
        if "xyz"[index] in bins.axes:
            column = bins.axes.index("xyz"[index])
            low, high = _ends(bins, index, axis)
            found *= np.where(bins.width[:, column] > 0, high - low, low == bins.x[:, column])
        elif axis.kind != "open":
            found *= axis.length
    return found


def _ends(bins: Profiles, index: int, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    column = bins.axes.index("xyz"[index])
    limits = axis[:2] if axis.kind == "walls" else (-math.inf, math.inf)
    return bins.lower[:, column].clip(*limits), bins.upper[:, column].clip(*limits)


_legendre = cache(np.polynomial.legendre.leggauss)


def _gauss(low: np.ndarray, high: np.ndarray, order: int) -> Factor:
    nodes, weights = _legendre(order)
    return low[:, None] + (high - low)[:, None] * (nodes + 1) / 2, weights[None] / 2


def _open(centre: float, width: float, count: int) -> Factor:
    u, step = np.linspace(-FAR, FAR, count, retstep=True)
    return centre + width / 2 * np.sinh(u)[None], width / 2 * step * np.cosh(u)[None]


def _directions(dim: int, count: int) -> np.ndarray:
    """Unit vectors of equal weight. On a sphere they lie along Fibonacci's spiral."""
    if dim == 1:
        return np.array([[1.0], [-1.0]])
    if dim == 2:
        angles = (np.arange(count) + 0.382) * 2 * np.pi / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    count = count**2 // 2
    z = (np.arange(count) + 0.5) * 2 / count - 1
    angles = np.arange(count) * np.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
