import math

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

from surrogate.krnet.architecture import Architecture
from surrogate.physics import green
from training.krnet.marching import Marching
from training.losses import objective
from training.losses.attraction import Attraction, SourceAttraction
from training.losses.lattice import Lattice
from training.recipe import resolve


def gaussian_force(r, dim, decay):
    """For a standard normal, from c = int exp(-decay s) N(0, 1 + 2 s) ds."""

    def slope(s):
        return math.exp(-decay * s - r**2 / (2 + 4 * s)) * r / (1 + 2 * s) / (2 * math.pi * (1 + 2 * s)) ** (dim / 2)

    return integrate.quad(slope, 0, np.inf)[0]


def test_the_rational_screening_is_k_r_times_the_bessel_function():
    x = np.geomspace(1e-6, 1e6, 5000)
    np.testing.assert_allclose(green.rational_screening(x * x, 2), x * special.k1(x), atol=1.2e-4)


@pytest.mark.parametrize("decay", [0.0, 2.0])
@pytest.mark.parametrize(("dim", "count", "tolerance"), [(2, 1024, 1e-3), (3, 4096, 5e-3)])
def test_quadrature_gives_the_force_of_a_gaussian(problem, dim, count, tolerance, decay):
    torch.manual_seed(0)
    start = [{"shape": "gaussian", "center": [0.0] * dim, "sigma": 1}]
    own = problem(dim=dim, start=start, flow=None, delta=1e-4, decay=[0, 2])
    architecture, query = (
        Architecture(own, resolve(own, "default").design, (0, 0.02)),
        torch.tensor([[0, decay]]).expand(1500, -1),
    )
    sources, masses = Lattice(architecture, count, compiled=True)(query, torch.rand(len(query), dim))
    r = [0.3, 0.8, 1.5, 2.5]
    x = torch.ones(len(query), 1, dim) * torch.tensor(r)[:, None] / math.sqrt(dim)
    p = torch.tensor(stats.norm.pdf(x).prod(-1, keepdims=True), dtype=torch.float32)
    force = Attraction(architecture, compiled=True).quadrature(query, x, p, -x, sources, masses, 0.04 * dim).mean(0)
    expected = [gaussian_force(radius, dim, decay) for radius in r]
    slack = 0.04 * dim * decay * 0.02 * max(expected)  # The near field's correction is to first order in decay too.
    np.testing.assert_allclose(force.norm(dim=-1) / own.mass, expected, atol=slack, rtol=tolerance)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_radial_loss_has_the_force_of_a_gaussian_at_any_decay_in_its_range(problem, dim):
    start = [{"shape": "gaussian", "center": [0.0] * dim, "sigma": 1}]
    own = problem(dim=dim, start=start, flow=None, decay=[0, 9], training={"sources": 512})
    recipe, decays = resolve(own, "default"), [0, 0.37, 9]
    loss = objective(own, recipe, Marching(own, recipe.design).open(0.02), None)
    masses = (dim * loss.r.log() - loss.r.square() / 2).softmax(0).expand(3, -1)[..., None]
    forces = loss._force(masses, torch.tensor(decays, dtype=torch.float64)[:, None, None])[:, 400:480:10, 0]
    expected = [[gaussian_force(r, dim, decay) for r in loss.r[400:480:10].tolist()] for decay in decays]
    np.testing.assert_allclose(forces, expected, rtol=3e-3)


@pytest.mark.parametrize("decay", [0.0, 3.0])
@pytest.mark.parametrize("dim", [2, 3])
def test_shells_match_a_sum_over_the_sphere(problem, dim, decay):
    torch.manual_seed(0)
    own = problem(dim=dim, flow=None, delta=0.3, decay=decay)
    r, attraction = (
        np.array([0.2, 0.9, 1.0, 1.6]),
        Attraction(Architecture(own, resolve(own, "default").design, (0, 1)), False),
    )
    shell = torch.nn.functional.normalize(torch.randn(1, 400_000, dim, dtype=torch.float64), dim=-1)
    x = torch.tensor(np.pad(r[None, :, None], ((0, 0), (0, 0), (0, dim - 1))))
    expected = attraction.pairs(torch.zeros(1, 1, dtype=torch.float64), x, shell)[0, :, 0] / -own.mass
    np.testing.assert_allclose(green.shell_force(own, r[:, None], np.ones(1))[:, 0], expected, atol=5e-4)


@pytest.mark.parametrize(("dim", "delta"), [(2, 1e-4), (2, 0.02), (3, 1e-4)])
def test_softened_by_their_own_spacing_few_sources_give_the_force_of_a_core_in_a_cloud(problem, dim, delta):
    torch.manual_seed(0)
    sigmas, r = np.array([0.05, 1.0]), np.array([0.03, 0.1, 0.25, 0.6, 1.5])
    start = [{"shape": "gaussian", "center": [0.0] * dim, "sigma": sigma} for sigma in sigmas.tolist()]
    own = problem(dim=dim, start=start, flow=None, delta=delta, chi=0)
    architecture, query = Architecture(own, resolve(own, "default").design, (0, 0.02)), torch.zeros(3000, 1)

    def density(x):
        return (
            sum(
                (-x.square().sum(-1, keepdim=True) / (2 * s * s)).exp() / (2 * math.pi * s * s) ** (dim / 2)
                for s in sigmas
            )
            / 2
        )

    sources, masses = Lattice(architecture, 128 * dim, compiled=True)(query, torch.rand(len(query), dim))
    x = (torch.ones(len(query), 1, dim) * torch.tensor(r).float()[:, None] / math.sqrt(dim)).requires_grad_()
    (score,) = torch.autograd.grad(density(x).log().sum(), x)
    with torch.no_grad():
        attraction = SourceAttraction(architecture, compiled=True, softest=0.16)
        force = attraction(query, x, density(x), score, sources, masses, density(sources)).mean(0)
    shells = np.linspace(0, 6, 12_001)[1:]
    shares = shells ** (dim - 1) * density(torch.tensor(shells)[:, None] * torch.eye(dim)[0]).numpy()[:, 0]
    expected = green.shell_force(own, r[:, None], shells) @ (shares / shares.sum())
    np.testing.assert_allclose(force.norm(dim=-1) / own.mass, expected, rtol=0.012 if dim == 2 else 0.03)
