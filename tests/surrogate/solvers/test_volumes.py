"""The finite volumes against exact solutions. An answer must be within 0.001, and its estimate must not be too low."""

import weakref
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import surrogate
from surrogate import InputError, Problem, Unresolved
from surrogate.solvers import budget, follow
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.mesh import RATIO, RUNG
from surrogate.solvers.volumes.refinement import Plan, Refinement, snapshot

EXAMPLES = Path(__file__).parents[3] / "examples" / "problems"


def system(dim, box=None, boundary="walls", final_time=1, **more):
    domain = {"domain": {"lower": [box[0]] * dim, "upper": [box[1]] * dim, "boundary": boundary}} if box else {}
    return Problem.model_validate({"name": "exact", "dim": dim, "final_time": final_time} | domain | more)


def grid(dim, low, high):
    count = {1: 4000, 2: 150, 3: 40}[dim]
    middles = low + (np.arange(count) + 0.5) * (high - low) / count
    return np.stack(np.meshgrid(*[middles] * dim, indexing="ij"), -1).reshape(-1, dim)


def assert_solves(model, x, exact, t=1, of=None, **parameters):
    error = abs(model.density(x, t, of=of, **parameters) - exact).sum() / exact.sum() / 2
    expected = model.assess(t, **parameters).expected_error
    assert error <= 1.2 * expected + 2e-5 and expected <= 0.001


def gaussian(x, variance):
    return np.exp(-np.square(x).sum(-1) / (2 * variance)) / (2 * np.pi * variance) ** (x.shape[-1] / 2)


@pytest.mark.parametrize("dim", [pytest.param(1, marks=pytest.mark.quick), 2, 3])
def test_a_growing_cloud_spreads_into_free_space(dim):
    cells = {"diffusion": 2, "reaction": "0.7 * n", "start": "exp(-r^2 / 2)"}
    model, x = surrogate.load(system(dim, cells={"n": cells})), grid(dim, -12, 12)
    total = (2 * np.pi) ** (dim / 2) * np.exp(0.7)
    assert_solves(model, x, total * gaussian(x, 5))
    assert model.population(1) == pytest.approx(total, rel=1e-3)
    assert model.sample(40_000, 1, seed=0).var(0) == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("dim", [1, 2])
def test_barenblatts_front_stays_sharp(dim):
    """u_t = div(u grad u) has u = (1 - b r^2 / s^(2 b)  / 2) / s^(dim b), for s = 1 + t and b = 1 / (dim + 2)."""
    b, x = 1 / (dim + 2), grid(dim, -5, 5)
    model = surrogate.load(system(dim, cells={"u": {"diffusion": "u", "start": f"max(0, 1 - {b} * r^2 / 2)"}}))
    exact = np.maximum(1 - b * np.square(x).sum(1) / 2 ** (2 * b) / 2, 0) / 2 ** (dim * b)
    assert_solves(model, x, exact)
    assert model.density(x, 1).min() >= 0


def test_fishers_front_has_its_exact_shape_and_speed():
    """Ablowitz and Zeppetella's wave moves at 5 / sqrt(6). One from a sharp start slows to 2 sqrt(D r)."""
    cells = {"diffusion": 1, "reaction": "u * (1 - u)", "start": "1 / (1 + exp(x / sqrt(6)))^2"}
    model, x = surrogate.load(system(1, (-40, 60), final_time=10, cells={"u": cells})), grid(1, -40, 60)
    assert_solves(model, x, (1 + np.exp((x[:, 0] - 50 / 6**0.5) / 6**0.5)) ** -2, t=10)
    sharp = surrogate.load(system(1, (0, 140), final_time=60, cells={"u": cells | {"start": "exp(-x^2)"}}))
    lag = 1.5 * np.log(60 / 40)  # Bramson's
    assert np.diff(sharp.population([40, 60])) + lag == pytest.approx(2 * 20, rel=0.01)


