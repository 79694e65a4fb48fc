"""From a problem to a finished bundle, by way of checkpoints."""

import json
import logging
import os
import shutil
import time
from pathlib import Path

import tomli_w

from surrogate import InputError, Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest, stated
from surrogate.storage.text import read_text
from training import velocity, weights
from training.extend import extend
from training.krnet.marching import Marching
from training.publish import check_output, drafted, publish
from training.recipe import Recipe, needs_cores, resolve
from training.run import refinement
from training.run.checkpoint import State
from training.run.ranks import Ranks, join
from training.run.report import Report
from training.run.trainer import Trainer
from training.validation import steering

CHECKPOINT, METRICS = "checkpoint.safetensors", "metrics.jsonl"
CHECKPOINT_SECONDS = 10.0

Source = str | os.PathLike[str]
log = logging.getLogger("training")


def train(
    problem: Problem | Source,
    output: Source,
    *,
    recipe: str = "default",
    device: str = "auto",
    base: Source | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
) -> Path:
    """Train on a problem (or a shipped name, or a TOML file), and write the bundle to the folder `output`.

    `base` is a model to extend. Checkpoints and the metrics log go to `<output>.training` until the bundle is whole.
    """
    problem, text = _read(problem)
    earlier = weights.load(base) if base else None
    settings = resolve(problem, recipe, earlier.design if earlier else None)
    velocity.field(problem)
    model, guide = extend(earlier, problem) if earlier else (Marching(problem, settings.design), None)
    if model.design.dense != settings.design.dense:
        raise InputError(f"recipe {recipe!r} is not the one that trained the model to extend", "recipe")
    settings = settings.model_copy(update={"design": model.design})
    output = Path(output).resolve()
    work = output.with_name(f"{output.name}.training")
    with join(device) as ranks:
        if settings.slices % ranks.count:
            raise InputError(f"training.slices: {settings.slices} cannot be shared evenly among {ranks.count} ranks")
        if resume and not (work / CHECKPOINT).exists() and _is_finished(output, problem, settings):
            return output
        state = _starting_state(State(model, settings), output, work, resume, force)
        ranks.agree(None)  # Every rank has looked at the folders before one writes to them.
        if ranks.writes:
            _warn(problem, state.recipe)
        is_finished = False
        while not is_finished:
            _march(Trainer(state, ranks, guide), work, progress)
            state, is_finished = _steer(state, text, work, ranks) if settings.tolerance else (state, True)
    if ranks.writes:
        publish(output, *_contents(state, text, work), progress)
        shutil.rmtree(work)
    return output


def _read(source: Problem | Source) -> tuple[Problem, str]:
    """The problem, and the text to store with the model."""
    if isinstance(source, Problem):
        return source, _as_text(source)
    path = bundle.ARTIFACTS / source / bundle.PROBLEM
    if not (isinstance(source, str) and path.parent.parent == bundle.ARTIFACTS and path.is_file()):
        path = Path(source)
    if not path.is_file():
        raise InputError(f"{source} is neither a problem file nor a shipped problem ({', '.join(bundle.shipped())})")
    problem = Problem.read(path)
    return problem, _as_text(problem) if any(part.file for part in problem.start) else read_text(path)


def _as_text(problem: Problem) -> str:
    """It holds what was fitted to any cells, so it needs their file no more."""
    return tomli_w.dumps(
        problem.model_dump(mode="json", exclude_none=True, exclude={"start": {"__all__": {"outline"}}})
    )


def _is_finished(output: Path, problem: Problem, recipe: Recipe) -> bool:
    if not (output / bundle.MANIFEST).is_file():
        return False
    manifest, _ = bundle.read(output)
    return (manifest.problem, manifest.recipe) == (problem, recipe.name)


def _starting_state(fresh: State, output: Path, work: Path, resume: bool, force: bool) -> State:
    check_output(output, force)
    if not (work / CHECKPOINT).exists() or (force and not resume):
        return fresh
    if not resume:
        raise InputError(f"{work} holds an unfinished run: use --resume to carry on, or --force to start again")
    state = State.load(work / CHECKPOINT)
    if (state.model.problem, state.recipe.name) != (fresh.model.problem, fresh.recipe.name):
        raise InputError(f"{work} holds a run of another problem or recipe: use --force alone to start again")
    return state


def _warn(problem: Problem, recipe: Recipe) -> None:
    if not (recipe.design.collapse or recipe.design.dense) and needs_cores(problem):
        log.warning("the cells collapse, but the model has no layers for a moving core: one trained afresh would")
    if (bound := problem.virial_time) is not None and bound <= problem.final_time:
        where = " at a corner of the ranges" if len(problem.parameters) > bool(problem.trained_amplitudes) else ""
        log.warning(
            f"{'without its flow, ' if problem.flow else ''}the solution{where} blows up by t = {bound:.4g} (the "
            f"virial bound), before final_time = {problem.final_time:g}. Later answers describe the regularised model"
        )


def _march(trainer: Trainer, work: Path, progress: bool) -> None:
    """Run the trainer, with its checkpoints, metrics log and report."""
    state = trainer.state
    if not trainer.ranks.writes:
        state.metrics.extend(trainer.run())
        return
    work.mkdir(parents=True, exist_ok=True)
    with open(work / METRICS, "w") as metrics, Report(trainer.problem.final_time, progress) as report:
        metrics.writelines(json.dumps(line) + "\n" for line in state.metrics)
        saved = time.monotonic()
        for line in trainer.run():
            state.metrics.append(line)
            print(json.dumps(line), file=metrics, flush=True)
            news = report.update(line, trainer.steps_ahead())
            if state.attempt is None:
                log.info(news)
            elif state.attempt.step == 0:
                halved = "learning rate" if state.recipe.windows else "length"
                log.warning(f"{news}, so it is tried again at half the {halved}")
            if state.attempt is None or time.monotonic() - saved >= CHECKPOINT_SECONDS:
                state.save(work / CHECKPOINT)
                saved = time.monotonic()


def _steer(state: State, text: str, work: Path, ranks: Ranks) -> tuple[State, bool]:
    """Measure a round's model, and plan the next round unless the training is finished."""
    error, began = None, time.monotonic()
    if ranks.writes:
        with drafted(*_contents(state, text, work)) as model:
            error = steering.largest_error(model)
        if error is not None:
            log.info(f"the largest error is now {stated(error)}, for a tolerance of {state.recipe.tolerance:g}")
    error, state.seconds = ranks.agree((error, state.seconds + time.monotonic() - began))
    return refinement.after(state, error)


def _contents(state: State, text: str, work: Path) -> tuple[Manifest, dict[str, bytes]]:
    """Those of a bundle, but for its graphs and errors."""
    model = state.model
    files = {
        bundle.WEIGHTS: weights.dumps(model),
        bundle.PROBLEM: text.encode(),
        METRICS: (work / METRICS).read_bytes(),
    }
    manifest = Manifest(
        problem=model.problem,
        recipe=state.recipe.name,
        seed=state.recipe.seed,
        windows=tuple(model.edges),
        noise_dim=model.noise_dim,
        training_seconds=round(state.seconds, 1),
    )
    return manifest, files
