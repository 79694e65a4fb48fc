"""Training to a tolerance, and what it tells the user."""

import json
import math
from contextlib import nullcontext, suppress
from functools import partial

import pytest

import surrogate
import training
from surrogate import Problem
from surrogate.accuracy.errors import Errors
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from training import pipeline, verdict
from training.run import pacing, trainer
from training.validation import cases, steering

BRIEF = {"steps": 30, "windows": 2, "sources": 64, "knots": 16, "slices": 2, "compile": False}

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


@pytest.fixture
def disk(problem):
    return lambda **settings: problem(mass=16 * math.pi, flow=None, final_time=0.06, training=BRIEF | settings)


def rounds(path):
    """For each round, the steps of each window."""
    found = {}
    for line in map(json.loads, (path / "metrics.jsonl").read_text().splitlines()):
        found.setdefault(line.get("round", 0), {})[line["window"]] = line["step"]
    return [list(windows.values()) for windows in found.values()]


def scripted(monkeypatch, *errors):
    """Make these the errors of the rounds, and return the weights that each was measured on."""
    measured = []

    def largest_error(model):
        measured.append((model.path / bundle.WEIGHTS).read_bytes())
        return errors[len(measured) - 1]

    monkeypatch.setattr(steering, "largest_error", largest_error)
    return measured


def test_training_goes_on_until_the_error_is_within_the_tolerance(disk, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "training")
    runs, fetch = [], cases.Run.fetch
    monkeypatch.setattr(cases.Run, "fetch", lambda run, *more: runs.append(run) or fetch(run, *more))
    with suppress(training.Inaccurate):
        training.train(disk(), tmp_path / "plain")
    plain = network(tmp_path / "plain")
    model = network(training.train(disk(tolerance=0.01), tmp_path / "model"))
    assert model.manifest.worst_trained_error <= 0.01 < plain.manifest.worst_trained_error
    first, second, *_ = rounds(model.path)
    assert first == [30, 30] and sum(second) == 120 and second[0] != second[1]
    *_, steered, final = runs
    assert set(steered.times) & set(final.times) == {0}
    assert "has the median" in caplog.text


def test_the_best_round_is_kept_when_the_rounds_are_spent(disk, tmp_path, monkeypatch):
    measured, path = scripted(monkeypatch, 0.3, 0.1, 0.2, 0.15), tmp_path / "model"
    with pytest.raises(training.Inaccurate, match="the tolerance, 1e-05, was not reached"):
        training.train(disk(tolerance=1e-5, steps=4), path)
    assert len(measured) == 4 and (path / bundle.WEIGHTS).read_bytes() == measured[1]


def test_minutes_bound_all_the_rounds(disk, tmp_path, monkeypatch):
    steps, descend = [], trainer.descend
    monkeypatch.setattr(trainer, "descend", lambda *step: steps.append(1) or descend(*step))
    monkeypatch.setattr(trainer.Trainer, "_clock", lambda self: 0.4 * len(steps))
    scripted(monkeypatch, 0.3, 0.2, 0.1)
    with pytest.raises(training.Inaccurate):
        training.train(disk(tolerance=1e-5, minutes=1.0), tmp_path / "model")
    assert len(rounds(tmp_path / "model")) == 2 and 140 <= len(steps) <= 155


def test_a_run_resumes_within_a_round(disk, tmp_path, monkeypatch):
    scripted(monkeypatch, 0.3, 0.001, 0.3, 0.001)
    straight = training.train(disk(tolerance=0.05), tmp_path / "straight")
    save = pipeline.State.save

    def save_and_stop(state, path):
        save(state, path)
        if state.round and state.attempt:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pipeline, "CHECKPOINT_SECONDS", 0)
        patch.setattr(pipeline.State, "save", save_and_stop)
        training.train(disk(tolerance=0.05), tmp_path / "resumed")
    resumed = training.train(disk(tolerance=0.05), tmp_path / "resumed", resume=True)
    assert (resumed / bundle.WEIGHTS).read_bytes() == (straight / bundle.WEIGHTS).read_bytes()


def measured(problem, errors):
    """The manifest of a model with these errors, by the share of the final time."""
    times = [0, *(share * problem.final_time for share in errors)]
    table = Errors(reference="radial", times=times, tv=[[0], *([error] for error in errors.values())])
    return Manifest(problem=problem, recipe="default", seed=0, windows=(0, 0.06), noise_dim=4, errors=table)


@pytest.mark.parametrize(
    ("errors", "said"),
    [
        ({0.3: 0.001, 0.6: 0.002, 1: 0.004}, "has the median 0.002, and is at most 0.004"),
        ({0.3: 0.01, 0.6: None, 1: None}, "at 2 of 3 places the reference did not converge"),
    ],
)
def test_the_verdict_is_plain(disk, caplog, errors, said):
    caplog.set_level("INFO", "training")
    verdict.announce(measured(disk(), errors))
    assert said in caplog.text


EARLY = dict.fromkeys([0.7**k for k in range(40, 1, -1)], 0.001)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("tolerance", "errors", "fault"),
    [
        (None, {0.96: 0.01, 1: 0.2}, None),
        (None, {0.9: 0.04, 1: 0.2}, r"above 0.05 in (9|10)% of the trained ranges"),
        (None, EARLY | {1: 0.4}, "of the trained ranges"),  # one place in forty, but not so small a share of the time
        (None, {0.5: None, 1: None}, None),
        (0.3, {0.5: 0.2, 1: 0.3}, None),
        (0.01, {0.5: 0.001, 1: 0.011}, "the tolerance, 0.01, was not reached"),
        (0.01, {0.5: None, 1: None}, "cannot be confirmed"),
    ],
)
def test_a_model_fails_by_its_tolerance_or_else_by_a_twentieth_of_its_ranges(disk, tmp_path, tolerance, errors, fault):
    with pytest.raises(training.Inaccurate, match=f'{fault}.*engine="solver"') if fault else nullcontext():
        verdict.require(measured(disk(tolerance=tolerance), errors), tmp_path)


@pytest.mark.parametrize("name", bundle.shipped())
def test_every_shipped_model_would_pass(name):
    assert verdict.share_beyond(network(name).manifest) <= verdict.SHARE


@pytest.mark.parametrize("name", ["disk", "ball", "shear-long", "two-disks-near", "two-disks-far"])
def test_the_forecast_of_the_windows_left_is_right_to_a_factor_of_2(name):
    """The shipped runs chose their own windows, each of the same number of steps."""
    edges, forecast = (
        network(name).manifest.windows,
        pacing.forecast(Problem.read(bundle.locate(name) / bundle.PROBLEM)),
    )
    for done, edge in enumerate(edges[1:-1], 1):
        assert 0.5 <= (1 + pacing.windows_after(forecast, edge)) / (len(edges) - done) <= 2
