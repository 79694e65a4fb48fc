"""Systems, which the solver teaches."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

import surrogate
import training
from surrogate import InputError, Problem
from surrogate.bundles import bundle
from training.pipeline import CHECKPOINT
from training.teaching import course
from training.verdict import Inaccurate

FROZEN = Path(__file__).parents[1] / "frozen"
PAIR = FROZEN / "system-4" / bundle.PROBLEM
BRIEF = {"runs": 16, "steps": 300, "width": 16, "depth": 2, "modes": 8, "knots": 12}


def spreading(dim, center="0", **changes):
    """A Gaussian that spreads and grows. It is radial unless its `center` along x is moved between walls."""
    square = " + ".join([f"(x - {center})^2", "y^2", "z^2"][:dim])
    cells = {"diffusion": "mu", "reaction": "growth * n", "start": f"exp(-({square}) / 2)"}
    fields = {"name": "spreading", "dim": dim, "final_time": 1, "parameters": {"mu": [0.2, 0.5], "growth": [0, 1]}}
    return Problem.model_validate(fields | {"cells": {"n": cells}, "training": BRIEF} | changes)


@pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
@pytest.mark.parametrize(
    ("dim", "changes"),
    [(3, {}), (2, {"center": "0.5", "domain": {"lower": [-5, -5], "upper": [6, 5]}})],
    ids=["radial", "plane"],
)
def test_a_network_learns_the_exact_solution_and_samples_its_own_density(unmeasured, tmp_path, dim, changes):
    problem = spreading(dim, **changes, training=BRIEF | {"steps": 800, "knots": 24})
    model = surrogate.load(training.train(problem, tmp_path / "model"), tolerance=1)
    query, center = {"t": 0.8, "mu": 0.3, "growth": 0.6}, np.eye(dim)[0] * float(changes.get("center", 0))
    exact, total = stats.multivariate_normal(center, 1.48), (2 * np.pi) ** (dim / 2) * np.exp(0.48)
    x = exact.rvs(4000, random_state=0)
    ratios = model.density(x, **query) / (total * exact.pdf(x))
    assert abs(ratios - 1).mean() / 2 < 0.02
    assert model.population(**query) == pytest.approx(total * ratios.mean(), rel=0.003)
    cells = model.sample(100_000, **query, seed=0)
    assert cells.mean(0) == pytest.approx(center, abs=0.04) and cells.var(0) == pytest.approx(1.48, rel=0.05)
    assert model.gradient(x, **query)["growth"].mean() == pytest.approx(0.8, abs=0.1)


def test_the_measured_error_covers_the_true_one_at_queries_that_neither_taught_nor_measured(tmp_path):
    model = surrogate.load(training.train(PAIR, tmp_path / "pair"))
    random, x = np.random.default_rng(0), np.linspace(0, 2, 400)[:, None]
    for t, mu, growth in random.uniform([0, 0.05, 0], [1, 0.2, 1], (20, 3)):
        query = {"t": t, "mu": mu, "growth": growth}
        exact = np.exp((growth - 0.5) * t) * (1 + np.exp(-mu * t * np.pi**2 / 4) * np.cos(np.pi * x[:, 0] / 2))
        assessment = model.assess(**query)
        assert assessment.answered_by == "network"
        assert abs(model.density(x, of="stem", **query) - exact).sum() / exact.sum() / 2 < assessment.expected_error
        made = np.expm1((growth - 0.5) * t) / (growth - 0.5)
        assert model.population(of="mature", **query) == pytest.approx(made, rel=2 * assessment.expected_error)
        fields = [each.chemical(x, of="trail", **query) for each in (model, model.solver())]
        gap = abs(fields[0] - fields[1]).mean() / fields[1].max()
        assert gap < 1.5 * model.assess(what="chemical", **query).expected_error
    assert model.population(0, growth=0.3, of="mature") == 0
    np.testing.assert_allclose(model.chemical(x, 0.5, growth=0, of="light"), x[:, 0] / 2, atol=1e-6)


def test_a_killed_training_resumes_to_the_same_weights(unmeasured, tmp_path, monkeypatch):
    whole = training.train(spreading(1), tmp_path / "whole")
    save, saves = course.Course._save, iter(range(99))

    def dying(self):
        save(self)
        if next(saves) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(course, "CHECKPOINT_SECONDS", 0)
        patch.setattr(course.Course, "_save", dying)
        training.train(spreading(1), tmp_path / "cut")
    with pytest.raises(InputError, match="--resume"):
        training.train(spreading(1), tmp_path / "cut")
    cut = training.train(spreading(1), tmp_path / "cut", resume=True)
    assert (cut / bundle.WEIGHTS).read_bytes() == (whole / bundle.WEIGHTS).read_bytes()


def test_a_missed_tolerance_is_an_error_and_the_solver_answers_for_the_bundle(tmp_path):
    problem = spreading(1, training=BRIEF | {"runs": 6, "steps": 6, "tolerance": 0.001})
    with pytest.raises(Inaccurate, match=r"0\.001"):
        training.train(problem, tmp_path / "model")
    model = surrogate.load(tmp_path / "model", tolerance=0.002)
    assert model.assess(1, mu=0.3, growth=1).answered_by == "solver"
    assert model.population(1, mu=0.3, growth=1) == pytest.approx(np.e * np.sqrt(2 * np.pi), rel=0.002)


@pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
def test_a_base_gives_a_head_start(unmeasured, tmp_path):
    wider = Problem.read(PAIR).with_number(("training", "steps"), 6).with_number(("final_time",), 1.1)
    x, query = np.linspace(0, 2, 50)[:, None], {"t": 0.5, "growth": 0.5, "of": "stem"}
    exact, errors = surrogate.load(wider).density(x, **query), []
    for base in (None, PAIR.parent):
        model = surrogate.load(training.train(wider, tmp_path / "model", base=base, force=True), tolerance=1)
        errors.append(abs(model.density(x, **query) - exact).mean())
    assert errors[1] < errors[0] / 3


@pytest.mark.quick
def test_a_setting_that_teaching_does_not_have_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"training\.windows: has no effect on a system"):
        training.train(spreading(1, training={"windows": 3}), tmp_path / "model")


@pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
def test_a_frozen_checkpoint_resumes(unmeasured, tmp_path):
    (tmp_path / "pair.training").mkdir()
    shutil.copyfile(FROZEN / "system-checkpoint-4.safetensors", tmp_path / "pair.training" / CHECKPOINT)
    paths = training.train(PAIR, tmp_path / "pair", resume=True), PAIR.parent
    found = (surrogate.load(path, tolerance=1).density([[0.3], [1.5]], 0.6, growth=0.4, of="mature") for path in paths)
    np.testing.assert_allclose(*found, rtol=0.01)


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("changes", [{}, {"center": "0.5", "domain": {"lower": [-5, -5], "upper": [6, 5]}}])
def test_cuda_teaches_as_the_processor_does(unmeasured, tmp_path, changes):
    paths = (training.train(spreading(2, **changes), tmp_path / each, device=each) for each in ("cuda", "cpu"))
    models = (surrogate.load(path, "cpu", tolerance=1).network() for path in paths)
    np.testing.assert_allclose(*(each.density([[0.2, 1]], 0.7, mu=0.3, growth=0.5) for each in models), rtol=0.05)
