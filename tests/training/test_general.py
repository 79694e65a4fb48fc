"""Models of the general equation against closed forms. One that only diffuses is exact without training."""

import math
from functools import partial

import numpy as np
import pytest
import torch

import surrogate
import training
from surrogate import Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from training import publication, weights
from training.krnet.marching import Marching
from training.recipe import resolve

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
CENTER, SIGMA, MASS, DECAY, SECRETION = np.array([0.5, -0.3]), 0.2, 7.0, 3.0, 2.0
X = np.random.default_rng(0).uniform(-1, 1, (200, 2))

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


@pytest.fixture(scope="module", params=["walls", "periodic"])
def diffusing(request, tmp_path_factory):
    """Cells that diffuse in the square, with walls across x and this boundary across y."""
    problem = Problem(
        name="diffusing",
        dim=2,
        mass=MASS,
        chi=0,
        decay=DECAY,
        secretion=SECRETION,
        epsilon=(0, 1),
        final_time=0.5,
        domain={"lower": (-1, -1), "upper": (1, 1), "boundary": ("walls", request.param)},
        chemical={"start": "cos(pi * x)", "imposed": "2 * x"},
        start=[{"shape": "gaussian", "center": tuple(CENTER), "sigma": SIGMA}],
        training={"warps": 0, "lenses": 0, "width": 4},
    )
    model = Marching(problem, resolve(problem, "default").design)
    model.open(problem.final_time)
    manifest = Manifest(problem=problem, recipe="default", seed=0, windows=model.edges, noise_dim=model.noise_dim)
    files = {bundle.WEIGHTS: weights.dumps(model), bundle.PROBLEM: b""}
    return publication.drafted(tmp_path_factory.mktemp("diffusing"), manifest, files)


def series(model, x, t, weigh=lambda square, t: np.exp(-square * t)):
    """The sum over the Laplacian's eigenfunctions, each weighed by a function of its eigenvalue."""
    factors, squares = [], []
    for axis, along, middle in zip(model.problem.axes, x.T, CENTER, strict=True):
        k = np.arange(40)[:, None] * (math.pi / 2 if axis.kind == "walls" else math.pi)
        shape = (
            np.cos(k * (along + 1)) * np.cos(k * (middle + 1)) if axis.kind == "walls" else np.cos(k * (along - middle))
        )
        factors.append(np.where(k, 1, 0.5) * np.exp(-((k * SIGMA) ** 2) / 2) * shape)
        squares.append(k[:, 0] ** 2)
    return MASS * np.einsum("ij,in,jn->n", weigh(np.add.outer(*squares), t), *factors)


def signal(model, x, t, epsilon):
    def weigh(square, t):
        fading = square + DECAY
        forgotten = np.exp(-fading * t / epsilon) if epsilon else 0
        return SECRETION * (np.exp(-square * t) - forgotten) / (fading - epsilon * square)

    start = np.cos(math.pi * x[:, 0]) * math.exp(-(math.pi**2 + DECAY) * t / epsilon) if epsilon else 0
    return series(model, x, t, weigh) + start + 2 * x[:, 0]


@pytest.mark.parametrize("t", [0, 0.03, 0.5])
def test_the_density_is_that_of_pure_diffusion_and_ends_at_a_wall(diffusing, t):
    np.testing.assert_allclose(diffusing.density(X, t, epsilon=0), series(diffusing, X, t), atol=2e-3)
    assert diffusing.density([1.001, 0], t, epsilon=0) == 0
    beyond = diffusing.density(X + np.array([0, 2]), t, epsilon=0)
    is_periodic = diffusing.problem.axes[1].kind == "periodic"
    np.testing.assert_allclose(beyond, series(diffusing, X, t) * is_periodic, atol=2e-3)
    assert np.abs(diffusing.sample(10_000, t, epsilon=0, seed=0)).max() <= 1