def test_keller_and_segels_band_travels_unchanged():
    """With chi = 2 mu / s, and food that does not diffuse and is eaten at a steady rate, at the speed 1."""
    cells = {"diffusion": 1, "taxis": {"s": "2 / s"}, "start": "exp(-x) / (1 + exp(-x))^2"}
    food = {"reaction": "-b", "start": "1 / (1 + exp(-x))"}
    model, x = surrogate.load(system(1, (-12, 14), cells={"b": cells}, fields={"s": food})), grid(1, -12, 14)
    level = 1 / (1 + np.exp(1 - x[:, 0]))
    assert_solves(model, x, level * (1 - level))
    assert abs(model.chemical(x, 1) - level).max() < 0.002


def test_a_flow_carries_cells_and_a_field_around_a_periodic_box():
    start, flow = "2 + sin(2 * pi * x) * cos(2 * pi * y)", {"kind": "formula", "A": 1, "velocity": ["0.3", "0.2"]}
    parts = {
        "cells": {"n": {"diffusion": 0.005, "start": start}},
        "fields": {"dye": {"carried": True, "start": start}, "paint": {"start": start}},
    }
    model, x = surrogate.load(system(2, (0, 1), "periodic", flow=flow, **parts)), grid(2, 0, 1)
    still, moved = (np.sin(2 * np.pi * each[:, 0]) * np.cos(2 * np.pi * each[:, 1]) for each in (x, x - [0.3, 0.2]))
    assert_solves(model, x, 2 + moved * np.exp(-8 * np.pi**2 * 0.005))
    assert abs(model.chemical(x, 1, of="dye") - 2 - moved).mean() < 0.003
    assert abs(model.chemical(x, 1, of="paint") - 2 - still).mean() < 0.003
    assert model.population(1) == pytest.approx(2, rel=1e-9)


def test_a_wall_may_hold_a_value_or_let_in_a_flux_that_changes():
    cells = {"diffusion": 1, "boundary": {"x_lower": {"influx": "1 + sin(3 * t)"}}}
    field = {"diffusion": 1, "boundary": {"x_lower": {"value": 5}}}
    model, x = surrogate.load(system(1, (0, 12), cells={"n": cells}, fields={"c": field})), grid(1, 0, 6)
    assert model.population(1) == pytest.approx(1 + (1 - np.cos(3)) / 3, rel=1e-3)
    assert abs(model.chemical(x, 1) - 5 * erfc(x[:, 0] / 2)).mean() < 0.005


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cells_settle_as_boltzmann_says_in_an_instant_field(dim):
    field = {"instant": True, "diffusion": 1, "reaction": "(1 + pi^2) * cos(pi * x) - c"}
    cells = {"diffusion": 1, "taxis": {"c": 1.5}, "start": 1}
    model, x = surrogate.load(system(dim, (0, 1), cells={"n": cells}, fields={"c": field})), grid(dim, 0, 1)
    exact = np.exp(1.5 * np.cos(np.pi * x[:, 0]))
    assert_solves(model, x, exact / exact.mean())
    slopes = -np.pi * np.sin(np.pi * x[:, 0])
    assert abs(model.drift(x, 1)[:, 0] - 1.5 * slopes).mean() < 0.02


def test_stiff_exchange_conserves_the_sum_and_keeps_both_positive():
    moving = {"diffusion": 1, "reaction": "1e6 * (b - 3 * a)", "start": "1 + cos(pi * x)"}
    problem = system(1, (0, 1), cells={"a": moving, "b": {"reaction": "1e6 * (3 * a - b)"}})
    model, x = surrogate.load(problem), grid(1, 0, 1)
    assert_solves(model, x, (1 + np.exp(-(np.pi**2) / 4) * np.cos(np.pi * x[:, 0])) / 4, of="a")
    assert model.population(1, of="a") + model.population(1, of="b") == pytest.approx(1, rel=1e-7)


