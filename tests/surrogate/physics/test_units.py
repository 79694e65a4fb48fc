"""A problem in other units has the same answer, in those units."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import surrogate
from surrogate import Problem

POWERS = st.integers(-9, 9)
POINTS = np.array([[0.1, 0.2], [0.7, -0.3], [-0.2, 0.9]])


def colony(L, T, N):
    """L, T and N are what a length, a time and a number of cells are multiplied by."""
    start = [{"shape": "ball", "center": [0, 0], "radius": L}]
    return {"dim": 2, "mass": 20 * N, "mu": L * L / T, "chi": L * L / T / N, "decay": 2 / L**2, "start": start}


def spots(L, T, N):
    density = f"exp(-r^2 / {0.3 * L * L}) + exp(-((x - {1.5 * L})^2 + y^2) / {0.3 * L * L})"
    return {"dim": 2, "mass": N, "mu": L * L / T, "chi": 0, "start": [{"shape": "formula", "density": density}]}


def channel(L, T, N):
    return {
        "dim": 1,
        "domain": {"lower": [-L], "upper": [L]},
        "mass": 3 * N,
        "mu": L * L / T,
        "chi": L / T / N,
        "epsilon": 0.5 * T / L**2,
        "saturation": 0.1 / (N * L),
        "chemical": {"imposed": f"{N * L} / (1 + exp(-4 * x / {L}))"},
        "start": [{"shape": "uniform"}],
    }


def feeding(L, T, N):
    """Its food is measured in 1 / N."""
    cells = {
        "diffusion": 0.2 * L * L / T,
        "taxis": {"food": f"{L * L / T} / (food + {0.1 / N})"},
        "reaction": f"{N / T} * food * cells",
        "start": f"{N / L**2} * exp(-2 * r^2 / {L * L})",
    }
    food = {"diffusion": L * L / T, "reaction": f"-{20 * L * L / N / T} * cells * food", "start": 1 / N}
    return {"dim": 2, "cells": {"cells": cells}, "fields": {"food": food}}


def scaled(make, powers):
    L, T, N = 10.0 ** np.array(powers)
    return Problem(name="scaled", final_time=0.05 * T, **make(*map(float, (L, T, N)))), L, T, N


@pytest.mark.quick
@settings(derandomize=True, max_examples=12, database=None, deadline=None)
@given(POWERS, POWERS, POWERS)
def test_what_reading_fills_in_has_the_units_of_the_problem(length, time, number):
    for make in (colony, spots):
        plain = scaled(make, (0, 0, 0))[0]
        problem, L, T, _ = scaled(make, (length, time, number))
        assert problem.delta == pytest.approx(plain.delta * L, rel=1e-4, abs=0)
        assert problem.classical.size == pytest.approx(plain.classical.size * L, rel=1e-4, abs=0)
        assert problem.classical.time_scale == pytest.approx(plain.classical.time_scale * T, rel=1e-4, abs=0)
        densities = [each.classical.start.density(list(POINTS.T * unit)) for each, unit in ((problem, L), (plain, 1))]
        np.testing.assert_allclose(densities[0] * L**2, densities[1], rtol=1e-6)


@pytest.mark.parametrize("make", [colony, spots, channel, feeding])
def test_the_solver_gives_the_scaled_answer(make):
    def density(powers):
        problem, L, _, N = scaled(make, powers)
        x = POINTS[:, : problem.dim] * L
        return surrogate.load(problem).density(x, problem.final_time) * L**problem.dim / N

    plain = density((0, 0, 0))

    @settings(derandomize=True, max_examples=3, database=None, deadline=None)
    @given(st.tuples(POWERS, POWERS, POWERS).filter(any))
    @example((-9, 9, 9))
    @example((9, -9, -9))
    def holds(powers):
        np.testing.assert_allclose(density(powers), plain, rtol=1e-3)

    holds()


@pytest.mark.parametrize(
    ("radius", "stated", "delta"),
    [(1, {}, 1e-3), (25.4, {}, 0.0254), (0.5, {"format": 3}, 1e-3), (0.5e-4, {"format": 1}, 1e-7)],
)
def test_the_default_delta_follows_the_start(problem, radius, stated, delta):
    assert problem(start=[{"shape": "ball", "center": [0, 0], "radius": radius}], **stated).delta == delta


def test_a_stored_run_keeps_what_reading_filled_in_for_it(problem):
    start = [{"shape": "formula", "density": "exp(-r^2 / 400)"}]
    fields = problem(start=start, delta=0.001).model_dump(mode="json")
    fields["start"][0]["outline"]["margin"] = 7.0
    stored = Problem.model_validate(fields)
    assert problem(start=start) != stored
    assert problem(start=start).continuing(stored) == stored
    assert problem(start=start, delta=0.5).continuing(stored).delta == 0.5
    other = problem(start=[{"shape": "formula", "density": "exp(-r^2)"}])
    assert other.continuing(stored).start == other.start
