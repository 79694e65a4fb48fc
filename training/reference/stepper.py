"""One fourth-order time step of the Keller-Segel equation on a grid."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from surrogate import Problem
from training.reference.ambient import Ambient
from training.reference.grid import Grid


class Stepper:
    """Runge-Kutta steps of d rho / dt = L rho - div(rho w), with exp(t L) as the integrating factor.

    L holds diffusion and a parallel flow, so neither limits the step's stability. The drift w holds the attraction
    -chi F * rho and any other flow.
    """

    def __init__(self, problem: Problem, ambient: Ambient, A: float, grid: Grid) -> None:
        self.grid, self._mu, self._chi = grid, problem.mu, problem.chi
        self._flow: np.ndarray | float = 0.0
        self._profile: tuple[np.ndarray, np.ndarray] | None = None
        if A and ambient.parallel:
            nudge = grid.y.step / 16
            y = grid.y.nodes[:, None] + np.array([0, nudge, -nudge])[:, None, None]
            speed, above, below = A * ambient(np.stack([np.zeros_like(y), y], -1))[..., 0]
            self._profile = speed, (above - below) / (2 * nudge)
        elif A:
            nodes = np.stack(np.meshgrid(grid.x.nodes, grid.y.nodes), -1)
            self._flow = A * np.moveaxis(ambient(nodes), -1, 0)

    def drift(self, density: np.ndarray) -> np.ndarray:
        return self._flow - self._chi * self.grid.force(density)

    def step(self, rows: np.ndarray, flux: np.ndarray, dt: float) -> np.ndarray:
        """Advance `rows`, whose flux rho w is given, by the classical scheme in the interaction picture."""
        half = self._propagator(dt / 2)
        middle, k1 = half(np.stack([rows, -self.grid.divergence(flux)]))
        k2 = self._change(middle + dt / 2 * k1)
        k3 = self._change(middle + dt / 2 * k2)
        guess, end = half(np.stack([middle + dt * k3, middle + dt / 6 * k1 + dt / 3 * (k2 + k3)]))
        return end + dt / 6 * self._change(guess)

    def _change(self, rows: np.ndarray) -> np.ndarray:
        density = self.grid.values(rows)
        return -self.grid.divergence(density * self.drift(density))

    def _propagator(self, h: float) -> Callable[[np.ndarray], np.ndarray]:
        """exp(h L) on rows. With D = mu d^2/dy^2 and V = -i kx v(y), it is Chin's fourth-order forward splitting

        exp(-h mu kx^2) exp(h V / 6) exp(h D / 2) exp(2 h V / 3 + h^3 mu (kx v')^2 / 36) exp(h D / 2) exp(h V / 6).
        """
        kx = self.grid.kx.astype(np.float32)
        decay = -h * self._mu * kx**2
        decay_across = (-h / 2 * self._mu * self.grid.ky**2).astype(np.float32)
        if self._profile is None:
            heat = np.expm1(decay + 2 * decay_across)
            return lambda rows: _filter(rows, heat)
        speed, slope = self._profile
        across = np.expm1(decay_across)
        outer = _turn(-h / 6 * kx * speed)
        inner = _turn(-2 * h / 3 * kx * speed) * np.exp(decay * (1 - (h * slope) ** 2 / 36))
        return lambda rows: outer * _filter(inner * _filter(outer * rows, across), across)


def _filter(rows: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Multiply the spectrum by 1 + change. Only the change is transformed back, so rounding does not pile up."""
    return rows + fft.ifft(change * fft.fft(rows, axis=-2), axis=-2, overwrite_x=True)


def _turn(angle: np.ndarray) -> np.ndarray:
    """exp(i angle), by way of the vectorised real functions."""
    return np.cos(angle) + 1j * np.sin(angle)
