"""One fourth-order time step of the Keller-Segel equation on a grid."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.grid import Attraction, FourierGrid, spread


class Stepper:
    """Runge-Kutta steps of d rho / dt = L rho - div(rho w), with exp(t L) as the integrating factor.

    L holds diffusion and a parallel flow, so neither limits the step's stability. The drift w holds all other terms.
    """

    def __init__(self, problem: Problem, ambient: Ambient, grid: FourierGrid, unit: float) -> None:
        equation = problem.classical
        self.grid, self._mu = grid, equation.mu
        self._attraction = Attraction(grid.axes, problem, unit) if equation.gathering(unit) else None
        self._steady: np.ndarray | None = None
        self._profile: tuple[np.ndarray, np.ndarray] | None = None
        x, *across = spread(axis.nodes for axis in grid.axes)
        if not ambient.parallel:
            steady = ambient(np.stack(np.broadcast_arrays(x, *across), -1))
            self._steady = np.ascontiguousarray(np.moveaxis(steady, -1, 0), np.float32)
        elif not ambient.is_still:
            line = np.stack(np.broadcast_arrays(x[:1], *across), -1)
            nudge = min(axis.step for axis in grid.axes) / 16
            offsets = nudge * np.eye(problem.dim)[1:].reshape(-1, *[1] * problem.dim, problem.dim)
            slopes = (ambient(line + offsets) - ambient(line - offsets))[..., 0] / (2 * nudge)
            self._profile = ambient(line)[..., 0].astype(np.float32), np.linalg.norm(slopes, axis=0).astype(np.float32)

    def drift(self, density: np.ndarray) -> np.ndarray:
        pull = self._attraction(density) if self._attraction else np.zeros((density.ndim, *density.shape), np.float32)
        return pull if self._steady is None else np.add(pull, self._steady, out=pull)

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
        """exp(h L) on rows. With D the diffusion across a flow v and V = -i kx v, it is Chin's fourth-order splitting

        exp(-h mu kx^2) exp(h V / 6) exp(h D / 2) exp(2 h V / 3 + h^3 mu |kx grad v|^2 / 36) exp(h D / 2) exp(h V / 6).
        """
        kx, *others = (k.astype(np.float32) for k in self.grid.k)
        fading = -h * self._mu * kx**2
        fading_across = -h / 2 * self._mu * sum(k**2 for k in others)
        if self._profile is None:
            heat = np.expm1(fading + 2 * fading_across)
            return lambda rows: self._filter(rows, heat)
        speed, slope = self._profile
        across = np.expm1(fading_across)
        outer = _turn(-h / 6 * kx * speed)
        inner = _turn(-2 * h / 3 * kx * speed) * np.exp(fading * (1 - np.square(h * slope) / 36))
        return lambda rows: outer * self._filter(inner * self._filter(outer * rows, across), across)

    def _filter(self, rows: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Multiply the spectrum by 1 + change. Only the change is transformed back, so rounding does not pile up."""
        return rows + self.grid.from_spectrum(change * self.grid.spectrum(rows))


class Waves:
    """A density as `rows`, with what follows from it. That is computed once, and only if a step needs it."""

    def __init__(self, stepper: Stepper, rows: np.ndarray) -> None:
        self._stepper, self.rows = stepper, rows

    @cached_property
    def density(self) -> np.ndarray:
        return self._stepper.grid.values(self.rows)

    @cached_property
    def drift(self) -> np.ndarray:
        return self._stepper.drift(self.density)


def _turn(angle: np.ndarray) -> np.ndarray:
    """exp(i angle), by way of the vectorised real functions."""
    return np.cos(angle) + 1j * np.sin(angle)
