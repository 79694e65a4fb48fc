import math

import pytest
import torch

from surrogate.problem import Component
from training.flow.prior import Prior
from training.physics import attraction
from training.physics.lattice import lattice


def gaussian_force(r, dim):
    """The shell theorem for a standard normal: the mass inside r, over the sphere's area."""
    return torch.special.gammainc(torch.tensor(dim / 2), r**2 / 2) / (attraction.sphere(dim) * r ** (dim - 1))


@pytest.mark.parametrize(("dim", "count", "tolerance"), [(2, 1024, 1e-3), (3, 4096, 5e-3)])
def test_quadrature_gives_the_force_of_a_gaussian(dim, count, tolerance):
    torch.manual_seed(0)
    prior, t = (
        Prior([Component(shape="gaussian", center=(0.0,) * dim, sigma=1)], 0, 1),
        torch.zeros(200 if dim == 2 else 1500, 1),
    )
    sources, masses = lattice(prior, t, count, torch.rand(dim, len(t), 1))
    r = torch.tensor([0.3, 0.8, 1.5, 2.5])
    x = (torch.ones(dim, len(t), 1) * r / math.sqrt(dim)).contiguous()
    log_p, score = prior(x, t)
    force = attraction.quadrature(x, log_p.exp(), score, sources, masses, 0.04 * dim, delta=1e-4)
    torch.testing.assert_close(force.mean(1).norm(dim=0), gaussian_force(r, dim), rtol=tolerance, atol=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_shells_match_a_sum_over_the_sphere(dim):
    torch.manual_seed(0)
    r, delta = torch.tensor([0.2, 0.9, 1.0, 1.6], dtype=torch.float64), 0.3
    shell = torch.nn.functional.normalize(torch.randn(dim, 1, 400_000, dtype=torch.float64), dim=0)
    x = torch.zeros(dim, 1, len(r), dtype=torch.float64)
    x[0] = r
    expected = attraction.pairs(x, shell, delta)[0, 0]
    torch.testing.assert_close(attraction.shells(r, dim, delta)[:, 2], expected, atol=5e-4, rtol=0)
