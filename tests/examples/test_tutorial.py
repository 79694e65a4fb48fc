"""docs/tutorial.md, as it stands, but for a shorter training."""

import re
import shlex
from pathlib import Path

import numpy as np

import training
from surrogate import Problem
from surrogate.cli import cli
from training import publication

ROOT = Path(__file__).parents[2]
PROBLEM = ROOT / "examples" / "problems" / "slide.toml"
TRUTH = {"mu": 30, "chi": 2000, "saturation": 1}


def test_the_tutorial_finds_what_it_simulated(tmp_path, monkeypatch, capsys):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    (_, table), (_, motility), (_, stated), _, (_, posterior) = blocks
    assert stated == PROBLEM.read_text()
    monkeypatch.chdir(tmp_path)
    exec(table, names := {})
    cli(shlex.split(motility)[1:], standalone_mode=False)
    assert "persistence" in capsys.readouterr().out and Path("motility.png").exists()

    monkeypatch.setattr(publication, "measure", lambda *_: None)
    training.train(Problem.read(PROBLEM).with_number(("training", "steps"), 30), "slide")
    exec(posterior, names)
    for name, truth in TRUTH.items():
        low, high = np.quantile(names["draws"][name], [0.005, 0.995])
        assert low < truth < high < low + 1.2 * truth
