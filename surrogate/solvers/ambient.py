"""The drift that cells would have without their own chemical, on NumPy arrays. Only a user's code needs PyTorch."""

import math

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.problem import Problem
from surrogate.physics.terms.term import Site


class Ambient:
    """That of a fixed problem. It is `parallel` if it runs along x and does not depend on x."""

    def __init__(self, problem: Problem) -> None:
        self._equation, self._field = problem.equation, None
        self.parallel = not self._equation.outside_forces()
        self.is_still = self.parallel and not problem.amplitude
        if problem.flow and problem.flow.is_registered:
            from training import velocity

            self._field = velocity.field(problem)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At points (..., dim). Beyond a wall it is that on the wall."""
        x = np.array(x, np.float32)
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
        field = None
        if self._field:
            import torch

            u = self._field(torch.from_numpy(np.array(x, np.float32))).detach().numpy()
            field = list(np.moveaxis(u, -1, 0))
        return self._equation.site(list(np.moveaxis(x, -1, 0)), field=field)

    def site_on(self, lines: list[np.ndarray]) -> Site:
        """The same on a mesh, whose coordinates broadcast together."""
        return self.site(np.stack(np.broadcast_arrays(*lines), -1)) if self._field else self._equation.site(lines)

    def rate(self, x: np.ndarray) -> float:
        """The largest Frobenius norm of its gradient among the points `x` of shape (n, dim), by central differences."""
        step = 1e-3 * float(np.ptp(x, axis=0).min())
        offsets = step * np.eye(x.shape[1])[:, None]
        ahead, behind = self(np.stack([x + offsets, x - offsets]))
        return math.sqrt(np.square(ahead - behind).sum((0, 2)).max()) / (2 * step)

    def advect(self, x: np.ndarray, time: float) -> np.ndarray:
        """Follow it for some time: exactly if it is parallel, and otherwise by one midpoint step."""
        return x if self.is_still else x + time * self(x if self.parallel else x + time / 2 * self(x))