def test_a_long_chain_of_parts_needs_no_scaling():
    cells = {"a": {"diffusion": 1e-12, "reaction": "-a", "start": "1e9 * (2 + cos(pi * x / 1e-5))"}}
    cells |= {"b": {"diffusion": 1e-12, "reaction": "a - b"}, "c": {"diffusion": 1e-12, "reaction": "b"}}
    fields = {"trace": {"reaction": "1e-17 * (a + b + c)"}, "clock": {"given": "t"}}
    model, x = surrogate.load(system(1, (0, 1e-5), cells=cells, fields=fields)), grid(1, 0, 1e-5)
    wave = np.cos(np.pi * x[:, 0] / 1e-5)
    assert_solves(model, x, 1e9 / np.e * (2 + np.exp(-0.01 * np.pi**2) * wave), of="b")
    exposure = 2 + -np.expm1(-0.01 * np.pi**2) / (0.01 * np.pi**2) * wave
    np.testing.assert_allclose(model.chemical(x, 1, of="trace"), 1e-8 * exposure, rtol=0.004)
    assert model.chemical(x[:1], 0.4, of="clock") == pytest.approx(0.4)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_orders_are_at_least_two_in_space_and_in_time(dim):
    cells = {"diffusion": 0.05, "taxis": {"c": 0.1}, "reaction": "n * (1 - n)", "start": "1 + 0.8 * cos(pi * x)"}
    field = {"diffusion": 0.1, "reaction": "n - c", "start": "2 + cos(pi * x)" + " * cos(pi * y)" * (dim - 1)}
    course = Refinement(Member(system(dim, (0, 1), cells={"n": cells}, fields={"c": field}), {}), 1e-3)
    layout, x = course.verdict(1)[0].layout, grid(dim, 0, 1)

    def run(rungs, tightness):
        march = course._march(Plan(layout, layout.least + RUNG * rungs, tightness))
        return snapshot(march, 1).density(x, "n"), march.work(1)

    coarse, middle, fine = (run(rungs, 14)[0] for rungs in range(3))
    assert np.log(abs(coarse - middle).mean() / abs(middle - fine).mean()) / np.log(RATIO) > 1.9
    (hasty, little), (careful, much) = run(0, 3), run(0, 9)
    assert np.log(abs(hasty - coarse).mean() / abs(careful - coarse).mean()) / np.log(much / little) > 1.8


def test_an_answer_does_not_depend_on_what_was_asked_before():
    problem = Problem.read(EXAMPLES / "followers.toml")
    x, (name, *_), values = grid(1, 0, 120), problem.cells, problem.parameters.typical()
    fresh, used = (follow(problem, values) for _ in range(2))
    for t in (400, 3, 260):
        used.at(t)
    np.testing.assert_array_equal(*(each.at(170)[0].density(x, name) for each in (fresh, used)))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"diffusion": 1, "reaction": "n^2", "start": 2}, r"t = 0\.(5|49)"),
        ({"diffusion": "2 - n", "reaction": "3 * n", "start": "1 + x / 10"}, "diffus"),
        ({"diffusion": 1, "reaction": "-3", "start": 1}, "below 0"),
    ],
)
def test_an_equation_that_has_no_solution_is_refused_with_the_cause(cells, cause):
    model = surrogate.load(system(1, (0, 1), cells={"n": cells}))
    assert model.population(0.1) > 0
    with pytest.raises(InputError, match=cause):
        model.population(1)


def test_a_loose_tolerance_is_not_met_by_meshes_that_are_all_too_coarse_for_a_front():
    problem = Problem.read(EXAMPLES / "expansion.toml")
    values = {"mu": 0.3, "chi": 1.5, "growth": 0.9, "threshold": 0.01, "mu_a": 2, "uptake": 32}
    (rough, accuracy), (fine, _) = (follow(problem, values, aim).at(7) for aim in (0.05, 0.001))
    assert abs(rough.population("bacteria") / fine.population("bacteria") - 1) / 2 < accuracy.error


def test_what_the_budget_cannot_buy_is_refused():
    model = surrogate.load(EXAMPLES / "invasion.toml")
    with pytest.raises(Unresolved, match="budget"), budget.limited(1e6):
        model.population(4, mu=0.00061)


def test_a_course_is_freed_without_the_collector():
    """Its arrays are large, and count for nothing towards a collection."""
    problem = Problem.read(EXAMPLES / "wound.toml")
    course = follow(problem, problem.parameters.typical())
    course.at(problem.final_time)[1].of_slopes("drift")
    watched = weakref.ref(course)
    del course
    assert watched() is None
