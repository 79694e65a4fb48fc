"""Unlike problems, trained from scratch and briefly: each reaches a real accuracy, and is honest about its error."""

import json
import math
import tomllib
from functools import cache, partial

import numpy as np
import pytest
import torch

import surrogate
import training
from benchmarks import calibration, gallery
from surrogate import Problem
from training import losses
from training.recipe import resolve
from training.teaching import survey
from training.validation import schedule

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


def stated(name, **settings):
    return tomllib.loads((gallery.PROBLEMS / f"{name}.toml").read_text()) | {"training": settings}


JET_3D = {
    "dim": 3,
    "mass": 40,
    "final_time": 0.02,
    "start": [{"shape": "ball", "center": [0, 0, 0], "radius": 1}],
    "flow": {"kind": "shear", "A": 30},
    "training": {"windows": 1, "steps": 300, "warps": 12, "couplings": 3, "knots": 16, "targets": 128, "sources": 512},
}
# Each with the largest error that it may have
BRIEF = {
    "ripple": (stated("ripple", steps=2000) | {"final_time": 1}, 0.02),
    "corner": (stated("corner", steps=1000), 0.02),
    "spreading": (stated("spreading", steps=150) | {"mass": "6 pi"}, 0.02),
    "jet-3d": (JET_3D, 0.02),
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    @cache
    def model(name):
        problem = Problem.model_validate(BRIEF[name][0] | {"name": name})
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(schedule.RUNS, ("galerkin", 1), 24)
            return network(training.train(problem, tmp_path_factory.mktemp("gallery") / name))

    return model


def loss(problem, window):
    objective = losses.objective(problem, resolve(problem, "default"), window, None)
    return objective(objective.draw(0, lambda _: torch.Generator().manual_seed(1))).item()


@pytest.mark.parametrize("path", sorted(gallery.PROBLEMS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_can_be_trained(path, tmp_path, unmeasured, monkeypatch):
    """A few small steps, with the example's own layers and loss, lower that loss and end in a bundle that answers."""
    problem = Problem.read(path)
    few = {"steps": 120, "runs": 3} if problem.is_system else {"steps": 12, "windows": 1, "slices": 4}
    few |= {"compile": False, "tolerance": None, "minutes": None}
    problem = problem.model_copy(update={"training": problem.training.model_copy(update=few)})
    if problem.is_system:
        problem = problem.with_number(("final_time",), problem.final_time / 8)
        monkeypatch.setattr(survey, "MEMBERS", dict.fromkeys(survey.MEMBERS, 2))
    folder = training.train(problem, tmp_path / "model")
    if problem.is_system:
        lines = map(json.loads, (folder / "metrics.jsonl").read_text().splitlines())
        before, *_, after = (line["loss"] for line in lines if line["part"] in list(problem.cells)[:1])
    else:
        (window,) = training.load(folder).windows
        after = loss(problem, window)
        window.network.output.data.zero_()
        before = loss(problem, window)
    assert after < before
    model = network(folder).part(next(iter(problem.equation.cells)))
    query = {"t": problem.final_time, **problem.parameters.typical()}
    assert (model.density(model.sample(100, seed=0, **query), **query) > 0).all()


@pytest.mark.parametrize("name", BRIEF)
def test_a_short_training_is_accurate(trained, name):
    assert trained(name).manifest.worst_trained_error <= BRIEF[name][1]


@pytest.mark.parametrize("name", ["ripple", "corner", "spreading"])
def test_the_expected_error_is_safe_in_every_decade_of_time(trained, name):
    found = calibration.trials(trained(name), "early", runs=4, seed=1, workers=1)
    true, expected = np.transpose([(each.true[0], each.expected[0]) for each in found])
    assert np.isfinite(true).sum() >= 6
    assert not (true > 1.5 * expected + 0.001).any()


@pytest.mark.parametrize("chi", [8.5, 12, 15])
def test_the_ripple_grows_as_linear_theory_says(trained, chi):
    x = (np.arange(200) + 0.5) / 200
    first, later = (trained("ripple").density(x[:, None], [0, 0.3], chi=chi) * np.cos(math.pi * x)).mean(1)
    assert math.log(later / first) / 0.3 == pytest.approx(math.pi**2 * (chi / (math.pi**2 + 1) - 1), abs=0.4)


def test_spreading_keeps_the_virial_law_and_never_blows_up(trained):
    model, times = trained("spreading"), np.array([0.03, 1, 100])
    squares = np.trace(model.summary(times).covariance, axis1=1, axis2=2)
    np.testing.assert_allclose(squares, 0.5 + 4 * (1 - 6 / 8) * times, rtol=0.03)
    assert not any(each.warnings for each in model.assess(times))
