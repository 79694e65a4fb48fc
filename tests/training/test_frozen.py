"""Files that a release wrote must open in every later one. Never regenerate these: add samples of new formats."""

import json
import shutil
from pathlib import Path

import numpy as np
import torch

import surrogate
import training
from surrogate import Problem, bundle
from training.pipeline import CHECKPOINT

FROZEN = Path(__file__).parents[1] / "frozen"
BUNDLE = FROZEN / "bundle-1"
ANSWERS = json.loads((FROZEN / "bundle-1-answers.json").read_text())
QUERY = ANSWERS["query"]


def test_a_bundle_of_format_1_gives_its_answers():
    model, x = surrogate.load(BUNDLE), ANSWERS["particles"]
    np.testing.assert_allclose(model.sample(len(x), **QUERY, seed=0), x, atol=1e-4)
    np.testing.assert_allclose(model.log_density(x, **QUERY), ANSWERS["log_density"], atol=1e-4)
    np.testing.assert_allclose(model.assess(**QUERY).expected_error, ANSWERS["expected_error"])
    in_pytorch = training.load(BUNDLE).log_density(torch.tensor(x), **QUERY)
    np.testing.assert_allclose(in_pytorch.detach(), ANSWERS["log_density"], atol=1e-3)


def test_a_problem_file_of_format_1_reads_the_same():
    assert Problem.read(BUNDLE / bundle.PROBLEM) == surrogate.load(BUNDLE).problem


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    """It is from the last window of the run that made the bundle."""
    (tmp_path / "model.training").mkdir()
    shutil.copyfile(FROZEN / "checkpoint-1.safetensors", tmp_path / "model.training" / CHECKPOINT)
    path = training.train(BUNDLE / bundle.PROBLEM, tmp_path / "model", resume=True)
    np.testing.assert_allclose(
        surrogate.load(path).log_density(ANSWERS["particles"], **QUERY), ANSWERS["log_density"], atol=0.01
    )
    first = [training.load(folder).windows[0].state_dict() for folder in (path, BUNDLE)]
    torch.testing.assert_close(*first, atol=0, rtol=0)
