"""A taught network against what a user would otherwise build: a reduced basis with a perceptron for its coefficients.

Both learn a system's first population from the same runs, for the same time, and are judged on unseen ones.

Usage: python -m benchmarks.reduced_basis expansion [--runs 256] [--steps 8000]
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import torch
from torch import nn

from surrogate import Problem
from surrogate.bundles import bundle, weights
from surrogate.engines.compiled import Compiled
from surrogate.krnet.taught.design import inputs
from surrogate.solvers import follow
from training.run.soap import Soap
from training.teaching import lessons
from training.teaching.course import Course

NODES = {1: 1024, 2: 80}  # along each axis of the peer's snapshots
MODES, WIDTH, BATCH, UNSEEN = 192, 128, 256, 100


class Timed(Course):
    """Only the first population learns, and its time is counted."""

    learning = 0.0

    def _train(self, name: str, number: int) -> None:
        if name == next(iter(self.problem.cells)):
            began = time.process_time()
            super()._train(name, number)
            self.learning += time.process_time() - began


def snapshots(problem: Problem, members: np.ndarray, x: np.ndarray, times: int) -> tuple[np.ndarray, np.ndarray]:
    """Queries, and the densities at the points, for members that are given by their shares of the ranges."""
    random, name, queries, rows = np.random.default_rng(0), next(iter(problem.cells)), [], []
    for shares in members.tolist():
        course = follow(problem, values := problem.parameters.spread(shares))
        for t in (problem.final_time * (np.arange(times) + random.random(times)) / times).tolist():
            queries.append([t, *values.values()])
            rows.append(course.at(t)[0].density(x, name).astype(np.float32))
    return np.array(queries), np.array(rows)


def peer(seen: np.ndarray, roots: np.ndarray, seconds: float) -> Callable[[np.ndarray], np.ndarray]:
    """From a network's inputs to the square roots of the cells' masses. Their length is learnt apart."""
    lengths = np.linalg.norm(roots, axis=1, keepdims=True)
    mean = (roots / lengths).mean(0)
    basis = torch.svd_lowrank(torch.tensor(roots / lengths - mean), 2 * MODES, 4)[2].T[:MODES].numpy()
    given, wanted = (
        torch.tensor(each).float() for each in (seen, np.c_[np.log(lengths), (roots / lengths - mean) @ basis.T])
    )
    hidden = [layer for _ in range(3) for layer in (nn.Linear(WIDTH, WIDTH), nn.SiLU())]
    network = nn.Sequential(nn.Linear(seen.shape[1], WIDTH), nn.SiLU(), *hidden, nn.Linear(WIDTH, wanted.shape[1]))
    optimiser, began, step = Soap(network.parameters(), 0.0), time.process_time(), 0
    while (done := (time.process_time() - began) / seconds) < 1:
        batch, step = torch.randint(len(given), (BATCH,)), step + 1
        optimiser.param_groups[0]["lr"] = 0.004 * min(step / 50, (1 - done) ** 1.5)
        optimiser.zero_grad()
        (network(given[batch]) - wanted[batch]).norm(dim=1).mean().backward()
        optimiser.step()
        if step % 40 == 5:
            optimiser.rebase()

    def answer(new: np.ndarray) -> np.ndarray:
        found = network(torch.tensor(new).float()).detach().numpy()
        return np.exp(found[:, :1]) * (mean + found[:, 1:] @ basis)

    return answer


@click.command(help=__doc__.splitlines()[0])
@click.argument("name", type=click.Choice(["expansion", "invasion"]))
@click.option("--runs", type=int, help="[default: the shipped model's]")
@click.option("--steps", type=int, help="[default: likewise]")
def main(name: str, **settings: int | None) -> None:
    torch.manual_seed(0), torch.set_num_threads(1)
    problem = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM)
    for key, value in settings.items():
        problem = problem.with_number(("training", key), value) if value else problem
    with tempfile.TemporaryDirectory() as scratch:
        course = Timed(problem, Path(scratch, "checkpoint"), False, None, torch.device("cpu"))
        course.run(shows_progress=False)
    ours = Compiled(weights.load(course.dumps(), name), "float32", native=True)

    design = course.design.parts[next(iter(problem.cells))]
    middles = (np.arange(NODES[design.dim]) + 0.5) / NODES[design.dim]
    shares = np.stack(np.meshgrid(*[middles] * design.dim, indexing="ij"), -1).reshape(-1, design.dim)
    x, volumes = (
        lessons.places(problem.at(problem.parameters.typical()), design.box, shares),
        shares[:, 0] ** design.power,
    )
    queries, densities = snapshots(problem, np.concatenate(course.progress.batches), x, lessons.TIMES)
    theirs = peer(
        np.column_stack(inputs(problem, list(queries.T))),
        np.sqrt(densities * volumes, dtype=np.float32),
        course.learning,
    )

    queries, true = snapshots(problem, np.random.default_rng(1).random((UNSEEN, len(problem.parameters))), x, 4)
    masses = {"ours": ours.answer("density", x, queries)[..., 0] * volumes}
    masses["a reduced basis"] = theirs(np.column_stack(inputs(problem, list(queries.T)))) ** 2
    for label, found in masses.items():
        median, decile = np.quantile(abs(found - true * volumes).sum(1) / (true @ volumes) / 2, [0.5, 0.9])
        print(f"`{name}`, {label}, in {course.learning:.0f} s: median {median:.2g}, ninth decile {decile:.2g}")


if __name__ == "__main__":
    main()
