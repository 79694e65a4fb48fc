"""Mixtures of Gaussians that are reflected in a domain's walls, and fitting them to points."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from surrogate.physics.domain import Axis
from surrogate.physics.quantity import Number, Positive, Record

TAIL = 6  # A Gaussian has no images that count beyond so many standard deviations.
ITERATIONS, SETTLED = 200, 1e-4  # A fit ends once the mean log-likelihood gains less than this in a step.
DIGITS = 6  # A fit is rounded, so that it reads well and is the same on any machine.


class Gaussian(Record):
    weight: Positive
    center: tuple[Number, ...]
    covariance: tuple[tuple[Number, ...], ...]

    @property
    def widths(self) -> np.ndarray:
        """The standard deviation along each axis."""
        return np.sqrt(np.diagonal(self.covariance))

    def free_density(self, x: Sequence[np.ndarray]) -> np.ndarray:
        """With its weight, before any reflection, at coordinates that broadcast together."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance))
        gaps = [along - middle for along, middle in zip(x, self.center, strict=True)]
        square = sum(sum(entry * gap for entry, gap in zip(row, gaps, strict=True)) ** 2 for row in whitening)
        return self.weight * np.linalg.det(whitening) / (2 * math.pi) ** (len(x) / 2) * np.exp(-square / 2)


def density(mixture: Sequence[Gaussian], domain: Sequence[Axis], x: Sequence[np.ndarray]) -> np.ndarray:
    """At places inside the domain."""
    total = np.zeros(())
    for part in mixture:
        spans = zip(domain, x, part.center, TAIL * part.widths, strict=True)
        images = [axis.images(along, middle - reach, middle + reach) for axis, along, middle, reach in spans]
        total = total + sum(map(part.free_density, product(*images)))
    return total


def fit(
    points: np.ndarray, domain: Sequence[Axis], count: int, least: float, is_round: bool = False
) -> tuple[tuple[Gaussian, ...], float]:
    """`count` Gaussians, none narrower than `least`, and the mean log-likelihood of the points (n, dim) under them.

    It is expectation maximisation, in which each point's nearest images are further candidates for where it came from.
    """
    lines = [
        axis.images(x, axis.low - axis.length, axis.high + axis.length)
        for axis, x in zip(domain, points.T, strict=True)
    ]
    images = np.array(list(product(*lines))).transpose(1, 0, 2)  # (dim, images, n)
    is_itself = (images == points.T[:, None]).all(0)
    shares = np.array([is_itself * members for members in _clusters(points, count)], float)
    score = -math.inf
    for _ in range(ITERATIONS):
        mixture = [_moments(images, own / shares.sum(), least, is_round) for own in shares if own.any()]
        shares = np.array([part.free_density(list(images)) for part in mixture])
        likelihoods = shares.sum((0, 1)) + 1e-300
        shares /= likelihoods
        before, score = score, float(np.log(likelihoods).mean())
        if score - before < SETTLED:
            break
    return tuple(_tidied(part, domain) for part in mixture), score


def _clusters(points: np.ndarray, count: int) -> np.ndarray:
    """A first guess, with a row that marks each cluster's points: the most scattered is halved, again and again."""
    labels = np.zeros(len(points), int)
    for new in range(1, count):
        scatters = [
            points[labels == k].var(0).sum() * (labels == k).sum() if (labels == k).any() else 0 for k in range(new)
        ]
        members = np.flatnonzero(labels == np.argmax(scatters))
        gaps = points[members] - points[members].mean(0)
        labels[members[gaps @ np.linalg.eigh(gaps.T @ gaps)[1][:, -1] > 0]] = new
    return labels == np.arange(count)[:, None]


def _moments(images: np.ndarray, shares: np.ndarray, least: float, is_round: bool) -> Gaussian:
    x, weights, dim = images.reshape(len(images), -1), shares.ravel() / shares.sum(), len(images)
    center = x @ weights
    gaps = x - center[:, None]
    covariance = (gaps * weights) @ gaps.T
    variances, axes = np.linalg.eigh(np.eye(dim) * covariance.trace() / dim if is_round else covariance)
    covariance = (axes * np.maximum(variances, least**2)) @ axes.T
    return Gaussian.model_construct(weight=shares.sum(), center=center, covariance=covariance)


def _tidied(part: Gaussian, domain: Sequence[Axis]) -> Gaussian:
    """The same density, from the image whose centre lies inside."""
    center = [float(axis.fold(x)) for axis, x in zip(domain, part.center, strict=True)]
    turned = [
        axis.kind == "walls" and not axis.low <= x <= axis.high for axis, x in zip(domain, part.center, strict=True)
    ]
    signs = np.where(turned, -1, 1)
    covariance = np.outer(signs, signs) * part.covariance
    places = DIGITS - math.floor(math.log10(part.widths.min()))
    return Gaussian(
        weight=rounded(part.weight),
        center=tuple(round(x, places) + 0.0 for x in center),
        covariance=tuple(tuple(map(rounded, row)) for row in (covariance + covariance.T) / 2),
    )


def rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}")
