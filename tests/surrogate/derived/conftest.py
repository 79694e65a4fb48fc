import math

import numpy as np
import pytest

from surrogate import Problem
from surrogate.engines.noise import normal_rows
from surrogate.query import Query


class Gaussians:
    """An exact model: two Gaussians, of any `size` and `gap` apart along a diagonal, that only diffuse."""

    name, threads, dtype = "gaussians", 1, "float64"

    def __init__(self, dim, gap=0.0, size=0.3, **physics):
        self.centers, self.sigmas = np.outer([0, gap], np.ones(dim)) + 0.2, np.array([0.3, size])
        start = [
            {"shape": "gaussian", "center": c.tolist(), "sigma": s}
            for c, s in zip(self.centers, self.sigmas, strict=True)
        ]
        fields = {"name": self.name, "dim": dim, "chi": 0, "mass": 6, "final_time": 1, "start": start}
        self.dim, self.problem = dim, Problem.model_validate(fields | physics)

    def query(self, t, A=None, **parameters):
        return Query(t=self.problem.time.check(t), **self.problem.parameters.resolve(parameters))

    def draw(self, n, query, seed, start=0):
        z = normal_rows(seed, start, start + n, self.dim + 1)
        part = (z[:, 0] > 0).astype(int)
        return self.centers[part] + np.sqrt(self.sigmas[part, None] ** 2 + 2 * query["t"]) * z[:, 1:]

    def evaluate(self, what, x, query, paired=False):
        variances = self.sigmas**2 + 2 * query["t"]
        squares = np.square(x[..., None, :] - self.centers).sum(-1)
        logs = math.log(3) - squares / (2 * variances) - self.dim / 2 * np.log(2 * np.pi * variances)
        logs = np.logaddexp(logs[..., 0], logs[..., 1])
        return np.exp(logs) if what == "density" else logs


@pytest.fixture
def gaussians():
    return Gaussians
