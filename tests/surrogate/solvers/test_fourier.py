import math

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

from surrogate import InputError
from surrogate.solvers import FourierSolver, RadialSolver, Unresolved, solve
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.grid import EvenAxis, FourierGrid
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.stepper import Stepper
from training.velocity import velocity_field

GAUSSIAN = {"shape": "gaussian", "center": [0.5, -0.2], "sigma": 0.4}


@velocity_field("couette")
def couette(x):
    return torch.stack([x[..., 1], torch.zeros_like(x[..., 1])], -1)


@velocity_field("rotation")
def rotation(x):
    return torch.stack([-x[..., 1], x[..., 0]], -1)


@velocity_field("sine")
def sine(x):
    return torch.stack([torch.sin(3 * x[..., 1]), torch.zeros_like(x[..., 1])], -1)


def mean(solution, function):
    """The integral of rho f(x, y) over that of rho."""
    x, y = np.meshgrid(*(axis.nodes for axis in solution.grid.axes))
    return np.average(function(x, y), weights=solution.grid.values(solution.rows))


def tv(solution, density):
    x = solution.sample(2000, seed=0)
    return np.abs(1 - density(x) / solution.density(x)).mean() / 2


def test_diffusion_alone_gives_the_heat_solution(problem):
    times = [0.002, 0.01, 0.1]
    for t, solution in zip(times, FourierSolver(problem("disk", chi=0, mu=0.5)).march(times), strict=True):
        assert tv(solution, lambda x, t=t: 16 * special.chndtr(1 / t, 2, (x**2).sum(1) / t)) < 1e-5


@pytest.mark.parametrize(
    ("name", "start", "rate"), [("disk", 0.5, -4), ("two-disks-near", 0.445, -3), ("two-disks-far", 2.5, -8)]
)
def test_variance_follows_the_virial_identity(problem, name, start, rate):
    solution = FourierSolver(problem(name)).solve(0.06)
    cx, cy = problem(name).classical.start.centroid
    assert mean(solution, lambda x, y: (x - cx) ** 2 + (y - cy) ** 2) == pytest.approx(start + rate * 0.06, abs=1e-4)


def test_central_density_of_the_disk(problem):
    found = [solution.density([0, 0]) for solution in FourierSolver(problem("disk")).march([0, 0.02, 0.06])]
    assert found == pytest.approx([16, 23.53, 102.4], rel=5e-4)


@pytest.mark.parametrize("A", [100, 1000])
def test_the_shear_carries_the_mean_and_keeps_the_mass(problem, A):
    times = np.linspace(0.004, 0.02, 9)
    solutions = list(FourierSolver(problem("shear")).march(times, A))
    speeds = [A * mean(solution, lambda x, y: np.exp(-(y**2))) for solution in solutions]
    first, last = (mean(solutions[i], lambda x, y: x) for i in (0, -1))
    assert last - first == pytest.approx(integrate.simpson(speeds, x=times), rel=1e-4)
    grid = solutions[-1].grid
    mass = solutions[-1].unit * grid.values(solutions[-1].rows).sum() * grid.volume
    assert mass == pytest.approx(16 * math.pi, rel=1e-4)


def test_a_users_linear_shear_keeps_a_gaussian(problem):
    A, t, v = 30, 0.05, 0.4**2
    case = problem("disk", chi=0, mass=1, start=[GAUSSIAN], flow={"kind": "couette", "A": A})
    xy = A * (v * t + t**2)
    covariance = [[v + 2 * t + A**2 * (v * t**2 + 2 * t**3 / 3), xy], [xy, v + 2 * t]]
    assert tv(solve(case, t), stats.multivariate_normal([0.5 - 0.2 * A * t, -0.2], covariance).pdf) < 1e-5


def test_a_rotation_turns_the_solution(problem):
    turned = solve(problem("two-disks-near", flow={"kind": "rotation", "A": math.pi / 2 / 0.03}), 0.03)
    still = solve(problem("two-disks-near"), 0.03)
    assert tv(turned, lambda x: still.density(x @ [[0, -1], [1, 0]])) < 1e-4


def test_exact_and_stepped_advection_agree(problem):
    exact = solve(problem("shear", flow={"kind": "kolmogorov", "wavenumber": 3, "A": 40}), 0.02)
    stepped = solve(problem("shear", flow={"kind": "sine", "A": 40}), 0.02)
    assert tv(exact, stepped.density) < 1e-4


@pytest.mark.parametrize(
    ("name", "delta", "decay"),
    [
        ("disk", 1e-3, 0),
        ("disk", 0.1, 0),
        ("disk", 2.0, 0),
        ("disk", 0.1, 30),
        ("ball", 1e-3, 0),
        ("ball", 0.1, 5),
    ],
)
def test_agrees_with_the_radial_solver(problem, name, delta, decay):
    center = [0.5, -0.2, 0.1][: problem(name).dim]
    start = [GAUSSIAN | {"center": center}, {"shape": "ball", "center": center, "radius": 0.8, "weight": 2}]
    case = problem(name, delta=delta, decay=decay, mu=0.7, chi=0.6 if name == "disk" else 0.2, start=start)
    fourier = FourierSolver(case, 2 if name == "disk" else 1.5).solve(0.04)
    assert tv(fourier, RadialSolver(case).solve(0.04).density) < 2e-4


