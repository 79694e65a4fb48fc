"""Shaped starts, against closed forms."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from surrogate import InputError, Problem
from surrogate.physics.laws import Site
from surrogate.solvers import GalerkinSolver, RadialSolver
from surrogate.solvers.initial import InitialSolution

SQUARE = {"lower": [-1, -1], "upper": [1, 1]}
X = np.random.default_rng(0).uniform(-1, 1, (200, 2))


@pytest.fixture
def shaped(problem):
    def make(density, **changes):
        return problem(**{"start": [{"shape": "formula", "density": density}], "flow": None} | changes)

    return make


@pytest.mark.parametrize(
    ("dim", "density", "integral"),
    [
        (1, "exp(-abs(x - 3))", 2),
        (2, "exp(-1e4 * r^2)", math.pi / 1e4),
        (2, "exp(-((x - 5)^2 + y^2) / 0.02) + exp(-r^2)", 1.02 * math.pi),
        (2, "8 / (1 + r^2)^2", 8 * math.pi),
        (2, "max(0, 1 - r^2)", math.pi / 2),
        (2, "exp(-r^2 / 1e-6) + exp(-((x - 2)^2 + (y + 1)^2) / 1e-6)", 2e-6 * math.pi),
        (2, "exp(-r^2 / 1e12)", 1e12 * math.pi),
        (2, "(1 + sign(0.21 - abs(x - 0.1))) * (1 + sign(0.13 - abs(y)))", 16 * 0.21 * 0.13),
        (2, "x^2 * y^2 * exp(-r^2 / 1e-6)", 1e-18 * math.pi / 4),
        (3, "exp(-r^2 - x * y)", math.pi**1.5 / math.sqrt(0.75)),
    ],
)
def test_a_formula_is_scaled_to_the_mass(shaped, dim, density, integral):
    own = shaped(density, dim=dim)
    x = np.full((1, dim), 0.001)
    unscaled = own.start[0].shaped_density(own.axes, {}, list(x.T))
    np.testing.assert_allclose(
        own.equation.cells["cells"].start(Site(list(x.T))), own.mass * unscaled / integral, rtol=2e-4
    )


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        ("1", "too much of its mass far out"),
        ("x * exp(-r^2)", r"is negative at \(-"),
        ("exp(r)", "is not finite at"),
        ("0 * r", "is 0 wherever it was tried"),
        ("exp(-k * r)", "'k' is unknown"),
    ],
)
def test_a_formula_that_is_no_density_is_refused(shaped, density, cause):
    with pytest.raises(ValidationError, match=rf"start\[0\].density: .*{cause}"):
        shaped(density)


@pytest.mark.parametrize("density", ["1 / r^2", "1 / abs(x - 0.3)", "1 / sin(7 * x + 1)^2"])
def test_a_formula_with_no_finite_mass_is_refused(shaped, density):
    with pytest.raises(ValidationError, match=r"start\[0\].density: cannot be integrated"):
        shaped(density, domain=SQUARE)


def test_a_member_that_is_no_density_is_named(shaped):
    with pytest.raises(ValidationError, match=r"is negative at .*\(at k = 2\)"):
        shaped("1 + k * x", domain=SQUARE, parameters={"k": {"range": [0, 2], "default": 0}})


def test_the_outline_is_stored_with_the_problem(shaped):
    own = shaped("exp(-20 * ((x - 1)^2 + y^2)) + 3 * exp(-20 * ((x + 1)^2 + y^2))")
    parts = sorted(own.classical.start.components, key=lambda part: part.center)
    np.testing.assert_allclose([part.center for part in parts], [[-1, 0], [1, 0]], atol=0.03)
    np.testing.assert_allclose([part.weight for part in parts], [0.75, 0.25], atol=0.03)
    stored = own.model_dump(mode="json")
    stored["start"][0]["outline"]["margin"] = 7.0
    assert Problem.model_validate(stored).classical.start.margin == 7


def test_an_anisotropic_gaussian_diffuses_along_its_own_axes(problem):
    start = [{"shape": "gaussian", "center": [0.1, -0.2], "sigmas": [0.5, 0.2], "angle": "pi / 6"}]
    along, across = ((X - [0.1, -0.2]) @ axis for axis in ([0.75**0.5, 0.5], [-0.5, 0.75**0.5]))
    solutions = GalerkinSolver(problem(start=start, flow=None, chi=0)).march([0, 0.02])
    for t, solution in zip((0, 0.02), solutions, strict=True):
        a, b = 0.25 + 2 * t, 0.04 + 2 * t
        exact = 10 * np.exp(-(along**2) / (2 * a) - across**2 / (2 * b)) / (2 * math.pi * math.sqrt(a * b))
        np.testing.assert_allclose(solution.density(X), exact, atol=2e-3)


def test_the_critical_state_stays(shaped):
    own = shaped("8 / (1 + r^2)^2", mass="8 pi", final_time=1)
    exact = 8 / (1 + np.square(X).sum(1)) ** 2
    np.testing.assert_allclose(RadialSolver(own).solve(1).density(X), exact, rtol=3e-3)


def test_a_ripple_on_an_interval_grows_as_linear_theory_says(shaped):
    own = shaped(
        "1 + 1e-3 * cos(pi * x)", dim=1, domain={"lower": [0], "upper": [1]}, mass=1, chi=14, decay=1, final_time=0.2
    )
    left, right = GalerkinSolver(own).solve(0.2).density([[0.0], [1.0]])
    rate = math.pi**2 * (14 / (math.pi**2 + 1) - 1)
    assert (left - right) / 2 == pytest.approx(1e-3 * math.exp(0.2 * rate), rel=2e-3)


@pytest.fixture
def observed(tmp_path):
    """Reads a problem whose start is some cells."""

    def read(x, more=""):
        np.savetxt(tmp_path / "cells.csv", x, delimiter=",", header="x,y", comments="")
        start = '[[start]]\nshape = "cells"\nfile = "cells.csv"'
        (tmp_path / "problem.toml").write_text(f"dim = 2\nmass = 1\nfinal_time = 1\n{more}\n{start}")
        return Problem.read(tmp_path / "problem.toml")

    return read


def test_cells_give_the_density_that_they_were_drawn_from_and_it_needs_their_file_no_more(problem, observed, tmp_path):
    start = [
        {"shape": "gaussian", "center": [0.9, -0.8], "sigma": 0.2},
        {"shape": "gaussian", "center": [-0.3, 0.3], "sigmas": [0.3, 0.1], "angle": 1},
    ]
    truth = InitialSolution(problem(start=start, domain=SQUARE, flow=None, mass=1))
    fitted = observed(truth.sample(3000, 0), "domain = { lower = [-1, -1], upper = [1, 1] }")
    x = truth.sample(2000, 1)
    assert len(fitted.start[0].fitted) == 2
    assert np.abs(InitialSolution(fitted).density(x) / truth.density(x) - 1).mean() / 2 < 0.04
    (tmp_path / "cells.csv").unlink()
    assert Problem.model_validate_json(fitted.model_dump_json()) == fitted


def test_cells_that_give_no_density_are_refused(observed):
    with pytest.raises(InputError, match=r"start\[0\].file: a density needs 20 cells .* has 5"):
        observed(X[:5])
    with pytest.raises(InputError, match=r"\d+ of the 200 cells .* lie beyond a wall"):
        observed(X, "domain = { lower = [0, -1], upper = [1, 1] }")
