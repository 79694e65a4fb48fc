"""A uniform grid in 2D or 3D, with the free-space force on it. Arrays on a grid are indexed [y, x] or [z, y, x]."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from surrogate.physics import green
from surrogate.physics.problem import Problem


@dataclass(frozen=True)
class EvenAxis:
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

    def derivative(self, k: np.ndarray) -> np.ndarray:
        return (1j * k * self.resolves(k)).astype(np.complex64)

    def analysis(self, k: np.ndarray) -> np.ndarray:
        """The matrix from values to the integrals of their band-limited interpolant times exp(-i k x), over `step`."""
        return (self.resolves(k)[:, None] * np.exp(-1j * np.outer(k, self.nodes))).astype(np.complex64)

    def cardinals(self, x: np.ndarray) -> np.ndarray:
        """The matrix from values to those of their interpolant at x, which are zero beyond the nodes."""
        gaps = (x[:, None] - self.nodes) / (self.n * self.step)
        waves = (self.n - 1) | 1
        inside = (self.nodes[0] <= x) & (x <= self.nodes[-1])
        return waves / self.n * np.sinc(waves * gaps) / np.sinc(gaps) * inside[:, None]


class FourierGrid:
    """A periodic box. A density on it is kept as `rows`: the real Fourier transform of its values along x.

    They are in float32, so the values are multiples of some unit that keeps them near 1 in any system of units.

    `axes`, the wavenumbers `k` and the components of vectors are in the order x, y, z.
    """

    def __init__(self, axes: Sequence[EvenAxis]) -> None:
        self.axes, self.x = axes, axes[0]
        self.k = _wavenumbers(axes)
        self.volume = math.prod(axis.step for axis in axes)  # of a cell
        self._derivatives = list(map(EvenAxis.derivative, axes, self.k))

    def values(self, rows: np.ndarray) -> np.ndarray:
        return fft.irfft(rows, self.x.n)

    def from_transform(self, transform: np.ndarray) -> np.ndarray:
        """The rows of the density whose integrals against exp(-i k.x), over a cell's volume, are given."""
        for axis, k in zip(self.axes, self.k, strict=True):
            transform = transform * (axis.resolves(k) * np.exp(1j * k * axis.low))
        return self.from_spectrum(transform.astype(np.complex64))

    def from_grid(self, other: "FourierGrid", rows: np.ndarray) -> np.ndarray:
        """Move a density here from another grid, keeping its mass and every wave that both grids resolve."""
        transform = other.values(rows)
        for axis, k in zip(other.axes, self.k, strict=True):
            transform = np.tensordot(axis.analysis(k.ravel()), transform, (1, -1))
        return self.from_transform(transform * (other.volume / self.volume))

    def spectrum(self, rows: np.ndarray) -> np.ndarray:
        """The transform of rows along the other axes too."""
        for index in range(1, len(self.axes)):
            rows = fft.fft(rows, axis=-1 - index, overwrite_x=index > 1)
        return rows

    def from_spectrum(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of `spectrum`, which overwrites its argument."""
        for index in range(1, len(self.axes)):
            spectrum = fft.ifft(spectrum, axis=-1 - index, overwrite_x=True)
        return spectrum

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """The rows of div(flux)."""
        rows = fft.rfft(flux)
        total = self._derivatives[0] * rows[0]
        for index in range(1, len(self.axes)):
            waves = self._derivatives[index] * fft.fft(rows[index], axis=-1 - index, overwrite_x=True)
            total += fft.ifft(waves, axis=-1 - index, overwrite_x=True)
        return total


class Attraction:
    """The drift that the cells' chemical gives them in free space, by a convolution on twice the box."""

    def __init__(self, axes: Sequence[EvenAxis], problem: Problem, unit: float) -> None:
        """For densities in this `unit`. Lengths are counted in steps along x."""
        doubled = [EvenAxis(0.0, axis.step, 2 * axis.n) for axis in axes]
        length = axes[0].step
        self._axes = axes
        self._kernel = (_kernel(doubled, problem) / length**2).astype(np.float32)
        self._derivatives = [length * each for each in map(EvenAxis.derivative, doubled, _wavenumbers(doubled))]
        self._speed = float(problem.classical.gathering(unit) * length)

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """No line that is all padding is transformed."""
        spectrum = fft.rfft(density, 2 * self._axes[0].n)
        for index, axis in enumerate(self._axes[1:], 1):
            spectrum = fft.fft(spectrum, 2 * axis.n, axis=-1 - index)
        parts = np.empty((2, *spectrum.shape), spectrum.dtype)  # c, the derivative at hand, and those that are done
        np.multiply(spectrum, self._kernel, out=parts[0])
        for index in range(len(self._axes) - 1, 0, -1):
            np.multiply(parts[0], self._derivatives[index], out=parts[1])
            parts = fft.ifft(parts, axis=-1 - index, overwrite_x=True)
            parts = parts[(..., slice(self._axes[index].n), *[slice(None)] * index)]
            if index > 1:
                parts = parts[[0, 0, 1]]
        parts[0] *= self._derivatives[0]
        return fft.irfft(parts, 2 * self._axes[0].n)[..., : self._axes[0].n] * self._speed


def spread(lines: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Values along x, y and z, shaped to broadcast over a grid."""
    return [line.reshape(-1, *[1] * index) for index, line in enumerate(lines)]


def _wavenumbers(axes: Sequence[EvenAxis]) -> list[np.ndarray]:
    x, *others = axes
    return spread([np.abs(x.k[: x.n // 2 + 1]), *(axis.k for axis in others)])


def _kernel(axes: Sequence[EvenAxis], problem: Problem) -> np.ndarray:
    """The spectrum of the Green function on a periodic grid, cut off at half the box."""
    chemical = problem.classical.chemical
    shortest = 1e-5 / max(chemical.screening, *(axis.step**-2 for axis in axes))
    longest = 1e4 * max(chemical.delta, *(axis.step * axis.n for axis in axes)) ** 2
    times, weights = green.gaussians(problem, shortest, longest)
    x, *others = (_heat_spectra(axis, times.tobytes()) for axis in axes)
    for index, spectra in enumerate(others):
        weights = weights * spectra.T.reshape(-1, *[1] * index, len(times))
    return weights @ x[:, : axes[0].n // 2 + 1]


@lru_cache(maxsize=256)
def _heat_spectra(axis: EvenAxis, packed_times: bytes) -> np.ndarray:
    """As in Ewald summation, a heat kernel that the grid resolves is sampled, and any other is transformed exactly."""
    times = np.frombuffer(packed_times)
    narrow = times < axis.step**2
    sampled = axis.step * green.heat(axis.step * axis.n * fft.fftfreq(axis.n), times[~narrow])
    return np.vstack([np.exp(np.maximum(-np.outer(times[narrow], axis.k**2), green.FAINTEST)), fft.fft(sampled).real])
