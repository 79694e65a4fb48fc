"""How soon training takes its first step, and how long the later ones take, on one thread."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import torch

from benchmarks.speed.timing import Row, faster, race, shown
from surrogate import Problem
from surrogate.bundles import bundle
from surrogate.storage import cache
from training import losses
from training.krnet.marching import Marching
from training.recipe import resolve
from training.run.soap import EAGER, Soap
from training.run.trainer import descend


def stepper(name: str, compile: bool) -> Callable[[], object]:
    """A function that takes a step of a shipped problem's training, as late in a run. It has taken one already."""
    torch.set_num_threads(1)
    problem = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM)
    recipe = resolve(problem, "default").model_copy(update={"compile": compile})
    window = Marching(problem, recipe.design).open(problem.final_time)
    objective, optimiser = losses.objective(problem, recipe, window, None), Soap(window.parameters(), 1e-4)

    def step() -> object:
        return descend(objective, optimiser, objective.draw(0, lambda _: torch.default_generator))

    step()
    for state in optimiser.state.values():
        state["step"] += EAGER
    return step


def rows() -> Iterator[Row]:
    for name in ("shear", "colony-3d"):
        with tempfile.TemporaryDirectory() as empty:
            started = time.perf_counter()
            code = f"from {__name__} import stepper; stepper({name!r}, True)"
            subprocess.run([sys.executable, "-c", code], env=os.environ | {cache.VARIABLE: empty}, check=True)
        yield Row(
            f"Training `{name}`: from an empty cache to the end of the first step",
            shown(time.perf_counter() - started),
            "",
        )
    seconds = race(stepper("shear", True), stepper("shear", False), rounds=5, repeats=8)
    yield faster("Training `shear`: a step", *seconds, "with `compile = false`")
