"""The Galerkin solver against closed forms, none of which reads the project's statement of the equation."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

from surrogate import Problem
from surrogate.solvers import FourierSolver, GalerkinSolver, RadialSolver, Unresolved

SQUARE = {"lower": [-1, -1], "upper": [1, 1]}


def boxed(dim=2, sigma=0.3, center=(0.4, -0.2, 0.1), **changes):
    start = [{"shape": "gaussian", "center": center[:dim], "sigma": sigma}]
    fields = {"name": "box", "dim": dim, "mass": 20, "final_time": 0.1, "start": start}
    return Problem.model_validate(fields | {"domain": {"lower": [-1] * dim, "upper": [1] * dim}} | changes)


def places(dim=2, n=300):
    return np.random.default_rng(0).uniform(-1, 1, (n, dim))


def distance(truth, other):
    x = truth.sample(2000, seed=0)
    return np.abs(1 - other.density(x) / truth.density(x)).mean() / 2


def cosines(x, center, variance, kind):
    """A Gaussian that has diffused on [-1, 1], as a series of waves."""
    k = np.arange(1, 60)[:, None] * (math.pi / 2 if kind == "walls" else math.pi)
    waves = np.cos(k * (x + 1)) * np.cos(k * (center + 1)) if kind == "walls" else np.cos(k * (x - center))
    return 0.5 + (np.exp(-k * k * variance / 2) * waves).sum(0)


@pytest.mark.parametrize("kinds", [("walls", "walls"), ("periodic", "walls"), ("walls", "periodic", "walls")])
def test_pure_diffusion_between_walls_and_around_an_axis(kinds):
    dim = len(kinds)
    problem = boxed(dim, chi=0, mu=0.7, domain={"lower": [-1] * dim, "upper": [1] * dim, "boundary": kinds})
    x = places(dim)
    for t, solution in zip((0, 0.02, 0.5), GalerkinSolver(problem).march([0, 0.02, 0.5]), strict=True):
        lines = [
            cosines(*each, 0.09 + 1.4 * t, kind) for *each, kind in zip(x.T, (0.4, -0.2, 0.1), kinds, strict=False)
        ]
        np.testing.assert_allclose(solution.density(x), 20 * np.prod(lines, 0), atol=3e-3)
    shift = 2 * np.eye(dim)[0]
    np.testing.assert_allclose(solution.density(x + shift), solution.density(x) * (kinds[0] == "periodic"), atol=1e-9)


def test_without_secretion_the_cells_settle_exponentially_in_an_imposed_gradient():
    problem = boxed(chi=1.5, mu=2, secretion=0, chemical={"imposed": "g * x"}, parameters={"g": [0, 4]})
    x, rate = places(), 1.5 * 3 / 2
    exact = 20 * rate * np.exp(rate * x[:, 0]) / (4 * math.sinh(rate))
    np.testing.assert_allclose(GalerkinSolver(problem).solve(4, g=3).density(x), exact, rtol=1e-3)


def test_with_saturation_they_settle_in_the_saturated_signal():
    problem = boxed(chi=4, secretion=0, saturation=0.5, chemical={"imposed": "2 + 1.5 * y"})

    def weight(y):
        return np.exp(4 * (2 + 1.5 * y) / (1 + 0.5 * (2 + 1.5 * y)))

    x = places()
    exact = 20 * weight(x[:, 1]) / (2 * integrate.quad(weight, -1, 1)[0])
    np.testing.assert_allclose(GalerkinSolver(problem).solve(8).density(x), exact, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("share", [0.5, 1.5], ids=["stable", "unstable"])
@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_a_ripple_grows_as_linear_theory_says(boundary, share):
    """About rho = 5 and c = 5 secretion / decay, the amplitudes of cos(k x) in rho and c obey a linear system."""
    k, mu, decay, epsilon, secretion, saturation = math.pi, 1.2, 3.0, 0.4, 0.6, 0.2
    damping = (1 + saturation * 5 * secretion / decay) ** 2
    chi = share * mu * (k * k + decay) * damping / (5 * secretion)
    physics = {"mu": mu, "chi": chi, "decay": decay, "epsilon": epsilon, "secretion": secretion}
    chemical = {"start": "1 + 1e-6 * cos(pi * x)"}
    domain = SQUARE | {"boundary": boundary}
    problem = boxed(start=[{"shape": "uniform"}], domain=domain, chemical=chemical, saturation=saturation, **physics)
    matrix = np.array([[-mu * k * k, chi * 5 * k * k / damping], [secretion / epsilon, -(k * k + decay) / epsilon]])
    times = [0.1, 0.3]
    solutions = GalerkinSolver(problem, cells=16, steps=30).march(times)
    found = [np.diff(solution.density([[1, 0], [0, 0]]))[0] / 2 for solution in solutions]
    assert found == pytest.approx([linalg.expm(t * matrix)[0, 1] * 1e-6 for t in times], rel=2e-3)
    assert (found[1] > found[0]) == (share > 1)


def test_the_solution_tends_to_the_instant_one_in_proportion_to_epsilon():
    solver = GalerkinSolver(boxed(decay=4, epsilon=[0, 1]), cells=20)
    instant = solver.solve(0.05, epsilon=0)
    gaps = [distance(instant, solver.solve(0.05, epsilon=epsilon)) for epsilon in (0.2, 0.02, 1e-12)]
    assert gaps[0] > 5e-3 and gaps[1] < gaps[0] / 5 and gaps[2] < gaps[0] / 100


@pytest.mark.parametrize(("dim", "decay"), [(2, 0), (2, 3), (3, 3)])
def test_a_large_box_gives_the_free_space_answer(dim, decay):
    domain = {"lower": [-40] * dim, "upper": [40] * dim}
    free = RadialSolver(boxed(dim, decay=decay, domain=None, delta=1e-4)).solve(0.03)
    solver = GalerkinSolver(boxed(dim, decay=decay, domain=domain), 1.5 if dim == 2 else 1)
    assert distance(free, solver.solve(0.03)) < 5e-4


def test_in_free_space_it_agrees_with_the_fourier_solver():
    start = [{"shape": "ball", "center": [0, 0], "radius": 1}]
    changes = {"flow": {"kind": "shear", "A": 30}, "chemical": {"imposed": "3 * sin(y)"}, "secretion": 2}
    problem = boxed(domain=None, start=start, **changes)
    assert distance(FourierSolver(problem).solve(0.03), GalerkinSolver(problem, 1).solve(0.03)) < 5e-4


def test_a_chemical_with_memory_in_free_space_is_the_heat_equations():
    """For cells that stay as they are, c at their centre is the integral of a spreading Gaussian's height."""
    problem = boxed(domain=None, center=(0, 0), chi=0, mu=1e-9, epsilon=0.5, chemical={"start": "exp(-r^2)"})
    secreted = 20 / (4 * math.pi) * math.log(1 + 2 * 0.2 / 0.09)
    assert GalerkinSolver(problem).solve(0.1).chemical([0, 0]) == pytest.approx(secreted + 1 / (1 + 4 * 0.2), rel=3e-4)


