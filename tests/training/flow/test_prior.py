import numpy as np
import pytest
import torch
from scipy import stats

from surrogate.problem import Component
from training.flow.prior import Prior

RADIUS, FINAL = 0.5, 0.2


def ball(dim):
    return Prior([Component(shape="ball", center=(0.0,) * dim, radius=RADIUS)], 1.0, FINAL).double()


def exact(dim, r, t):
    """The chance that a normal step from r lands in the ball, over the ball's volume."""
    volume = np.pi * RADIUS**2 if dim == 2 else 4 / 3 * np.pi * RADIUS**3
    return stats.ncx2.logcdf(RADIUS**2 / (2 * t), dim, r**2 / (2 * t)) - np.log(volume)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("t", [1e-6, 1e-3, 0.03, FINAL])
def test_ball_matches_the_heat_equation_into_the_tails(dim, t):
    r = np.abs(RADIUS + np.sqrt(2 * t) * np.linspace(-9, 15, 200))
    z = torch.zeros(dim, 1, len(r), dtype=torch.float64)
    z[0] = torch.tensor(r)
    log_p, score = ball(dim)(z, torch.tensor([[t]], dtype=torch.float64))
    np.testing.assert_allclose(log_p[0], exact(dim, r, t), atol=5e-4)
    h = 1e-3 * np.sqrt(t)
    slope = (exact(dim, r + h, t) - exact(dim, r - h, t)) / (2 * h)
    np.testing.assert_allclose(score[0, 0], slope, atol=5e-4 / np.sqrt(t))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_start_is_uniform_in_the_ball(dim):
    prior = ball(dim)
    noise = torch.randn(prior.noise_dim, 1, 50_000, generator=torch.Generator().manual_seed(0))
    r = prior.place(noise, torch.zeros(1, 1)).norm(dim=0)[0]
    assert stats.kstest((r / RADIUS) ** dim, "uniform").pvalue > 1e-3
