"""The modes of the start. It is projected and never sampled, so the edge of a ball does no harm."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.solvers.initial import InitialSolution, Shaped, folded_normal, pixels
from surrogate.splines.basis import Basis, gauss
from surrogate.splines.grading import Line

# At resolution 1, along each axis:
PIXELS = {1: 2**14, 2: 640, 3: 112}  # across a ball, whose edge is blurred over one
POINTS = {1: 2**15, 2: 512, 3: 96}  # at which a shaped component is taken. A jump is placed no better than that.


def project(start: InitialSolution, mesh: Sequence[Line], resolution: float) -> np.ndarray:
    bases = [line.cells for line in mesh]
    total = np.zeros([len(basis.nodes) for basis in bases])
    for weight, center, radius, sigma in zip(start.weights, start.centers, start.radii, start.sigmas, strict=True):
        modes = _ball(start, mesh, center, radius, resolution) if radius else _gaussian(start, bases, center, sigma)
        total += weight * modes
    return start.mass * sum((part.weight * _shaped(part, bases, resolution) for part in start.shaped), total)


def _shaped(part: Shaped, bases: Sequence[Basis], resolution: float) -> np.ndarray:
    """What lies beyond the mesh is left out."""
    rules = []
    for basis in bases:
        cuts = math.ceil(resolution * POINTS[len(bases)] / (4 * basis.cells))
        edges = np.interp(np.arange(cuts * basis.cells + 1) / cuts, np.arange(basis.cells + 1), basis.knots)
        rules.append(gauss(edges, 4))
    places, weights = zip(*rules, strict=True)
    masses = part([axis.wrap(x) for axis, x in zip(part.domain, np.ix_(*places), strict=True)])
    masses = masses * math.prod(np.ix_(*weights))
    return _gathered(bases, places, masses * (part.share_in([basis.knots[[0, -1]] for basis in bases]) / masses.sum()))


def _gaussian(start: InitialSolution, bases: Sequence[Basis], center: np.ndarray, sigma: float) -> np.ndarray:
    factors = []
    for axis, basis, middle in zip(start.domain, bases, center, strict=True):
        x, weights = basis.rule
        masses = weights * folded_normal(axis, axis.wrap(x), middle, sigma)
        factors.append(masses / masses.sum() @ basis.functions(x))
    return np.asarray(math.prod(np.ix_(*factors)))


def _ball(
    start: InitialSolution, mesh: Sequence[Line], center: np.ndarray, radius: float, resolution: float
) -> np.ndarray:
    offsets, shares = pixels(start.dim, radius, 0.0, round(PIXELS[start.dim] * max(resolution, 1)))
    places = [line.unwrapped(line.axis.fold(middle + offsets)) for line, middle in zip(mesh, center, strict=True)]
    return _gathered([line.cells for line in mesh], places, shares)


def _gathered(bases: Sequence[Basis], places: Sequence[np.ndarray], masses: np.ndarray) -> np.ndarray:
    """The modes of masses on the product of some places."""
    for basis, x in zip(bases, places, strict=True):  # Each axis in turn goes from the front to the back.
        loads = basis.design(x).T @ masses.reshape(len(x), -1)
        masses = (loads.T @ basis.splines).reshape(*masses.shape[1:], -1)
    return masses
