"""From a problem to a finished bundle, by way of checkpoints."""

import json
import logging
import os
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from surrogate import InputError, Problem, checks
from surrogate.accuracy.assessment import stated
from surrogate.bundles import bundle
from surrogate.bundles import weights as stored
from surrogate.bundles.manifest import Manifest
from surrogate.errors import BundleError
from surrogate.krnet.taught.system import Taught
from surrogate.storage.text import read_text
from training import limits, velocity, verdict, weights
from training.extension import extend
from training.krnet.marching import Marching
from training.publication import check_output, drafted, publish
from training.recipe import Recipe, needs_cores, resolve
from training.run import refinement
from training.run.checkpoint import State
from training.run.ranks import Ranks, join, started
from training.run.report import Report
from training.run.trainer import Diverged, Trainer
from training.teaching.course import Course, finished_weights
from training.validation import steering

CHECKPOINT, METRICS, DRAFT = "checkpoint.safetensors", "metrics.jsonl", "unmeasured"
CHECKPOINT_SECONDS = 10.0

Source = str | os.PathLike[str]
Contents = tuple[Manifest, dict[str, bytes]]  # of a bundle, but for its graphs and errors
log = logging.getLogger("training")


def train(
    problem: Problem | Source,
    output: Source,
    *,
    recipe: str = "default",
    device: str = "auto",
    ranks: int = 1,
    base: Source | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
) -> Path:
    """Train on a problem (or a shipped name, or a TOML file), and write the bundle to the folder `output`.

    `base` is a model to extend, and `ranks` processes share each step. Checkpoints and the metrics log go to
    `<output>.training` until the bundle is whole. If its error is too large, it is kept and `Inaccurate` is raised.
    """
    order = Order(*_read(problem), Path(output).resolve(), recipe, base, resume, force, progress)
    count = checks.whole(ranks, "ranks", least=1)
    if not (resume and order.is_filled()):
        try:
            contents = (order.taught if order.problem.is_system else order.marched)(device, count)
            if contents is None:
                return order.output
            publish(order.output, order.work / DRAFT, *contents, progress)
        except BaseException as error:
            if order.has_begun and (order.work / CHECKPOINT).exists() and not isinstance(error, Diverged):
                log.warning(f"the training so far is kept in {order.work}: add --resume to the command to finish it")
            raise
    shutil.rmtree(order.work, ignore_errors=True)
    verdict.require(bundle.read(order.output)[0], order.output)
    return order.output


