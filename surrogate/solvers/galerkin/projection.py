"""The modes of the start. It is projected and never sampled, so the edge of a ball does no harm."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.solvers.initial import InitialSolution, Shaped, folded_normal, pixels
from surrogate.splines.basis import Basis, along_axes, gauss

PIXELS = {1: 2**14, 2: 1024, 3: 160}  # across a ball, whose edge is blurred over one
NODES = {1: 12, 2: 6, 3: 4}  # in each cell along each axis, for a shaped component


def project(start: InitialSolution, bases: Sequence[Basis]) -> np.ndarray:
    total = np.zeros([len(basis.nodes) for basis in bases])
    for weight, center, radius, sigma in zip(start.weights, start.centers, start.radii, start.sigmas, strict=True):
        total += weight * (_ball(start, bases, center, radius) if radius else _gaussian(start, bases, center, sigma))
    return start.mass * sum((part.weight * _shaped(part, bases) for part in start.shaped), total)


def _shaped(part: Shaped, bases: Sequence[Basis]) -> np.ndarray:
    """What lies beyond the mesh is left out."""
    places, weights = zip(*(gauss(basis.knots, NODES[len(bases)]) for basis in bases), strict=True)
    masses = part(list(np.ix_(*places))) * math.prod(np.ix_(*weights))
    return along_axes([basis.functions(x).T for basis, x in zip(bases, places, strict=True)], masses)


def _gaussian(start: InitialSolution, bases: Sequence[Basis], center: np.ndarray, sigma: float) -> np.ndarray:
    factors = []
    for axis, basis, middle in zip(start.domain, bases, center, strict=True):
        x, weights = basis.rule
        masses = weights * folded_normal(axis, x, middle, sigma)
        factors.append(masses / masses.sum() @ basis.functions(x))
    return np.asarray(math.prod(np.ix_(*factors)))


def _ball(start: InitialSolution, bases: Sequence[Basis], center: np.ndarray, radius: float) -> np.ndarray:
    offsets, shares = pixels(start.dim, radius, 0.0, PIXELS[start.dim])
    places = zip(start.domain, bases, center, strict=True)
    return along_axes([basis.functions(axis.fold(middle + offsets)).T for axis, basis, middle in places], shares)