def test_a_channel_carries_the_mean_and_has_the_potential_of_a_line():
    domain = {"lower": ["-inf", -1], "upper": ["inf", 1]}
    problem = boxed(chi=0, domain=domain, flow={"kind": "shear", "A": 10, "width": 1e3})
    solution, x = GalerkinSolver(problem).solve(2.0), np.array([12.0, 20.4, 30.0])
    gap, sigma = x - 20.4, math.sqrt(4.09)
    mean_gap = sigma * math.sqrt(2 / math.pi) * np.exp(-((gap / sigma) ** 2) / 2) + gap * special.erf(
        gap / sigma / 2**0.5
    )
    np.testing.assert_allclose(solution.chemical(np.c_[x, 0 * x]), -20 / 2 * mean_gap / 2, rtol=2e-3)


@pytest.fixture(scope="module")
def gathering():
    return boxed(mass=60, decay=5, epsilon=0.3, saturation=0.05, chemical={"imposed": "4 + 2 * x"})


def test_the_order_in_time_is_four(gathering):
    exact, coarse, fine = (GalerkinSolver(gathering, cells=12, steps=n).solve(0.1) for n in (640, 40, 80))
    assert math.log2(distance(exact, coarse) / distance(exact, fine)) > 3.6


def test_the_order_in_space_is_six(gathering):
    exact, coarse, fine = (GalerkinSolver(gathering, cells=n, steps=60).solve(0.1) for n in (80, 20, 40))
    assert math.log2(distance(exact, coarse) / distance(exact, fine)) > 5.5


def test_the_mesh_follows_a_collapse_to_the_radial_solvers_time():
    free = boxed(mass=50, center=(0, 0), domain=None)
    with pytest.raises(Unresolved, match="blows up") as caught:
        GalerkinSolver(boxed(mass=50, center=(0, 0), domain={"lower": [-9, -9], "upper": [9, 9]}), 0.8).solve(0.1)
    assert caught.value.blow_up_time == pytest.approx(RadialSolver(free).blow_up_time(), rel=0.01)


def test_a_ball_that_reaches_past_a_wall_is_reflected_in_it():
    problem = boxed(chi=0, start=[{"shape": "ball", "center": [0.8, 0], "radius": 0.5}])
    start, soon = GalerkinSolver(problem).march([0, 1e-3])
    height, x = 20 / (math.pi / 4), [[0.5, 0], [0.95, 0], [1.01, 0]]
    np.testing.assert_allclose(start.density(x), [height, 2 * height, 0])
    np.testing.assert_allclose(soon.density(x), [height, 2 * height, 0], rtol=2e-3)
    for solution in (start, soon):
        cells = solution.sample(20_000, seed=0)
        assert np.abs(cells).max() <= 1 and cells[:, 1].var() == pytest.approx(1 / 16, rel=0.06)
