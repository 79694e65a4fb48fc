"""The density of the unit ball after diffusion, as a table that is right from t = 0 and far into the tails.

With noise of standard deviation sigma and xi = (r - 1) / sigma,

    log p(r) = h(xi, sigma) - max(xi, 0)^2 / 2,

and h varies slowly. It is tabulated on u = xi / (SOFTNESS + |xi|), as Chebyshev series in sigma / (1 + sigma).
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import exprel, i0e

SOFTNESS = 4.0
LOW, STEP, CELLS = -0.6, 0.0025, 636  # from xi = -6, where the ball is flat, to xi = 396
TERMS = 32
SMALLEST_SIGMA = 1e-19  # stands in for zero at t = 0; its square is still a normal float32


def excess(dim: int, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """h(xi, sigma), by Gauss-Legendre quadrature of the heat kernel over the shells that matter."""
    r, sigma = np.abs(1 + sigma * xi)[..., None], sigma[..., None]
    outside = np.maximum(r - 1, 0) / sigma
    low = np.maximum(np.minimum(r, 1) - sigma * (np.sqrt(outside**2 + 64) - outside), 0)
    high = np.minimum(r + 8 * sigma, 1)
    nodes, weights = legendre.leggauss(40)
    s = low + (high - low) * (nodes + 1) / 2
    angular = i0e(r * s / sigma**2) if dim == 2 else np.sqrt(2 / np.pi) * exprel(-2 * r * s / sigma**2)
    kernel = (s / sigma) ** (dim - 1) / sigma * angular * np.exp((outside**2 - ((r - s) / sigma) ** 2) / 2)
    volume = np.pi if dim == 2 else 4 * np.pi / 3
    inside = (kernel * weights * (high - low) / 2).sum(-1)
    return np.log(inside / volume) + (np.maximum(xi, 0) ** 2 - outside[..., 0] ** 2) / 2


@cache
def series(dim: int, largest_sigma: float) -> np.ndarray:
    """The Chebyshev coefficients (2, TERMS, CELLS + 1) of h and of dh/dxi, for 0 <= sigma <= largest_sigma."""
    nodes = chebyshev.chebpts1(TERMS)
    share = (nodes + 1) / 2 * largest_sigma / (1 + largest_sigma)
    u = LOW + STEP * np.arange(CELLS + 1)
    xi, sigma = np.meshgrid(SOFTNESS * u / (1 - np.abs(u)), share / (1 - share))
    below, above = excess(dim, xi - 1e-4, sigma), excess(dim, xi + 1e-4, sigma)
    return np.stack([chebyshev.chebfit(nodes, h, TERMS - 1) for h in ((above + below) / 2, (above - below) / 2e-4)])