@pytest.mark.parametrize(("t", "epsilon"), [(0, 0), (0.03, 0), (0, 0.5), (0.03, 1e-4), (0.03, 0.5), (0.5, 1)])
def test_the_signal_is_the_imposed_one_and_what_the_cells_have_secreted(diffusing, t, epsilon):
    np.testing.assert_allclose(diffusing.chemical(X, t, epsilon=epsilon), signal(diffusing, X, t, epsilon), atol=2e-3)
    ahead, behind = ([signal(diffusing, X + step, t, epsilon) for step in side * np.eye(2)] for side in (1e-5, -1e-5))
    slope = np.subtract(ahead, behind).T / 2e-5
    np.testing.assert_allclose(diffusing.chemical_gradient(X, t, epsilon=epsilon), slope, atol=1e-2)
    assert np.isnan(diffusing.chemical([1.5, 0], t, epsilon=epsilon))


def test_summaries_and_paths_keep_to_the_box(diffusing):
    middles = (np.arange(100) + 0.5) / 50 - 1
    grid = np.stack(np.meshgrid(middles, middles), -1).reshape(-1, 2)
    shares = series(diffusing, grid, 0.1) / (MASS * 2500)
    mean, squares = shares @ grid, shares @ grid**2
    summary = diffusing.summary(0.1, epsilon=0, radii=[10])
    np.testing.assert_allclose(summary.mean, mean, atol=2e-4)
    np.testing.assert_allclose(summary.covariance.diagonal(), squares - mean**2, atol=2e-4)
    assert summary.mass_inside[0] == pytest.approx(MASS, rel=1e-4)
    (cells,) = diffusing.paths(40_000, [0.1], epsilon=0, seed=0)
    assert np.abs(cells).max() <= 1
    np.testing.assert_allclose([cells.mean(0), np.square(cells).mean(0)], [mean, squares], atol=0.008)


def trained(tmp_path, monkeypatch, **fields):
    monkeypatch.setattr(publication, "measure", lambda *_: None)
    return network(training.train(Problem(name="brief", **fields), tmp_path / "model"))


def test_without_secretion_a_model_settles_exponentially_in_an_imposed_gradient(tmp_path, monkeypatch):
    model = trained(
        tmp_path,
        monkeypatch,
        dim=2,
        mass=1,
        chi=-0.5,
        mu=2,
        secretion=0,
        final_time=1,
        domain={"lower": (-1, -1), "upper": (1, 1)},
        chemical={"imposed": "6 * x"},
        start=[{"shape": "uniform"}],
        training={"steps": 700, "modes": 8, "lenses": 0, "targets": 128},
    )
    rate = -0.5 * 6 / 2
    exact = rate * np.exp(rate * X[:, 0]) / (4 * math.sinh(rate))
    assert np.abs(model.density(X, 1) - exact).mean() * 4 / 2 < 0.003
    np.testing.assert_allclose(model.drift(X, 1), np.tile([-3, 0], (len(X), 1)), atol=1e-6)


def test_the_opening_fits_a_shaped_start_whatever_the_other_parameters(tmp_path, monkeypatch):
    model = trained(
        tmp_path,
        monkeypatch,
        dim=2,
        mass=1,
        chi=(0, 1),
        final_time=1e-4,
        start=[{"shape": "gaussian", "center": (0.3, 0), "sigmas": (0.5, 0.2), "angle": 0.4}],
        training={"steps": 450, "slices": 2, "targets": 16, "sources": 16, "couplings": 4, "radial": False},
    )
    noise = torch.randn(2000, 2, generator=torch.Generator().manual_seed(0)).numpy()
    x = noise * [0.5, 0.2] @ [[math.cos(0.4), math.sin(0.4)], [-math.sin(0.4), math.cos(0.4)]] + [0.3, 0]
    exact = np.exp(-np.square(noise).sum(1) / 2) / (2 * math.pi * 0.1)
    weak, strong = model.density(x, 0, chi=[0, 1])
    np.testing.assert_array_equal(weak, strong)
    assert np.abs(weak / exact - 1).mean() / 2 < 0.003
