"""The equation on one mesh, as ordinary differential equations for the modes."""

from collections.abc import Sequence

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.exponential import Slope
from surrogate.splines import grading
from surrogate.splines.basis import along_axes
from surrogate.splines.grading import Line


class GalerkinSystem:
    """d state / dt = rates state + change(state).

    The state holds the modes of rho and, if the chemical has a memory, those of its lag w = c - gain rho. The gain
    is all but that of an instant chemical. So w vanishes with epsilon, and a small one costs no order of accuracy.

    The flux rho b is interpolated at the nodes, and its divergence is taken weakly. That conserves the mass, and lets
    nothing cross a wall.
    """

    def __init__(self, problem: Problem, ambient: Ambient, mesh: Sequence[Line]) -> None:
        self.mesh, self._equation = mesh, problem.classical
        self.bases = [line.cells for line in mesh]
        self._site = ambient.site(grading.nodes(self.bases))
        self._unsensed = self._equation.unsensed(self._site)
        self._reads_level = self._equation.saturates

        self._synthesis = [basis.synthesis for basis in self.bases]
        self._transfer = [line.transfer for line in mesh if any(each.cells is not each.chemical for each in mesh)]
        self._levels = [line.levels for line in mesh]
        self._slopes = [_with(self._levels, axis, line.slopes) for axis, line in enumerate(mesh)]
        analysis = [basis.analysis for basis in self.bases]
        self._divergence = [_with(analysis, axis, basis.divergence) for axis, basis in enumerate(self.bases)]

        chemical, eigenvalues = self._equation.chemical, grading.eigenvalues([line.chemical for line in mesh])
        self._pace = 1 / problem.final_time  # keeps the gain finite for a mode that never fades
        restoring = chemical.fading(eigenvalues) + chemical.epsilon * self._pace
        self._gain = chemical.source(eigenvalues) / np.where(restoring > 0, restoring, np.inf)
        self._diffusion = -self._equation.mu * grading.eigenvalues(self.bases)
        self._remembers = not chemical.is_instant
        fading = -chemical.fading(eigenvalues) / max(chemical.epsilon, 1e-100)
        self.rates = self._joined(self._diffusion, fading)
        self.nodes = self._diffusion.size

    def state(self, rho: np.ndarray, c: np.ndarray) -> Slope:
        """From the modes of each. An instant chemical's are not read."""
        state = self._joined(rho, c - self._gain * self._transferred(rho))
        return Slope(state, self.change(state))

    def rho(self, state: np.ndarray) -> np.ndarray:
        return state[: self.nodes].reshape(self._diffusion.shape)

    def c(self, state: np.ndarray) -> np.ndarray:
        instant = self._gain * self._transferred(self.rho(state))
        return instant + state[self.nodes :].reshape(instant.shape) if self._remembers else instant

    def density(self, state: np.ndarray) -> np.ndarray:
        """At the nodes."""
        return along_axes(self._synthesis, self.rho(state))

    def change(self, state: np.ndarray) -> np.ndarray:
        density, c = self.density(state), self.c(state)
        level = along_axes(self._levels, c) if self._reads_level else 0.0
        site = self._site.with_chemical(level, [along_axes(matrices, c) for matrices in self._slopes])
        speeds = zip(self._divergence, self._equation.sensed(site), self._unsensed, strict=True)
        first, *others = (along_axes(matrices, density * (sensed + unsensed)) for matrices, sensed, unsensed in speeds)
        gained = sum(others, first)
        if not self._remembers:
            return gained.ravel()
        return self._joined(
            gained, self._gain * self._transferred((self._pace - self._diffusion) * self.rho(state) - gained)
        )

    def _transferred(self, rho: np.ndarray) -> np.ndarray:
        return along_axes(self._transfer, rho)

    def _joined(self, cells: np.ndarray, lag: np.ndarray) -> np.ndarray:
        return np.concatenate([cells.ravel(), lag.ravel()]) if self._remembers else cells.ravel()


def _with(matrices: list[np.ndarray], axis: int, matrix: np.ndarray) -> list[np.ndarray]:
    return [*matrices[:axis], matrix, *matrices[axis + 1 :]]
