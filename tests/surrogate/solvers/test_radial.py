import math

import numpy as np
import pytest
from scipy import stats

from surrogate import InputError
from surrogate.solvers import RadialSolver


@pytest.mark.parametrize("name", ["disk", "ball"])
def test_converges_at_second_order_to_the_heat_solution(problem, name):
    case = problem(name, chi=0, mass=1)
    x = RadialSolver(case).solve(0.02).sample(2000, seed=0)
    volume = math.pi if case.dim == 2 else 4 * math.pi / 3
    exact = stats.ncx2.cdf(1 / 0.04, case.dim, (x**2).sum(1) / 0.04) / volume
    resolutions = [1, 2, 4, 8]
    errors = [np.abs(RadialSolver(case, r).solve(0.02).density(x) / exact - 1).mean() / 2 for r in resolutions]
    assert errors[2] < 2e-4
    assert -np.polyfit(np.log(resolutions), np.log(errors), 1)[0] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("name", "central"), [("disk", {0.02: 23.53, 0.06: 102.4, 0.09: 2038}), ("ball", {0.03: 38.82, 0.06: 227.6})]
)
def test_central_densities(problem, name, central):
    case = problem(name, delta=1e-4 if name == "disk" else 1e-3)
    found = [solution.density(np.zeros(case.dim)) for solution in RadialSolver(case).march(central)]
    assert found == pytest.approx(list(central.values()), rel=3e-3)


@pytest.mark.parametrize(("name", "time"), [("disk", 0.0960), ("ball", 0.0718)])
def test_blow_up_times(problem, name, time):
    assert RadialSolver(problem(name), 3).blow_up_time() == pytest.approx(time, abs=1e-4)


def test_no_blow_up_below_the_critical_mass(problem):
    assert RadialSolver(problem("disk", mass="7 pi", final_time=2), 1).blow_up_time() is None


def test_the_regularised_core_swallows_the_disk(problem):
    cells = RadialSolver(problem("disk"), 2).solve(0.12).sample(100_000, seed=0)
    assert np.mean(np.linalg.norm(cells, axis=1) < 0.05) == pytest.approx(0.87, abs=0.006)


def test_the_core_in_3d_is_a_gaussian_held_by_a_linear_force(problem):
    case = problem("ball")
    r = np.linalg.norm(RadialSolver(case, 2).solve(0.09).sample(100_000, seed=0), axis=1)
    core = r[r < case.delta / 2]
    variance = 4 * math.pi * case.delta**3 / (case.mass * len(core) / len(r))
    assert np.mean(core**2) / 3 == pytest.approx(variance, rel=0.02)


def test_refuses_a_problem_that_is_not_radial(problem):
    with pytest.raises(InputError, match="one centre and no flow"):
        RadialSolver(problem("shear"))
