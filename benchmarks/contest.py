"""Training runs at an equal budget: one thread each, as many at a time as there are cores."""

import json
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import surrogate
from surrogate import Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest
from surrogate.threads import cores


class Entry(NamedTuple):
    problem: Problem
    recipe: str


class Result(NamedTuple):
    manifest: Manifest
    steps: int


def entry(name: str, recipe: str, settings: dict[str, Any], **changes: Any) -> Entry:
    """A shipped problem with other training settings. Only our recipe keeps the file's own."""
    fields = Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM).model_dump(exclude_none=True)
    own = fields["training"] if recipe == "default" else {}
    return Entry(Problem.model_validate(fields | changes | {"training": own | settings}), recipe)


def run(entries: list[Entry]) -> list[Result | None]:
    """Each entry's result, or None if it diverged."""
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_train, entries))


def _train(entry: Entry) -> Result | None:
    import torch

    import training
    from training.run.trainer import Diverged

    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = training.train(entry.problem, Path(folder) / "model", recipe=entry.recipe)
        except Diverged:
            return None
        except training.Inaccurate as error:  # A poor result is a result too.
            path = error.path
        lines = map(json.loads, (path / "metrics.jsonl").read_text().splitlines())
        return Result(surrogate.load(path).manifest, sum({line["window"]: line["step"] for line in lines}.values()))
