"""The ambient flow of a problem, on NumPy arrays. Only a user's own flow needs PyTorch."""

import math

import numpy as np

from surrogate import InputError, Problem
from surrogate.physics.ambient import speed
from surrogate.physics.problem import PARALLEL


class Ambient:
    """The field u(x) of unit amplitude. It is `parallel` if it runs along x and does not depend on x."""

    def __init__(self, problem: Problem) -> None:
        self._flow = problem.flow
        self.parallel = problem.flow is None or problem.flow.kind in PARALLEL
        if not self.parallel:
            from training import velocity

            self._field = velocity.field(problem)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.array(x, np.float32)
        if self.parallel:
            u = np.zeros_like(x)
            if self._flow:
                u[..., 0] = speed(self._flow, [x[..., axis] for axis in range(1, x.shape[-1])])
            return u
        import torch

        u = self._field(torch.from_numpy(x)).detach().numpy()
        if not np.isfinite(u).all():
            raise InputError("flow.kind: the velocity field must be finite everywhere", "flow.kind")
        return u

    def rate(self, x: np.ndarray) -> float:
        """The largest Frobenius norm of grad u among the points `x` of shape (n, dim), by central differences."""
        step = 1e-3 * float(np.ptp(x, axis=0).min())
        offsets = step * np.eye(x.shape[1])[:, None]
        ahead, behind = self(np.stack([x + offsets, x - offsets]))
        return math.sqrt(np.square(ahead - behind).sum((0, 2)).max()) / (2 * step)

    def advect(self, x: np.ndarray, span: float) -> np.ndarray:
        """Follow dx/ds = u(x) for s = `span`: exactly in a parallel flow, and otherwise by one midpoint step."""
        return x + span * self(x if self.parallel else x + span / 2 * self(x))
