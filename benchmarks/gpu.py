"""Check training and queries on a GPU, and time them beside the processor. It needs no network.

PyTorch must see the GPU. What needs ONNX Runtime's CUDA provider too is skipped by name without it.

Usage: make gpu-check, or python -m benchmarks.gpu [--device cpu] to rehearse it without one
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import torch

import surrogate
import training
from benchmarks.speed.timing import race, shown
from surrogate import InputError, Problem
from surrogate.bundles import bundle
from training import publication
from training.pipeline import Order
from training.run.ranks import Ranks
from training.run.trainer import STRETCH, Trainer

ROOT = Path(__file__).parents[1]
# Each problem's settings, and the largest error that they may leave at the middle of its ranges
TRAININGS = {"shear": ({"steps": 1500}, 0.005), "invasion": ({"runs": 64, "steps": 3000}, 0.03)}
POINTS, CHUNK = 10**7, 10**6


def shipped(name: str, **settings: int) -> Problem:
    problem = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM)
    return problem.model_copy(update={"training": problem.training.model_copy(update=settings)})


def passes_tests() -> bool:
    words = ["-m", "pytest", "-q", "-rs", "-m", "cuda", "tests/training", "tests/surrogate/engines"]
    return subprocess.run([sys.executable, *words], cwd=ROOT).returncode == 0


def trains(name: str, device: str, folder: Path) -> bool:
    """Without the long validation: one query against the solver tells whether the device has learnt."""
    (settings, limit), began = TRAININGS[name], time.perf_counter()
    order = Order(problem := shipped(name, **settings), "", folder / name, "default", None, False, False, False)
    contents = (order.taught if problem.is_system else order.marched)(device, 1)
    model = publication.drafted(folder / name, *contents)
    query = {"t": problem.final_time} | problem.parameters.spread([0.5] * len(problem.parameters))
    x = model.solver().sample(4096, seed=0, **query)
    error = abs(model.network().density(x, **query) / model.solver().density(x, **query) - 1).mean() / 2
    print(f"`{name}` on {device}: an error of {error:.2g} (at most {limit}), in {time.perf_counter() - began:.0f} s")
    return bool(error <= limit)


def step_seconds(device: str, folder: Path) -> float:
    """Of `shear`, once it is compiled or captured."""
    state = Order(shipped("shear"), "", folder / "timed", "default", None, False, False, False).start()[0]
    lines = Trainer(state, Ranks(torch.device(device))).run()
    return race(lambda: next(lines), rounds=5)[0] / STRETCH


def in_pytorch(device: str, x: np.ndarray) -> Callable[[], object]:
    network = training.load("shear").to(device).requires_grad_(False)
    return lambda: [network.log_density(rows.to(device), 0.02, 100).cpu() for rows in torch.tensor(x).split(CHUNK)]


def time_densities(device: str) -> None:
    model = surrogate.load("shear", "cpu")
    x = model.sample(POINTS, 0.02, 100, seed=0)
    calls = {"compiled for the processor": lambda: model.log_density(x, 0.02, 100)}
    calls[f"PyTorch on {device}"] = in_pytorch(device, x)
    try:
        graphs = surrogate.load("shear", "cuda")
        calls["ONNX Runtime on cuda"] = lambda: graphs.log_density(x, 0.02, 100)
    except InputError as error:
        print(f"skipped: 10^7 densities in ONNX Runtime on cuda. {error}")
    for label, seconds in zip(calls, race(*calls.values(), rounds=1), strict=True):
        print(f"10^7 densities, {label}: {shown(seconds)}")


@click.command(help=__doc__.splitlines()[0])
@click.option("--device", type=click.Choice(["cuda", "cpu"]), default="cuda", show_default=True)
def main(device: str) -> None:
    if device == "cuda" and not torch.cuda.is_available():
        raise click.ClickException(f"PyTorch {torch.__version__} finds no CUDA device")
    with tempfile.TemporaryDirectory() as scratch:
        verdicts = {"the CUDA tests": passes_tests()}
        verdicts |= {f"training {name}": trains(name, device, Path(scratch)) for name in TRAININGS}
        for each in dict.fromkeys([device, "cpu"]):
            print(f"A step of `shear` on {each}: {shown(step_seconds(each, Path(scratch)))}")
    time_densities(device)
    if failed := [name for name, has_passed in verdicts.items() if not has_passed]:
        raise click.ClickException(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
