"""The equation on a stretched mesh that travels with the core, as d state / dt = rates state + change(state)."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.physics.classical import Classical
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.core.axis import Modes, StretchedAxis
from surrogate.solvers.exponential import Slope
from surrogate.solvers.initial import InitialSolution
from surrogate.splines.basis import along_axes


class CoreSystem:
    """The state is the density's modes, and then how far the mesh has travelled. Arrays are indexed [x, y, z].

    The mesh moves with the mean drift of the cells, weighted by their density, which in a core is the core's own.
    Products of matrices take most of the time, and are in float32. So that they fit it in any system of units,
    their lengths are in the start's size, and their densities in its peak.
    """

    def __init__(
        self, equation: Classical, ambient: Ambient, start: InitialSolution, axes: Sequence[StretchedAxis], far: float
    ) -> None:
        """The chemical is periodic, so its mesh reaches `far` times the cells' extent beyond them."""
        self.axes, self.shape = axes, tuple(axis.n for axis in axes)
        self._equation, self._ambient, self._size = equation, ambient, start.size
        self._nodes = np.ix_(*(axis.nodes for axis in axes))
        self._volumes = np.asarray(math.prod(np.ix_(*(axis.weights / start.size for axis in axes))), np.float32)
        self._mass = equation.mass / (start.peak * start.size**equation.dim)
        own = [axis.modes.scaled(start.size) for axis in axes]
        self._values, self._slopes = [each.values for each in own], _gradient(own)
        self.rates = np.append(-equation.mu * _eigenvalues(own), np.zeros(len(axes)))

        reach = far * max(np.ptp(axis.ends) for axis in axes)
        wide = [axis.modes.scaled(start.size, nodes) for axis, nodes in (each.extended(reach) for each in axes)]
        self._sources, self._pulls = [each.values.T for each in wide], _gradient(wide)
        eigenvalues = _eigenvalues(wide)
        fading = equation.chemical.fading(eigenvalues) * start.size**2
        fading.flat[0] = math.inf  # The chemical's mean has no gradient.
        secreted = start.peak * equation.chemical.source(eigenvalues)
        self._response = (equation.sensitivity * secreted / fading).astype(np.float32)

    def state(self, density: np.ndarray) -> Slope:
        """That of a density at the nodes, before the mesh has moved."""
        modes = along_axes([values.T for values in self._values], density * self._volumes)
        state = np.append(modes, np.zeros(len(self.axes)))
        return Slope(state, self.change(state))

    def density(self, state: np.ndarray) -> np.ndarray:
        return along_axes(self._values, self._modes(state))

    def shares(self, state: np.ndarray) -> np.ndarray:
        """Each node's share of the mass."""
        return self.density(state) * self._volumes / self._mass

    def travel(self, state: np.ndarray) -> np.ndarray:
        return state[-len(self.axes) :]

    def change(self, state: np.ndarray) -> np.ndarray:
        density = self.density(state)
        masses = density * self._volumes
        potential = along_axes(self._sources, masses) * self._response
        drift = [along_axes(matrices, potential) for matrices in self._pulls]
        if not self._ambient.is_still:
            x = [nodes + way for nodes, way in zip(self._nodes, self.travel(state), strict=True)]
            site = self._ambient.site_on(x)
            for pull, speed in zip(drift, self._equation.drift(site), strict=True):
                pull += np.asarray(speed / self._size, np.float32)
        fluxes = [masses * speed for speed in drift]
        velocity = np.array([np.vdot(density, flux) for flux in fluxes]) / np.vdot(density, masses)
        change = sum(
            along_axes([matrix.T for matrix in matrices], flux - masses * speed)
            for matrices, flux, speed in zip(self._slopes, fluxes, velocity, strict=True)
        )
        return np.append(change, self._size * velocity.astype(float))

    def _modes(self, state: np.ndarray) -> np.ndarray:
        return state[: -len(self.axes)].reshape(self.shape).astype(np.float32)


def _eigenvalues(modes: Sequence[Modes]) -> np.ndarray:
    return np.asarray(sum(np.ix_(*(each.eigenvalues for each in modes))))


def _gradient(modes: Sequence[Modes]) -> list[list[np.ndarray]]:
    """For each component of the gradient at the nodes, the matrix along each axis."""
    return [[each.slopes if each is along else each.values for each in modes] for along in modes]
