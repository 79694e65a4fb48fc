"""The drift that cells would have without their own chemical, on NumPy arrays."""

from collections.abc import Callable

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.laws import Site
from surrogate.physics.problem import Problem

CodedFlow = Callable[[np.ndarray], np.ndarray]  # from points (..., dim) to velocities

# What finds the flow of a problem that names a user's code. The module that can run such code adds itself.
finders: list[Callable[[Problem], CodedFlow]] = []


class Ambient:
    """That of a fixed problem. It is `parallel` if it runs along x and does not depend on x."""

    def __init__(self, problem: Problem) -> None:
        self._equation = problem.classical
        self._field = _coded(problem) if problem.flow and problem.flow.is_registered else None
        self.parallel = not self._equation.outside_forces()
        self.is_still = self.parallel and self._equation.flow.is_zero

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At points (..., dim), in their precision. Beyond a wall it is that on the wall."""
        x = np.array(x)
        for index, axis in enumerate(self._equation.domain):
            if axis.kind == "walls":
                x[..., index] = x[..., index].clip(axis.low, axis.high)
        drift = np.empty_like(x)
        for index, speed in enumerate(self._equation.drift(self.site(x))):
            drift[..., index] = speed
        if not np.isfinite(drift).all():
            key = self._equation.outside_forces()[0].replace("flow", "flow.kind") if not self.parallel else "flow.kind"
            raise InputError(f"{key}: the velocity field must be finite everywhere", key)
        return drift

    def site(self, x: np.ndarray) -> Site:
        """What cells at points (..., dim) sense before they secrete anything."""
        field = list(np.moveaxis(self._field(x), -1, 0)) if self._field else None
        return self._equation.site(list(np.moveaxis(x, -1, 0)), field=field)

    def site_on(self, lines: list[np.ndarray]) -> Site:
        """The same on a mesh, whose coordinates broadcast together."""
        return self.site(np.stack(np.broadcast_arrays(*lines), -1)) if self._field else self._equation.site(lines)

    def rate(self, x: np.ndarray) -> float:
        """The largest norm of its gradient among the points `x` of shape (n, dim)."""
        return float(np.linalg.norm(jacobian(self, x, 1e-3 * np.ptp(x, axis=0).min()), axis=(1, 2)).max())

    def advect(self, x: np.ndarray, time: float) -> np.ndarray:
        """Follow it for some time: exactly if it is parallel, and otherwise by one midpoint step."""
        return x if self.is_still else x + time * self(x if self.parallel else x + time / 2 * self(x))


def jacobian(field: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: float) -> np.ndarray:
    """That of a vector field at points (n, dim), by central differences, as an array (n, dim, dim)."""
    offsets = step * np.eye(x.shape[1])[:, None]
    ahead, behind = field(np.stack([x + offsets, x - offsets]))
    return np.moveaxis(ahead - behind, 0, -1) / (2 * step)


def _coded(problem: Problem) -> CodedFlow:
    assert problem.flow
    if not finders:
        raise InputError(
            f"flow.kind: {problem.flow.kind!r} is not 'shear', 'kolmogorov' or 'formula'. For a flow written in "
            "PyTorch, install the `train` extra and `import training.velocity` first",
            "flow.kind",
        )
    return finders[-1](problem)