def test_in_3d_a_turned_flow_gives_the_turned_solution(problem):
    """A built-in flow is split off exactly, and a user's is stepped."""
    velocity_field("upwards")(lambda x: torch.eye(3)[2] * torch.exp(-((x[..., :1] - 0.4) ** 2 + x[..., 1:2] ** 2)))
    exact = FourierSolver(problem("ball", flow={"kind": "shear", "A": 20, "offset": 0.4}), 1.2).solve(0.03)
    stepped = FourierSolver(problem("ball", flow={"kind": "upwards", "A": 20}), 1.3).solve(0.03)
    assert tv(exact, lambda x: stepped.density(x[:, [1, 2, 0]])) < 3e-4


@pytest.mark.parametrize(
    ("mass", "mu", "A", "axis", "steps"),
    [(1, 1, 300, EvenAxis(-4, 0.1, 200), 2), (20, 0.1, 0, EvenAxis(-3, 0.06, 120), 4)],
)
def test_time_steps_approach_fourth_order(problem, mass, mu, A, axis, steps):
    """Shear and attraction in turn, each strong enough to lift the error above float32 rounding."""
    case = problem("shear", start=[GAUSSIAN], mass=mass, mu=mu).at({"A": A})
    grid = FourierGrid([axis, axis])
    stepper = Stepper(case, Ambient(case), grid, unit=1.0)

    def run(steps):
        rows = grid.from_transform(InitialSolution(case).transform(grid.k) / grid.volume)
        for _ in range(steps):
            density = grid.values(rows)
            rows = stepper.step(rows, density * stepper.drift(density), 0.04 / steps)
        return grid.values(rows)

    coarse, middle, fine = run(steps), run(2 * steps), run(4 * steps)
    assert math.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max()) == pytest.approx(4, abs=0.5)


def test_the_error_falls_faster_than_the_cube_of_the_resolution(problem):
    best = FourierSolver(problem("shear"), 4).solve(0.02, 100)
    coarse, fine = (tv(best, FourierSolver(problem("shear"), r).solve(0.02, 100).density) for r in (1, 2))
    assert fine < 1e-5 and math.log2(coarse / fine) > 3


def test_cells_follow_the_density(problem):
    solution = solve(problem("shear"), 0.02, 100)
    cells = solution.sample(200_000, seed=1)
    for function in (lambda x, y: x, lambda x, y: y, lambda x, y: y**2, lambda x, y: np.cos(3 * x + 2 * y)):
        values = function(*cells.T)
        assert abs(values.mean() - mean(solution, function)) < 4 * stats.sem(values)
    assert np.array_equal(solution.sample(10, seed=2), solution.sample(10, seed=2))
    assert solution.sample(0).shape == (0, 2)
    assert solution.density([[[1e30, 0], [0, -50]]]).tolist() == [[0, 0]]


def test_blow_up_is_told_from_a_want_of_room(problem):
    with pytest.raises(Unresolved, match="blows up") as caught:
        FourierSolver(problem("disk"), 1.4, max_nodes=2**17).solve(0.12)
    assert caught.value.blow_up_time == pytest.approx(0.096, abs=0.002)
    for limit in ({"max_nodes": 1000}, {"max_work": 50_000}):
        with pytest.raises(Unresolved, match="more than") as caught:
            FourierSolver(problem("shear"), **limit).solve(0.02, 1000)
        assert caught.value.blow_up_time is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: FourierSolver(p("shear"), resolution=0), "resolution = 0"),
        (lambda p: FourierSolver(p("shear")).march([0.02, 0.01], 1), "increasing"),
        (lambda p: solve(p("shear"), math.nan, 1), "t = nan"),
        (lambda p: solve(p("shear"), 0.01), "needs an amplitude"),
        (lambda p: solve(p("shear"), 0.01, math.inf), "A = inf"),
        (lambda p: solve(p("disk"), 0.01, 1), "takes no A"),
        (lambda p: solve(p("shear"), 0.01, 1).density([1, 2, 3]), "shape"),
        (lambda p: solve(p("shear"), 0.01, 1).sample(-1), "n = -1"),
        (lambda p: solve(p("shear"), 0.01, 1, chi=1), "takes no 'chi'"),
        (lambda p: solve(p("disk", mu=[1, 2]), 0.01), "needs .* mu"),
        (lambda p: solve(p("disk", mu=[1, 2]), 0.01, mu=0), "mu = 0"),
        (lambda p: solve(p("shear"), 0.01, [1, 2]), "A must be one number"),
    ],
)
def test_bad_input_is_named(problem, call, message):
    with pytest.raises(InputError, match=message):
        call(problem)
