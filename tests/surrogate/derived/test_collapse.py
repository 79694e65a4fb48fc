import math

import numpy as np
import pytest
from scipy import optimize

import surrogate
from surrogate import AccuracyWarning, InputError
from surrogate.derived import collapse
from surrogate.solvers import CoreSolver, RadialSolver


@pytest.fixture(scope="module")
def aggregate():
    return surrogate.load("aggregate")


@pytest.mark.parametrize(("name", "peak"), [("disk", None), ("disk", 50), ("disk", 1e6), ("ball", None), ("ball", 1e5)])
def test_a_radial_model_collapses_when_the_solver_does(name, peak):
    model = surrogate.load(name)
    found, goal = model.collapse_time(peak=peak), peak or 100 * model.mass / {2: math.pi, 3: 4 * math.pi / 3}[model.dim]
    before, after = RadialSolver(model.problem).march([0.997 * found, 1.003 * found])
    assert before.density(np.zeros(model.dim)) < goal < after.density(np.zeros(model.dim))


@pytest.mark.parametrize(
    "values",
    [
        {"A": 0},
        {"A": 0, "chi": 0.76},
        {"A": 70, "chi": 0.97, "width": 1.1},
        {"A": 25, "chi": 0.95, "width": 1.5, "offset": -0.8},
        {"A": 100, "chi": 0.9, "width": 2, "offset": 0.1},
    ],
)
def test_aggregate_collapses_when_the_solver_does(aggregate, values):
    exact = CoreSolver(aggregate.problem, 1.2).collapse_time(**values)
    assert exact < 0.2
    assert aggregate.collapse_time(**values) == pytest.approx(exact, rel=0.015)


def test_at_that_time_the_summary_has_that_peak(aggregate):
    A, peak = np.array([0, 20, 50]), np.array([[30], [1600], [9000]])
    times = aggregate.collapse_time(A, peak=peak, chi=0.95)
    assert times.shape == (3, 3)
    np.testing.assert_allclose(aggregate.summary(times, A, chi=0.95).peak, np.broadcast_to(peak, (3, 3)), rtol=5e-3)
    assert aggregate.collapse_time(20, chi=0.95) == pytest.approx(times[1, 1], rel=1e-3)


def test_no_collapse_is_infinite_and_a_height_already_reached_is_zero(aggregate):
    assert aggregate.collapse_time(A=[100, 0], chi=[1, 0.6], offset=0.6).tolist() == [math.inf] * 2
    assert surrogate.load("colony").collapse_time(A=0) == math.inf
    assert aggregate.collapse_time(A=0, peak=15) == 0
    assert aggregate.collapse_time(A=[]).shape == (0,)


def test_a_height_that_is_passed_only_for_a_moment_is_found(aggregate):
    values = {"A": 100, "chi": 0.8, "width": 1.2, "offset": 0.8}
    top = optimize.minimize_scalar(lambda t: -aggregate.summary(t, **values).peak, bounds=(0, 0.1), method="bounded")
    below, above = aggregate.collapse_time(peak=-top.fun * np.array([0.997, 1.003]), **values)
    assert aggregate.summary(0.2, **values).peak < 16 < -top.fun
    assert 0.7 * top.x < below < top.x and above == math.inf


def test_the_default_height_follows_each_querys_own_start(monkeypatch):
    """Only the product of chi and the mass shapes the cells."""
    monkeypatch.setattr(collapse, "GROWTH", 1.3)
    colony = surrogate.load("colony")
    times = colony.collapse_time(0, chi=[1, 0.5], mass=[8 * math.pi, 16 * math.pi], mu=0.5)
    assert times[0] == pytest.approx(times[1], rel=1e-3)
    assert colony.summary(times[0], 0, mass=8 * math.pi, mu=0.5).peak == pytest.approx(1.3 * 8, rel=3e-3)


def test_a_peak_at_a_wall_counts():
    chamber, values = surrogate.load("chamber"), {"chi": 1, "saturation": 0.04, "decay": 5, "gradient": 4}
    goal = 0.9 * chamber.summary(0.25, **values).peak
    assert goal > chamber.summary(0, **values).peak
    assert chamber.summary(chamber.collapse_time(peak=goal, **values), **values).peak == pytest.approx(goal, rel=5e-3)


def test_every_kind_of_model_answers(general):
    values = general.parameters.typical()
    start = general.summary(0, **values).peak
    assert general.collapse_time(peak=[0.5 * start, 1e9], **values).tolist() == [0, math.inf]


@pytest.mark.parametrize("peak", [0, -1, math.nan, math.inf, "high", [1, None]])
def test_a_height_must_be_a_positive_number(aggregate, peak):
    with pytest.raises(InputError, match="must be a positive, finite density"):
        aggregate.collapse_time(A=0, peak=peak)


def test_other_mistakes_are_named(aggregate):
    with pytest.raises(InputError, match=r"A \(2,\), peak \(3,\)"):
        aggregate.collapse_time(A=[1, 2], peak=[20, 30, 40])
    with pytest.raises(InputError, match="no time"):
        aggregate.collapse_time(A=1, t=0.1)
    with pytest.warns(AccuracyWarning):
        aggregate.within(1).collapse_time(A=5000)