@dataclass
class Order:
    """What `train` was asked for. `text` is the problem file to store with the model."""

    problem: Problem
    text: str
    output: Path
    recipe: str
    base: Source | None
    resume: bool
    force: bool
    progress: bool
    has_begun: bool = False  # whether nothing was refused

    @property
    def work(self) -> Path:
        return self.output.with_name(f"{self.output.name}.training")

    def is_filled(self) -> bool:
        """Whether the bundle is there. A run that was killed just after writing it has left its checkpoint too."""
        try:
            manifest, files = bundle.read(self.output)
        except BundleError:
            return False
        checkpoint = self.work / CHECKPOINT
        if checkpoint.exists():
            is_taught = self.problem.is_system
            kept = finished_weights(checkpoint) if is_taught else weights.dumps(State.load(checkpoint).model)
            if files[bundle.WEIGHTS] != kept:
                return False
        return self._is_for(manifest.problem, manifest.recipe)

    def taught(self, device: str, count: int) -> Contents:
        """A system learns from the solver."""
        if self.recipe != "default" or count * started() > 1:
            raise InputError("a system is taught by the solver, which takes no --recipe and no --ranks", "recipe")
        limits.check_settings(self.problem)
        check_output(self.output, self.force)
        path = self.work / CHECKPOINT
        if path.exists() and not self.resume and (not self.force or finished_weights(path)):
            raise InputError(f"{self.work} holds a run: use --resume to carry on, or delete it to start again")
        base = stored.load(bundle.read(bundle.locate(self.base))[1][bundle.WEIGHTS], self.base) if self.base else None
        if base is not None and not isinstance(base, Taught):
            raise InputError("the model to extend is of the classical equation, and this is a system", "base")
        with join(device, 1, self.assist) as ranks:
            course = Course(self.problem, path, self.resume, base, ranks.device)
            self.has_begun = True
            course.run(self.progress)
        manifest = Manifest(
            problem=self.problem,
            kernel="",
            recipe=self.recipe,
            seed=self.problem.training.seed,
            windows=(0.0, self.problem.final_time),
            noise_dim=self.problem.dim,
            training_seconds=round(course.progress.seconds, 1),
        )
        files = {bundle.WEIGHTS: course.dumps(), bundle.PROBLEM: self.text.encode()}
        return manifest, files | {METRICS: _lines(course.progress.metrics).encode()}

    def marched(self, device: str, count: int) -> Contents | None:
        """The classical equation is learnt from the physics alone. Only the first rank gets the contents."""
        state, guide = self.start()
        if state.recipe.slices % (sharing := count * started()):
            raise InputError(f"training.slices: {state.recipe.slices} cannot be shared evenly among {sharing} ranks")
        with join(device, count, self.assist) as group:
            self.has_begun = True
            state = self.rounds(group, state, guide)
        return self.contents(state) if group.writes else None

    def start(self) -> tuple[State, Marching | None]:
        """The state to carry on from, and any guide for it. All that can be refused is refused here."""
        earlier = weights.load(self.base) if self.base else None
        problem = self.problem.continuing(earlier.problem) if earlier else self.problem
        recipe = resolve(problem, self.recipe, earlier.design if earlier else None)
        velocity.field(problem)
        model, guide = extend(earlier, problem) if earlier else (Marching(problem, recipe.design), None)
        if model.design.dense != recipe.design.dense:
            raise InputError(f"recipe {self.recipe!r} is not the one that trained the model to extend", "recipe")
        check_output(self.output, self.force)
        return self._stored() or State(model, recipe.model_copy(update={"design": model.design})), guide

    def _stored(self) -> State | None:
        """The checkpoint, unless there is none or it is to be replaced."""
        if not (path := self.work / CHECKPOINT).exists():
            return None
        if self.resume:
            state = State.load(path)
            if not self._is_for(state.model.problem, state.recipe.name):
                raise InputError(
                    f"{self.work} holds a run of another problem or recipe: use --force alone to start again"
                )
            return state
        with suppress(BundleError):  # A damaged one may be replaced.
            state = State.load(path)
            if state.finished and self._is_for(state.model.problem, state.recipe.name):
                raise InputError(
                    f"{self.work} holds this training, finished: add --resume, or delete it to start again"
                )
        if not self.force:
            raise InputError(
                f"{self.work} holds an unfinished run: use --resume to carry on, or --force to start again"
            )
        return None

    def _is_for(self, problem: Problem, recipe: str) -> bool:
        return (problem, recipe) == (self.problem.continuing(problem), self.recipe)

    def assist(self, ranks: Ranks) -> None:
        self.rounds(ranks, *self.start())

    def rounds(self, ranks: Ranks, state: State, guide: Marching | None) -> State:
        """Train to the end: one pass through the windows, or as many as a tolerance takes."""
        if ranks.writes:
            _warn(state.model.problem, state.recipe)
        ranks.wait()  # Every rank has looked at the folders before one writes to them.
        while not state.finished:
            _march(Trainer(state, ranks, guide), self.work, self.progress)
            state = refinement.after(state, self._error(state, ranks) if state.recipe.tolerance else None)
        if ranks.writes:
            state.save(self.work / CHECKPOINT)
        return state

    def _error(self, state: State, ranks: Ranks) -> float | None:
        """That of a round's model. Measuring it counts towards the run's time."""
        error, began = None, time.monotonic()
        if ranks.writes:
            error = steering.largest_error(drafted(self.work / DRAFT, *self.contents(state)))
            if error is not None:
                log.info(f"the largest error is now {stated(error)}, for a tolerance of {state.recipe.tolerance:g}")
        error, state.seconds = ranks.agree((error, state.seconds + time.monotonic() - began))
        return error

    def contents(self, state: State) -> Contents:
        model = state.model
        files = {
            bundle.WEIGHTS: weights.dumps(model),
            bundle.PROBLEM: (self.text if model.problem == self.problem else _as_text(model.problem)).encode(),
            METRICS: _lines(state.metrics).encode(),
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
    return problem, _as_text(problem) if _names_files(problem) else read_text(path)


def _names_files(problem: Problem) -> bool:
    return any(part.file for place in problem.starts() for part in problem.number(place))


def _as_text(problem: Problem) -> str:
    """It holds what was fitted to any cells, so it needs their file no more."""
    return tomli_w.dumps(
        problem.model_dump(mode="json", exclude_none=True, exclude={"start": {"__all__": {"outline"}}})
    )


def _warn(problem: Problem, recipe: Recipe) -> None:
    if not (recipe.design.collapse or recipe.design.dense) and needs_cores(problem):
        log.warning("the cells collapse, but the model has no layers for a moving core: one trained afresh would")
    if (bound := problem.virial_time) is not None and bound <= problem.final_time:
        where = " at a corner of the ranges" if problem.parameters else ""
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
        metrics.write(_lines(state.metrics))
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


def _lines(metrics: list[dict[str, Any]]) -> str:
    return "".join(json.dumps(line) + "\n" for line in metrics)
