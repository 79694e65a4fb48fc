"""Files that a release wrote must open in every later one. Never regenerate these: add samples of new formats."""

import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

import surrogate
import training
from surrogate import Problem
from surrogate.bundles import bundle
from training import publication
from training.pipeline import CHECKPOINT

FROZEN = Path(__file__).parents[1] / "frozen"
pytestmark = [
    pytest.mark.parametrize("version", [1, 2, 3, 4]),
    pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning"),
]

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


def frozen(version):
    return FROZEN / f"bundle-{version}", json.loads((FROZEN / f"bundle-{version}-answers.json").read_text())


@pytest.mark.parametrize("engine", ["fused", "onnx"])
def test_a_bundle_gives_its_answers(version, engine):
    path, answers = frozen(version)
    model, x, query = network(path, engine=engine), answers["particles"], answers["query"]
    np.testing.assert_allclose(model.sample(len(x), **query, seed=0), x, atol=1e-4)
    np.testing.assert_allclose(model.log_density(x, **query), answers["log_density"], atol=1e-4)
    # Earlier formats' errors are smoothed afresh, and more cautiously. From format 4 on the smoothing is stored.
    low, high = (0.999, 1.001) if version >= 4 else (0.8, 2)
    assert low <= model.assess(**query).expected_error / answers["expected_error"] <= high
    in_pytorch = training.load(path).log_density(torch.tensor(x), **query)
    np.testing.assert_allclose(in_pytorch.detach(), answers["log_density"], atol=1e-3)
    if "chemical" in answers:
        np.testing.assert_allclose(model.chemical(x, **query), answers["chemical"], rtol=1e-3)
    if "far" in answers:
        np.testing.assert_allclose(model.sample(len(x), **answers["far"], seed=0), answers["far_particles"], atol=1e-3)


def test_a_problem_file_reads_the_same(version):
    path, _ = frozen(version)
    assert Problem.read(path / bundle.PROBLEM) == network(path).problem


def test_a_checkpoint_resumes(version, tmp_path, monkeypatch):
    """It is from the last window of the run that made the bundle."""
    monkeypatch.setattr(publication, "measure", lambda *_: None)
    (old, answers), work = frozen(version), tmp_path / "model.training"
    work.mkdir()
    shutil.copyfile(FROZEN / f"checkpoint-{version}.safetensors", work / CHECKPOINT)
    path = training.train(old / bundle.PROBLEM, tmp_path / "model", resume=True)
    found = network(path).log_density(answers["particles"], **answers["query"])
    np.testing.assert_allclose(found, answers["log_density"], atol=0.01)
    first = [training.load(folder).windows[0].state_dict() for folder in (path, old)]
    torch.testing.assert_close(*first, atol=0, rtol=0)
