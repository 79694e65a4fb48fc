import math

import numpy as np
import pytest

from surrogate import Model, Problem
from surrogate.engines.noise import normal_rows


class Gaussians:
    """An exact engine: two Gaussians that only diffuse."""

    name = "exact"

    def __init__(self, centers, sigmas):
        self.centers, self.sigmas, self.dim = centers, sigmas, centers.shape[1]

    def draw(self, n, query, seed, start, of, threads):
        z = normal_rows(seed, start, start + n, self.dim + 1)
        part = (z[:, 0] > 0).astype(int)
        return self.centers[part] + np.sqrt(self.sigmas[part, None] ** 2 + 2 * query["t"]) * z[:, 1:]

    def evaluate(self, what, x, query, paired, of, threads):
        variances = self.sigmas**2 + 2 * query["t"]
        squares = np.square(x[..., None, :] - self.centers).sum(-1)
        logs = math.log(3) - squares / (2 * variances) - self.dim / 2 * np.log(2 * np.pi * variances)
        logs = np.logaddexp(logs[..., 0], logs[..., 1])
        return np.exp(logs) if what == "density" else logs

    def total(self, query, of, threads):
        return np.full(query.shape, 6.0)

    def by_solver(self, what, query):
        return np.zeros(query.shape, bool)

    def solved(self, what, query, of):
        return None


@pytest.fixture
def gaussians():
    """Makes a model of two Gaussians, of any `size` and `gap` apart along a diagonal."""

    def make(dim, gap=0.0, size=0.3, **physics):
        centers, sigmas = np.outer([0, gap], np.ones(dim)) + 0.2, np.array([0.3, size])
        start = [{"shape": "gaussian", "center": c.tolist(), "sigma": s} for c, s in zip(centers, sigmas, strict=True)]
        fields = {"name": "gaussians", "dim": dim, "chi": 0, "mass": 6, "final_time": 1, "start": start}
        model = Model(Problem.model_validate(fields | physics), "cpu", 1, "solver", "float64", 0.05)
        return model._with(_engine=Gaussians(centers, sigmas), centers=centers, sigmas=sigmas)

    return make
