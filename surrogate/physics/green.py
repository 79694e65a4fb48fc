"""The Green function G of -Lap + decay in free space, taken at R = sqrt(r^2 + delta^2)."""

import math
from typing import Protocol

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value

FAINTEST = -100  # Exponents stop here, since products that underflow are slow.
# x K1(x) as a ratio of polynomials in x^2, within 1.2e-4 for all x: a minimax fit up to x = 25
_ABOVE = 1.0, 378.1342, 6769.881, 9512.808, -84.9308
_BELOW = 1.0, 380.4266, 7293.174, 15043.46, 4624.502, 188.3729, 8.380604


class Source(Protocol):
    """Cells and their instant chemical: a member of a classical problem."""

    @property
    def dim(self) -> int: ...

    delta: Value
    decay: Value
    secretion: Value
    mass: Value


def sphere(dim: int) -> float:
    """The area of the unit sphere."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def potential(problem: Source, r: np.ndarray) -> np.ndarray:
    """G: -log(R) / 2 pi or K0(k R) / 2 pi in 2D, and exp(-k R) / (4 pi R) in 3D, with k^2 = decay."""
    from scipy import special

    R, k = np.hypot(r, problem.delta), math.sqrt(problem.decay)
    profile = np.exp(-k * R) / R if problem.dim == 3 else special.k0(k * R) if k else -np.log(R)
    return profile / sphere(problem.dim)


def screening(kR: np.ndarray, dim: int) -> np.ndarray:
    """The share of the force x / (|S^(d-1)| R^d) that decay leaves: k R K1(k R) in 2D, (1 + k R) exp(-k R) in 3D."""
    from scipy import special

    kR = np.maximum(kR, 1e-30)
    return kR * special.k1(kR) if dim == 2 else (1 + kR) * np.exp(-kR)


def rational_screening(square: Value, dim: int) -> Value:
    """`screening` in the kernel language, from the square of its argument."""
    if dim == 3:
        return (1 + s.sqrt(square)) * s.exp(-s.sqrt(square))
    square = s.minimum(square, 1e4)
    return s.horner(_ABOVE, square) / s.horner(_BELOW, square)


def falloff(square: Value, dim: int, softening: Value = 0.0) -> Value:
    """1 / R^d, from R^2: the force without decay is the gap between two cells times this, over |S^(d-1)|.

    A `softening` e puts (R^2 + (1 + d/2) e) / (R^2 + e)^(1 + d/2) in its place, which is smooth enough for a lattice.
    """
    inverse = 1 / (square + softening)
    return inverse * (1 + softening * (dim / 2) * inverse) * (s.sqrt(inverse) if dim == 3 else 1)


def force(problem: Source, r: np.ndarray) -> np.ndarray:
    """The inward pull -dG/dr."""
    R, dim = np.hypot(r, problem.delta), problem.dim
    return r * falloff(R * R, dim) * screening(math.sqrt(problem.decay) * R, dim) / sphere(dim)


def pair_gradient(
    problem: Source, x: list[Value], sources: list[Value], shares: Value, softening: Value = 0.0
) -> list[Value]:
    """grad c at a query's place x. Its points are the `sources`, which hold these `shares` of the mass."""
    gaps = [a - b for a, b in zip(x, sources, strict=True)]
    square = s.dot(gaps, gaps) + problem.delta**2
    strength = (
        shares * falloff(square, problem.dim, softening) * rational_screening(square * problem.decay, problem.dim)
    )
    return [s.pool(strength * gap) * (-problem.secretion * problem.mass / sphere(problem.dim)) for gap in gaps]


def shell_force(problem: Source, r: np.ndarray, shell: np.ndarray, screening: float | None = None) -> np.ndarray:
    """`force` at radius r, averaged over a `shell` of some radius, at this k^2 or the problem's. It needs float64.

    With R^2 = a^2 + b^2 - 2 a b cos(angle), the average of G is K0(k a) I0(k b) / 2 pi in 2D, and
    exp(-k a) sinh(k b) / (4 pi k a b) in 3D.
    """
    from scipy import special

    dim, k = problem.dim, math.sqrt(problem.decay if screening is None else screening)
    far, near = np.hypot(r + shell, problem.delta), np.hypot(r - shell, problem.delta)
    a, b = (far + near) / 2, np.maximum(2 * r * shell / (far + near), 1e-300)
    da, db = ((r + shell) / far + (r - shell) / near) / 2, ((r + shell) / far - (r - shell) / near) / 2
    if not k:
        return da / (sphere(dim) * a ** (dim - 1))
    if dim == 2:
        pull = k * (special.k1e(k * a) * special.i0e(k * b) * da - special.k0e(k * a) * special.i1e(k * b) * db)
    else:
        sinh, cosh = special.exprel(-2 * k * b), (1 + np.exp(-2 * k * b)) / 2
        pull = ((k + 1 / a) * sinh * da - (cosh - sinh) / b * db) / a
    return pull * np.exp(-k * near) / sphere(dim)


def gaussians(problem: Source, shortest: float, longest: float, step: float = 0.7) -> tuple[np.ndarray, np.ndarray]:
    """The times and weights of G as a sum of heat kernels, each of which is a product over the axes.

    G = int exp(-decay s - delta^2 / 4 s) (4 pi s)^(-d/2) exp(-r^2 / 4 s) ds, here by the midpoint rule in log s. Its
    relative error is about exp(-pi^2 / step), or exp(-2 pi^2 / (step^2 k r)) where that is larger.
    """
    count = max(math.ceil(math.log(longest / shortest) / step), 1)
    times = longest * np.exp(-step * (np.arange(count)[::-1] + 0.5))
    return times, step * times * np.exp(-problem.decay * times - problem.delta**2 / (4 * times))


def heat(x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The heat kernel along one axis, for each time."""
    times = times.reshape(-1, *[1] * x.ndim)
    return np.exp(np.maximum(np.square(x) * (-0.25 / times), FAINTEST)) / np.sqrt(4 * np.pi * times)
