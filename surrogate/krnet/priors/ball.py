"""The density of the unit ball after diffusion, as a table that is right from t = 0 and far into the tails.

With noise of standard deviation sigma and xi = (r - 1) / sigma,

    log p(r) = h(xi, sigma) - max(xi, 0)^2 / 2,

and h varies slowly. It is a cubic on each cell of u = xi / (SOFTNESS + |xi|), and a polynomial in sigma / (1 + sigma).
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import spline
from surrogate.physics.green import sphere

SOFTNESS = 4.0
LOW, STEP, CELLS = -0.6, 0.025, 63  # from xi = -6, where the ball is flat, to xi = 156; one edge is at xi = 0
DOUBLINGS = 5  # The polynomials have 2^5 terms.


def log_prob(dim: int, xi: Value, sigma: Value, largest_sigma: float) -> Value:
    tables = s.split(
        s.matmul(_basis(_argument(sigma, largest_sigma)), _series(dim, largest_sigma), 2**DOUBLINGS), CELLS
    )
    position = s.clip(xi / (SOFTNESS + abs(xi)) * (1 / STEP) - LOW / STEP, 0, CELLS)
    cell, u = spline.locate(position, CELLS)
    outside = s.maximum(xi, 0)
    return s.horner([s.take(table, cell) for table in tables], u) - outside * outside * 0.5


def _argument(sigma: Value, largest: float) -> Value:
    return sigma / (1 + sigma) * (2 * (1 + largest) / largest) - 1


def _basis(x: Value) -> Value:
    """All products of the Chebyshev polynomials T_1, T_2, T_4, ...: as well conditioned as T_k, with no arc cosine."""
    basis: Value = 1.0
    for k in range(DOUBLINGS):
        basis, x = basis * s.if_less(0, np.arange(2**DOUBLINGS) >> k & 1, x, 1), 2 * x * x - 1
    return basis


@cache
def _series(dim: int, largest_sigma: float) -> np.ndarray:
    """The matrix from the basis to the four power coefficients of each cell, by Hermite interpolation."""
    nodes = chebyshev.chebpts1(2**DOUBLINGS)
    share = (nodes + 1) / 2 * largest_sigma / (1 + largest_sigma)
    u = LOW + STEP * np.arange(CELLS + 1)
    xi, sigma = np.meshgrid(SOFTNESS * u / (1 - np.abs(u)), share / (1 - share))
    below, above = _excess(dim, xi - 1e-5, sigma), _excess(dim, xi + 1e-5, sigma)
    h, slope = (above + below) / 2, (above - below) / 2e-5 * SOFTNESS / (1 - np.abs(u)) ** 2 * STEP
    rise, left, right = np.diff(h), slope[:, :-1], slope[:, 1:]
    cells = np.hstack([h[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.linalg.solve(np.array([_basis(node) for node in nodes]), cells).ravel()


def _excess(dim: int, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """h(xi, sigma), by Gauss-Legendre quadrature of the heat kernel over the shells that matter."""
    r, sigma = np.abs(1 + sigma * xi)[..., None], sigma[..., None]
    outside = np.maximum(r - 1, 0) / sigma
    low = np.maximum(np.minimum(r, 1) - sigma * (np.sqrt(outside**2 + 64) - outside), 0)
    high = np.minimum(r + 8 * sigma, 1)
    nodes, weights = legendre.leggauss(40)
    shell = low + (high - low) * (nodes + 1) / 2
    x = np.maximum(r * shell / sigma**2, 1e-300)
    angular = _angular(dim, x)
    kernel = (shell / sigma) ** (dim - 1) / sigma * angular * np.exp((outside**2 - ((r - shell) / sigma) ** 2) / 2)
    volume = sphere(dim) / dim
    inside = (kernel * weights * (high - low) / 2).sum(-1)
    return np.log(inside / volume) + (np.maximum(xi, 0) ** 2 - outside[..., 0] ** 2) / 2


def _angular(dim: int, x: np.ndarray) -> np.ndarray:
    """The integral of exp(x (cos(angle) - 1)) over the unit sphere, divided by (2 pi)^(d/2)."""
    if dim == 2:
        return _scaled_bessel(x)
    return (1 + np.exp(-2 * x) if dim == 1 else -np.expm1(-2 * x) / x) / math.sqrt(2 * math.pi)


def _scaled_bessel(x: np.ndarray) -> np.ndarray:
    """I0(x) e^-x. Importing SciPy's would double the time to a first answer."""
    large = np.maximum(x, 50)
    values = s.horner(np.cumprod([1, *((2 * k - 1) ** 2 / (8 * k) for k in range(1, 8))]).tolist(), 1 / large)
    values /= np.sqrt(2 * np.pi * large)
    values[x < 50] = np.i0(x[x < 50]) * np.exp(-x[x < 50])
    return values
