import math

import numpy as np
import pytest
from scipy import optimize, special

from surrogate import InputError
from surrogate.solvers import CoreSolver, FourierSolver, RadialSolver, Unresolved, reference
from surrogate.solvers.core import collapses
from surrogate.solvers.core.axis import Crowd, StretchedAxis, Stretching
from training.validation import distance

JET = {"A": 30, "width": 1.2, "offset": 0.3}


def tv(truth, other, shift=0.0):
    x = truth.sample(3000, seed=0)
    return distance.between_densities(truth.density(x), other.density(x + shift))


def summit(solution):
    cells = solution.sample(1000, seed=0)
    return distance.summit(solution.density, cells[solution.density(cells).argmax()], cells)


def test_a_stretched_axis_differentiates_a_narrow_and_a_wide_bump_at_once():
    axis = StretchedAxis(Stretching([Crowd(1.0, 0.02, 0.003)], Crowd(0.0, 5.0, 0.3)), -8, 8)
    x, modes = axis.nodes, axis.modes
    narrow, wide = np.exp(-(((x - 1) / 0.02) ** 2)), np.exp(-((x / 1.5) ** 2))
    exact = -2 * (x - 1) / 0.02**2 * narrow - 2 * x / 1.5**2 * wide
    assert axis.n < 150
    np.testing.assert_allclose(modes.slopes @ (modes.values.T @ ((narrow + wide) * axis.weights)), exact, atol=2e-3)
    np.testing.assert_allclose(axis.index(x), np.arange(axis.n), atol=1e-9)


def test_diffusion_alone_gives_the_heat_solution(problem):
    times = [0.01, 0.1]
    for t, solution in zip(times, CoreSolver(problem("disk", chi=0, mu=0.5)).march(times), strict=True):
        x = solution.sample(2000, seed=0)
        assert distance.between_densities(solution.density(x), 16 * special.chndtr(1 / t, 2, (x**2).sum(1) / t)) < 3e-4


@pytest.mark.parametrize("changes", [{}, {"decay": 3, "mu": 0.6, "secretion": 1.1}])
def test_without_a_flow_it_is_the_radial_solver_through_collapse(problem, changes):
    disk, times = problem("disk", delta=0.02, final_time=0.2, **changes), [0.05, 0.095, 0.105, 0.2]
    pairs = list(zip(RadialSolver(disk, 6).march(times), CoreSolver(disk, 1.4).march(times), strict=True))
    assert max(tv(*pair) for pair in pairs) < 2e-3
    assert pairs[-1][1].density([0, 0]) == pytest.approx(pairs[-1][0].density([0, 0]), rel=2e-3)
    assert pairs[-1][1].density([0, 0]) > 50_000


def test_so_it_is_in_3d(problem):
    ball = problem("ball", delta=0.1, final_time=0.12)
    truth, found = RadialSolver(ball).solve(0.12), CoreSolver(ball, 0.8).solve(0.12)
    assert truth.density([0, 0, 0]) > 1800
    assert tv(truth, found) < 0.01


def test_a_flow_that_is_the_same_everywhere_only_carries_the_core(problem):
    still = problem("disk", delta=0.02, final_time=0.15)
    moving = problem("disk", delta=0.02, final_time=0.15, flow={"kind": "formula", "A": 20, "velocity": ["4", "-3"]})
    assert tv(RadialSolver(still).solve(0.15), CoreSolver(moving, 1.3).solve(0.15), shift=[12, -9]) < 3e-3


def test_before_collapse_it_is_the_fourier_solver(problem):
    family, values = problem("aggregate"), {"A": 100, "width": 0.7, "offset": 1}
    x = np.stack(np.meshgrid(np.linspace(-6, 6, 400), np.linspace(-3, 3, 200)), axis=-1)
    truth, found = (each.solve(0.06, **values).density(x) for each in (FourierSolver(family, 1.5), CoreSolver(family)))
    assert np.abs(found - truth).sum() / (2 * truth.sum()) < 2e-4


