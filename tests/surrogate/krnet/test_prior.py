import numpy as np
import pytest
from scipy import stats

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.krnet.priors.diffused import Prior
from surrogate.krnet.priors.folded import FoldedPrior

FINAL = 0.2


def evaluate(family, t, values, rows, result):
    scope = s.Scope()
    row = s.split(scope.input("rows", rows.shape[1], varying=True))
    prior = Prior(family, {name: scope.input(name) for name in values}, t, [0.0] * family.dim)
    return Interpreter(Function(scope, {"y": s.join(result(prior, row))}))(
        rows, *np.array([*values.values()])[:, None]
    )[0]


def exact(dim, r, variance, radius):
    """The chance that a normal step from r lands in the ball, over the ball's volume."""
    volume = np.pi * radius**2 if dim == 2 else 4 / 3 * np.pi * radius**3
    return stats.ncx2.logcdf(radius**2 / variance, dim, r**2 / variance) - np.log(volume)


@pytest.fixture(params=[2, 3])
def balls(request, problem):
    start = [{"shape": "ball", "center": [0.0] * request.param, "radius": [0.5, 1]}]
    return problem(dim=request.param, start=start, mu=[0.25, 1], final_time=FINAL, flow=None)


@pytest.mark.parametrize("t", [1e-6, 1e-3, 0.03, FINAL])
@pytest.mark.parametrize(("mu", "radius"), [(1, 0.5), (0.3, 0.9)])
def test_ball_matches_the_heat_equation_into_the_tails(balls, t, mu, radius):
    def with_slope(prior, z):
        return [prior.log_prob(z), calculus.tangents([prior.log_prob(z)], [{z[0]: 1.0}])[0][0]]

    r = np.abs(radius + np.sqrt(2 * mu * t) * np.linspace(-9, 15, 200))
    z = np.pad(r[:, None], ((0, 0), (0, balls.dim - 1)))
    log_p, score = evaluate(balls, t, {"mu": mu, "radius": radius}, z, with_slope).T
    np.testing.assert_allclose(log_p, exact(balls.dim, r, 2 * mu * t, radius), atol=5e-4)
    h = 1e-3 * np.sqrt(t)
    slope = (exact(balls.dim, r + h, 2 * mu * t, radius) - exact(balls.dim, r - h, 2 * mu * t, radius)) / (2 * h)
    np.testing.assert_allclose(score, slope, atol=5e-4 / np.sqrt(mu * t))


def test_the_start_is_uniform_in_the_ball(balls):
    noise = np.random.default_rng(0).standard_normal((50_000, 4 * balls.dim - 4))
    r = np.linalg.norm(evaluate(balls, 0.0, {"mu": 1, "radius": 0.7}, noise, Prior.place), axis=1)
    assert stats.kstest((r / 0.7) ** balls.dim, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("weight", [0.2, 3.0])
def test_an_open_weight_sets_the_shares_of_the_components(problem, weight):
    start = [
        {"shape": "gaussian", "center": [x, 0], "sigma": 0.1, "weight": w} for x, w in [(-2, 1), (0, [0.2, 3]), (2, 2)]
    ]
    noise = np.random.default_rng(0).standard_normal((100_000, 4))
    x = evaluate(problem(start=start, flow=None), 0.0, {"weight": weight}, noise, Prior.place)[:, 0]
    shares = np.histogram(x, [-3, -1, 1, 3])[0] / len(x)
    np.testing.assert_allclose(shares, np.array([1, weight, 2]) / (3 + weight), atol=0.006)


@pytest.mark.parametrize("t", [0, 0.002, 0.05, 0.45])
@pytest.mark.parametrize("center", [0, 0.3, 1.1, 2])
def test_between_walls_a_gaussian_is_the_sum_of_its_images(problem, t, center):
    start, domain = [{"shape": "gaussian", "center": [center], "sigma": 0.02}], {"lower": [0], "upper": [2]}
    family = problem(dim=1, start=start, domain=domain | {"boundary": "walls"}, mu=1, final_time=0.45, flow=None)
    scope, x = s.Scope(), np.linspace(0, 2, 401)[:, None]
    log_prob = FoldedPrior(family, {}, scope.input("t"), [0.0]).log_prob([scope.input("x", varying=True)])
    found, *_ = Kernel(Function(scope, {"log_prob": log_prob}), "float32")(np.array([t]), x)
    images = np.add.outer([center, -center], 4 * np.arange(-3, 4)).ravel()
    expected = stats.norm.pdf(x, images, np.sqrt(0.02**2 + 2 * t)).sum(1)
    np.testing.assert_allclose(np.exp(found[:, 0]), expected, rtol=2e-4, atol=1e-30)
