"""docs/tutorial.md and the README, as they stand, but for a shorter training."""

import re
import shlex
from pathlib import Path

import numpy as np

import training
from surrogate import Problem
from surrogate.cli import cli

ROOT = Path(__file__).parents[2]
TRUTH = {"D": 800, "growth": 0.045}


def blocks(page):
    return re.findall(r"```\w+\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(line):
    cli(shlex.split(line, comments=True)[1:], standalone_mode=False)


def test_the_tutorial_finds_what_it_simulated(tmp_path, monkeypatch):
    stated, plot, table, fit, _, posterior = blocks("docs/tutorial.md")
    assert stated == (ROOT / "examples" / "problems" / "scratch.toml").read_text()
    monkeypatch.chdir(tmp_path)
    Path("scratch.toml").write_text(stated)
    run(plot)
    exec(table, names := {})
    run(fit)
    assert Path("scratch.png").exists() and Path("fit.png").exists()

    problem = Problem.read("scratch.toml")
    training.train(problem.with_number(("training",), type(problem.training)(runs=48, steps=1200)), "scratch")
    exec(posterior, names)
    for name, truth in TRUTH.items():
        low, high = np.quantile(names["draws"][name], [0.005, 0.995])
        assert low < truth < high < low + truth / 2


def test_the_readme_solves_its_problem_and_fits_its_cells(tmp_path, monkeypatch):
    stated, commands, *_ = blocks("README.md")
    monkeypatch.chdir(tmp_path)
    Path("band.toml").write_text(stated)
    run(commands.splitlines()[1])
    assert Path("band.png").exists()
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names := {})
    assert names["rho"].shape == (3, 10_000)