def test_it_converges_in_the_shape_and_the_place_of_a_moving_core(problem):
    *coarse, fine = (CoreSolver(problem("aggregate"), each).solve(0.14, **JET) for each in (0.7, 1, 1.3, 1.8))
    place, cells = summit(fine), fine.sample(3000, seed=0)
    shapes, shifts = np.transpose(
        [distance.around_core(fine.density(cells), each.density, cells, place) for each in coarse]
    )
    assert fine.density(place) > 10_000 and place[0] > 3
    assert shapes[0] > 4 * shapes[1] > 16 * shapes[2] and shapes[2] < 5e-4
    assert shifts[2] < 2e-4


def test_it_follows_two_cores(problem):
    """Each lies at the other's image, and the virial law of their centres' distance r is dr^2/dt = -chi mass / pi."""
    start = [{"shape": "gaussian", "center": [side * 1.5, side * 0.5], "sigma": 0.15} for side in (-1, 1)]
    pair = problem("disk", start=start, mass=120, delta=0.03, final_time=0.03)
    solution = CoreSolver(pair, 1.1).solve(0.03)
    place = summit(solution)
    assert solution.density(-place) == pytest.approx(solution.density(place), rel=0.01)
    assert solution.density(place) > 20_000
    assert 4 * place @ place == pytest.approx(10 - 120 / math.pi * 0.03, rel=2e-3)


@pytest.mark.parametrize("peak", [None, 40])
def test_the_time_of_collapse_is_the_radial_solvers(problem, peak):
    disk = problem("disk", delta=0.02, chi=0.8, final_time=0.2)
    times = np.linspace(0.02, 0.16, 141)
    logs = np.log([each.density([0, 0]) for each in RadialSolver(disk).march(times)])
    exact = optimize.brentq(lambda t: np.interp(t, times, logs) - math.log(peak or 1600), 0.02, 0.16)
    assert CoreSolver(disk).collapse_time(peak=peak) == pytest.approx(exact, rel=2e-3)


def test_a_fast_jet_prevents_collapse(problem):
    solver = CoreSolver(problem("aggregate"), 1)
    assert solver.collapse_time(A=100, offset=0.5) == math.inf
    assert solver.collapse_time(A=100, peak=10) == 0


def test_times_that_all_but_coincide_do_no_harm(problem):
    solver, times = CoreSolver(problem("aggregate"), 1), [0.05, math.nextafter(0.05, 1), 0.05 + 1e-12, 0.075, 0.1]
    *_, last = solver.march(times, **JET)
    assert tv(solver.solve(0.1, **JET), last) < 1e-3


def test_running_out_of_work_in_a_collapse_tells_its_time(problem):
    with pytest.raises(Unresolved, match="blows up") as caught:
        CoreSolver(problem("disk"), 1, max_work=10**6).solve(0.12)
    assert caught.value.blow_up_time == pytest.approx(0.096, abs=0.001)
    with pytest.raises(Unresolved, match="more than 100 nodes") as caught:
        CoreSolver(problem("disk"), max_nodes=100).solve(0.12)
    assert caught.value.blow_up_time is None


def test_it_refuses_a_shaped_start(problem):
    with pytest.raises(InputError, match="the core solver cannot represent"):
        CoreSolver(problem("disk", start=[{"shape": "formula", "density": "exp(-r^2)"}]))


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("aggregate", {}, True),
        ("aggregate", {"final_time": 0.08}, False),
        ("aggregate", {"decay": [0, 50]}, True),
        ("aggregate", {"decay": 50}, False),
        ("aggregate", {"mass": "7.9 pi", "final_time": 5}, False),
        ("aggregate", {"flow": {"kind": "shear", "A": [90, 100], "offset": 0.7}}, False),
        ("aggregate", {"flow": {"kind": "shear", "A": [40, 50], "offset": [-1, 1]}}, True),  # only in the middle
        *((name, {}, False) for name in ("colony", "colony-3d", "shear-long", "two-disks-near", "two-disks-far")),
    ],
)
def test_only_a_problem_that_collapses_gets_this_solver(problem, name, changes, expected):
    assert collapses(problem(name, **changes)) == expected
    assert reference(problem(name, **changes)) == ("core" if expected else "fourier")
