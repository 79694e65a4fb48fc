"""The equation on a stretched mesh that travels with the core, as d state / dt = rates state + change(state)."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.core.axis import Modes, StretchedAxis
from surrogate.splines.basis import along_axes

FAR = 30  # The chemical is periodic, so its mesh reaches so many times the cells' extent beyond them.


class System:
    """The state is the density's modes, and then how far the mesh has travelled. Arrays are indexed [x, y, z].

    The mesh moves with the mean drift of the cells, weighted by their density, which in a core is the core's own.
    Products of matrices take most of the time, and are in float32.
    """

    def __init__(self, problem: Problem, ambient: Ambient, axes: Sequence[StretchedAxis]) -> None:
        self.axes, self.shape = axes, tuple(axis.n for axis in axes)
        self.volumes = np.asarray(math.prod(np.ix_(*(axis.weights for axis in axes))), np.float32)
        self._equation, self._ambient = problem.equation, ambient
        self._nodes = np.ix_(*(axis.nodes for axis in axes))
        self._values = [axis.modes.values for axis in axes]
        self._slopes = _gradient([axis.modes for axis in axes])
        self.rates = np.append(-problem.mu * _eigenvalues([axis.modes for axis in axes]), np.zeros(len(axes)))

        reach = FAR * max(np.ptp(axis.ends) for axis in axes)
        wide = [axis.extended(reach) for axis in axes]
        modes = [axis.modes.at(own) for axis, own in wide]
        self._sources, self._pulls = [each.values.T for each in modes], _gradient(modes)
        fading = self._equation.chemical.fading(eigenvalues := _eigenvalues(modes))
        fading.flat[0] = math.inf  # The chemical's mean has no gradient.
        self._response = (self._equation.chemical.source(eigenvalues) / fading).astype(np.float32)

    def state(self, density: np.ndarray) -> np.ndarray:
        """That of a density at the nodes, before the mesh has moved."""
        modes = along_axes([values.T for values in self._values], density * self.volumes)
        return np.append(modes, np.zeros(len(self.axes)))

    def density(self, state: np.ndarray) -> np.ndarray:
        return along_axes(self._values, self._modes(state))

    def travel(self, state: np.ndarray) -> np.ndarray:
        return state[-len(self.axes) :]

    def change(self, state: np.ndarray) -> np.ndarray:
        density = self.density(state)
        masses = density * self.volumes
        chemical = along_axes(self._sources, masses) * self._response
        x = [(nodes + way).astype(np.float32) for nodes, way in zip(self._nodes, self.travel(state), strict=True)]
        gradient = [along_axes(matrices, chemical) for matrices in self._pulls]
        drift = self._equation.drift(self._ambient.site_on(x).with_chemical(0.0, gradient))
        fluxes = [masses * speed for speed in drift]
        velocity = np.array([np.vdot(density, flux) for flux in fluxes]) / np.vdot(density, masses)
        change = sum(
            along_axes([matrix.T for matrix in matrices], flux - masses * speed)
            for matrices, flux, speed in zip(self._slopes, fluxes, velocity, strict=True)
        )
        return np.append(change, velocity)

    def _modes(self, state: np.ndarray) -> np.ndarray:
        return state[: -len(self.axes)].reshape(self.shape).astype(np.float32)


def _eigenvalues(modes: Sequence[Modes]) -> np.ndarray:
    return np.asarray(sum(np.ix_(*(each.eigenvalues for each in modes))))


def _gradient(modes: Sequence[Modes]) -> list[list[np.ndarray]]:
    """For each component of the gradient at the nodes, the matrix along each axis."""
    return [[each.slopes if each is along else each.values for each in modes] for along in modes]
