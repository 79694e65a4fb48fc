"""The default recipe on problems that collapse."""

import logging
import math
from functools import partial

import numpy as np
import pytest

import surrogate
import training
from surrogate import Problem
from surrogate.bundles import bundle
from surrogate.solvers import CoreSolver
from training import publication
from training.recipe import resolve
from training.validation.distance import around_core, summit

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


@pytest.fixture(autouse=True)
def _unmeasured(monkeypatch):
    monkeypatch.setattr(publication, "measure", lambda *_: None)


def test_a_short_training_follows_a_core_long_after_it_has_formed(tmp_path):
    """In micrometres and seconds. In one window, the core would swallow the cells that the flow tears off."""
    start, flow = (
        [{"shape": "gaussian", "center": [10, 5], "sigma": 15}],
        {"kind": "kolmogorov", "A": 3, "wavenumber": 0.03},
    )
    physics = {"mass": 700, "mu": 5, "chi": 0.4, "decay": 1e-3, "delta": 1, "final_time": 50}
    problem = Problem(name="spot", dim=2, start=start, flow=flow, training={"steps": 800, "slices": 16}, **physics)
    model, solver = network(training.train(problem, tmp_path / "spot")), CoreSolver(problem, 1)
    truth = solver.solve(50)
    x = truth.sample(2000, seed=0)
    place = summit(truth.density, x[truth.density(x).argmax()], x)
    shape, shift = around_core(truth.density(x), lambda y: model.density(y, 50), x, place)
    assert truth.density(place) > 200 * model.summary(0).peak
    assert shape < 0.08 and shift < 0.02 * math.dist(place, [10, 5])
    assert model.collapse_time() == pytest.approx(solver.collapse_time(), rel=0.03)


@pytest.mark.parametrize("name", sorted({*bundle.shipped()} - {"expansion", "invasion"}))
def test_only_a_core_that_can_move_gets_the_layers_for_it(name):
    problem = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM)
    assert bool(resolve(problem, "default").design.collapse) == (name == "aggregate")


def test_a_model_that_is_extended_into_a_collapse_keeps_its_recipe_and_says_so(problem, small, tmp_path, caplog):
    settings, physics = small | {"windows": 1, "steps": 2}, {"mass": "16 pi", "delta": 0.02}
    base = training.train(problem(training=settings, **physics), tmp_path / "early")
    later = problem(training=settings | {"windows": 2}, final_time=0.12, **physics)
    with caplog.at_level(logging.WARNING):
        model = training.load(training.train(later, tmp_path / "late", base=base))
    assert "no layers for a moving core" in caplog.text
    assert not model.design.collapse and resolve(later, "default", model.design).clip is None


def test_a_collapsing_model_is_extended_over_wider_ranges(problem, small, tmp_path):
    """Two steps at this learning rate leave the wider model where its guide is."""
    settings = small | {"windows": 1, "steps": 20, "couplings": 1, "warps": 0, "radial": True}
    physics = {"mass": 600, "delta": 0.03}
    base = training.train(problem(training=settings, **physics), tmp_path / "narrow")
    flow = {"kind": "shear", "A": [0, 20]}
    wider = problem(training=settings | {"steps": 2, "learning_rate": 1e-12}, flow=flow, **physics)
    models = [network(path) for path in (base, training.train(wider, tmp_path / "wide", base=base))]
    np.testing.assert_allclose(*(model.sample(50, 0.02, 8, seed=0) for model in models), atol=1e-4)
