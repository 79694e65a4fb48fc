"""A uniform 2D grid, with the free-space force on it. Arrays on a grid are indexed [y, x]."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

CACHED_NODES = 2**15  # The kernels of grids up to this size are kept.


@dataclass(frozen=True)
class Axis:
    """`n` nodes, `step` apart, from `low`. The spectrum along it leaves out the Nyquist mode."""

    low: float
    step: float
    n: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.low + self.step * np.arange(self.n)

    @cached_property
    def k(self) -> np.ndarray:
        return 2 * np.pi * fft.fftfreq(self.n, self.step)

    def resolves(self, k: np.ndarray) -> np.ndarray:
        return np.abs(k) * self.step < np.pi * (1 - 1e-9)

    def analysis(self, k: np.ndarray) -> np.ndarray:
        """The matrix from values to the integrals of their band-limited interpolant times exp(-i k x)."""
        return (self.step * self.resolves(k)[:, None] * np.exp(-1j * np.outer(k, self.nodes))).astype(np.complex64)


class Grid:
    """A periodic box. A density on it is kept as `rows`: the real Fourier transform of each row of its values."""

    def __init__(self, x: Axis, y: Axis, delta: float) -> None:
        self.x, self.y = x, y
        self.kx, self.ky = np.abs(x.k[: x.n // 2 + 1]), y.k[:, None]
        self._ikx = (1j * self.kx * x.resolves(self.kx)).astype(np.complex64)
        self._iky = (1j * self.ky * y.resolves(self.ky)).astype(np.complex64)
        kernel = _cached_kernel if x.n * y.n <= CACHED_NODES else _kernel
        self._kernel = kernel(x.n, y.n, x.step, y.step, delta)

    def values(self, rows: np.ndarray) -> np.ndarray:
        return fft.irfft(rows, self.x.n)

    def from_transform(self, transform: np.ndarray) -> np.ndarray:
        """The rows of the density whose integrals against exp(-i k.x) are given at this grid's (ky, kx)."""
        along = self.x.resolves(self.kx) * np.exp(1j * self.kx * self.x.low) / self.x.step
        across = self.y.resolves(self.ky) * np.exp(1j * self.ky * self.y.low) / self.y.step
        return fft.ifft((transform * along * across).astype(np.complex64), axis=0)

    def from_grid(self, other: "Grid", rows: np.ndarray) -> np.ndarray:
        """Move a density here from another grid, keeping its mass and every wave that both grids resolve."""
        return self.from_transform(other.y.analysis(self.y.k) @ other.values(rows) @ other.x.analysis(self.kx).T)

    def force(self, density: np.ndarray) -> np.ndarray:
        """F * rho in free space, of shape (2, ny, nx), by a convolution padded to twice the box."""
        nx, ny = self.x.n, self.y.n
        spectrum = fft.fft(fft.rfft(density, 2 * nx), 2 * ny, axis=0)
        return fft.irfft(fft.ifft(self._kernel * spectrum, axis=1, overwrite_x=True)[:, :ny], 2 * nx)[..., :nx]

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """The rows of div(flux)."""
        along, across = fft.rfft(flux)
        return self._ikx * along + fft.ifft(self._iky * fft.fft(across, axis=0), axis=0, overwrite_x=True)


def _kernel(nx: int, ny: int, hx: float, hy: float, delta: float) -> np.ndarray:
    """The spectrum of F = x / (2 pi (r^2 + delta^2)) on the doubled grid.

    Where the grid does not resolve delta, F is split as in Ewald summation. The smooth far part
    x (1 - exp(-r^2 / 2 s^2)) / (2 pi r^2) is sampled, and the near part has the transform
    -i k (k delta K1(k delta) - exp(-k^2 s^2 / 2)) / k^2.
    """
    x, y = hx * fft.fftfreq(2 * nx, 0.5 / nx), hy * fft.fftfreq(2 * ny, 0.5 / ny)[:, None]
    r2 = np.maximum(x**2 + y**2, 1e-60)
    s = 1.5 * max(hx, hy)
    resolved = delta > 3 * s
    far = (1 / (r2 + delta**2) if resolved else -np.expm1(-r2 / (2 * s**2)) / r2) * hx * hy / (2 * np.pi)
    spectrum = fft.rfft2(np.array([x * far, y * far], np.float32))
    if not resolved:
        kx, ky = 2 * np.pi * fft.rfftfreq(2 * nx, hx), 2 * np.pi * fft.fftfreq(2 * ny, hy)[:, None]
        k = np.maximum(np.hypot(kx, ky), 1e-30)
        near = (k * delta * special.k1(k * delta) - np.exp(-((k * s) ** 2) / 2)) / k**2
        spectrum.imag -= np.array([kx * near, ky * near])
    return spectrum


_cached_kernel = lru_cache(maxsize=256)(_kernel)
