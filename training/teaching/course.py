"""Rounds of teaching. Each draws new runs, is judged on them before it learns from them, and then trains every part."""

import logging
import math
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from pydantic import BaseModel

from surrogate import InputError, Problem
from surrogate.accuracy.assessment import stated
from surrogate.bundles import weights
from surrogate.errors import BundleError
from surrogate.krnet.taught.design import SystemDesign, axes, input_count, inputs
from surrogate.krnet.taught.system import Taught
from surrogate.solvers.course import TOLERANCE
from surrogate.storage.atomic import writing
from surrogate.threads import cores
from training.run.refinement import AIM
from training.run.soap import Soap
from training.teaching.lessons import KEPT, Lesson, Run
from training.teaching.pupil import Examples, Pupil, Standing, Travelling
from training.teaching.survey import Survey, survey
from training.validation.workers import fetch

RUNS, STEPS = (0.4, 0.3, 0.3), (0.15, 0.25, 0.6)  # the shares of each round. Any further one is like the last.
FURTHER = 3  # rounds, towards a tolerance, unless `minutes` is the budget
SOLVING = 8e10  # the work of all runs, by default
LOOSE = 0.004  # the solver's aim where even the fewest runs would take more. So few teach no finer than that.
PATIENCE = 100  # A run may take so many times the usual work.
STEP_SECONDS = 0.004  # about, for one part
HOPELESS, FAIR = 0.15, 800  # If most unseen runs err by more than this after a round of so many steps, it is the last.
BEYOND = 0.03  # Runs lie up to this share of a range outside it, and so never at a corner that validation takes.
SCATTER = 0.15  # of the ranges, for runs that are drawn near a bad one
STRETCH = 200  # steps between two looks at the losses, and at the clock
CHECKPOINT_SECONDS = 10.0
SETTINGS = {"seed", "steps", "minutes", "tolerance", "runs", "learning_rate", "slices", "compile", "loss"}
SETTINGS |= {"width", "depth", "lenses", "modes", "knots"}

log = logging.getLogger("training")


class Progress(BaseModel):
    """All of a checkpoint but its arrays. A run is named by its shares of the ranges."""

    work: float
    batches: list[list[list[float]]] = []  # the runs of each round so far
    errors: list[float] = []  # of the last batch's runs, before they taught
    trained: int = 0  # how many parts have finished their rounds, over all rounds
    step: int = 0
    seconds: float = 0.0
    metrics: list[dict[str, Any]] = []
    finished: bool = False


class Plan(NamedTuple):
    runs: int
    steps: int  # for each part
    aim: float = TOLERANCE  # of the solver

    @classmethod
    def of(cls, problem: Problem, design: SystemDesign, work: float) -> "Plan":
        settings, count = problem.training, len(problem.parameters)
        fewest = 24 + 24 * count
        runs = settings.runs or int(np.clip(SOLVING / work, fewest, 48 + 256 * count))
        is_dear = fewest * work > SOLVING and not (settings.runs or settings.tolerance)
        steps = settings.steps or 6000 + 1000 * count
        if settings.minutes and not (settings.tolerance or settings.steps):
            steps = math.ceil(60 * settings.minutes / (STEP_SECONDS * len(design.parts)))
        return cls(runs, steps, LOOSE if is_dear else TOLERANCE)

    def round(self, number: int) -> "Plan":
        last = min(number, len(RUNS) - 1)
        return self._replace(runs=math.ceil(self.runs * RUNS[last]), steps=math.ceil(self.steps * STEPS[last]))


class Course:
    """It goes on from the checkpoint at `path`, if it is to `resume` and there is one."""

    def __init__(self, problem: Problem, path: Path, resume: bool, base: Taught | None, device: torch.device) -> None:
        _check(problem, base)
        self.problem, self._path, self._device = problem, path, device
        self._began = self._saved = time.monotonic()
        self._optimiser: Soap | None = None
        arrays: dict[str, np.ndarray] = {}
        if resume and path.exists():
            header, arrays = weights.read(path.read_bytes(), path)
            if header.problem != problem or not isinstance(header.design, SystemDesign):
                raise InputError(f"{path.parent} holds a run of another problem: use --force alone to start again")
            self.design, self.progress = header.design, Progress.model_validate(header.notes)
            self._factors = {
                name: np.array([arrays[f"{name}.axis{k}"] for k in range(part.dim)])
                for name, part in self.design.parts.items()
                if part.rank
            }
        else:
            found = survey(problem)
            self.design, self._factors, self.progress = found.design, found.factors, Progress(work=found.work)
            self._announce(found)
        self._plan = Plan.of(problem, self.design, self.progress.work)
        self._pupils = {name: self._pupil(name, arrays, base) for name in self.design.parts}
        self._moments = {key: torch.tensor(array) for key, array in arrays.items() if key.startswith("_")}
        self._lessons: list[Lesson] = []

    def dumps(self, notes: dict[str, Any] | None = None, more: dict[str, np.ndarray] | None = None) -> bytes:
        """The weights file."""
        edges = [0.0, self.problem.final_time]
        header = weights.Header(problem=self.problem, design=self.design, edges=edges, notes=notes or {})
        arrays = {f"{name}.{key}": x for name, pupil in self._pupils.items() for key, x in pupil.weights().items()}
        return weights.dumps(header, arrays | (more or {}))

    def run(self, shows_progress: bool) -> None:
        progress, names = self.progress, list(self._pupils)
        for number in range(len(progress.batches) * (not progress.finished)):
            self._lessons += self._fetched(number, shows_progress)
        while not progress.finished:
            number, part = divmod(progress.trained, len(names))
            if number == len(progress.batches) and not self._begin_round(number, shows_progress):
                progress.finished = True
            else:
                self._train(names[part], number)
                progress.trained, progress.step, self._optimiser = progress.trained + 1, 0, None
            self._save()

    def _begin_round(self, number: int, shows_progress: bool) -> bool:
        """Fetch its runs, unless there is to be no such round."""
        progress, settings = self.progress, self.problem.training
        if number >= len(RUNS) and not settings.tolerance:
            return False
        progress.batches.append(self._drawn(number))
        lessons = self._fetched(number, shows_progress)
        if number:
            progress.errors = list(map(self._error, lessons))
            median, worst = np.quantile(progress.errors, [0.5, 1]).tolist()
            log.info(f"on new runs the error is now about {stated(median)}, and at worst {stated(worst)}")
            if median > HOPELESS and self._plan.round(number - 1).steps >= FAIR:
                log.warning("this family cannot be learned: it may be chaotic, or too fine. The solver answers for it")
                return False
            has_time = progress.seconds < 60 * settings.minutes if settings.minutes else number < len(RUNS) + FURTHER
            if number >= len(RUNS) and (worst <= AIM * (settings.tolerance or 0) or not has_time):
                return False
        self._lessons += lessons
        return True

    def _drawn(self, number: int) -> list[list[float]]:
        """Many lie on the faces of the ranges. Once errors are known, half lie near the worst runs."""
        random, progress = np.random.default_rng([self.problem.training.seed, number]), self.progress
        count, size = self._plan.round(number).runs, len(self.problem.parameters)
        shares = 0.5 + (random.random((count, size)) - 0.5) * random.choice(
            [1.1, 1.6, 4], (count, 1), p=[0.6, 0.3, 0.1]
        )
        if progress.errors:
            odds = np.square(np.minimum(progress.errors, np.quantile(progress.errors, 0.98))) + 1e-30
            bad = random.choice(progress.batches[-1], count // 2, p=odds / odds.sum())
            shares[: len(bad)] = bad + SCATTER * random.standard_normal(bad.shape)
        ends = np.array([each.allowed for each in self.problem.parameters.values()]).reshape(size, 2)
        allowed = np.array(self.problem.parameters.shares(dict(zip(self.problem.parameters, ends, strict=True))))
        low, high = allowed.reshape(size, 2).clip(-BEYOND, 1 + BEYOND).T
        inset = 1e-3 * random.random(shares.shape)
        return shares.clip(low + inset, high - inset).tolist()

    def _fetched(self, number: int, shows_progress: bool) -> list[Lesson]:
        problem, first = self.problem, sum(map(len, self.progress.batches[:number]))
        work, aim = PATIENCE * self.progress.work, self._plan.aim
        runs = [
            Run(problem, self.design, self._factors, problem.parameters.spread(row), seed, work, aim)
            for seed, row in enumerate(self.progress.batches[number], first)
        ]
        return list(fetch(runs, shows_progress, label="Solving"))

    def _examples(self, name: str, lessons: list[Lesson]) -> Examples:
        queries, rows, amounts = (
            np.concatenate([lesson[f"{name} {what}"] for lesson in lessons if len(lesson[f"{name} {what}"])])
            for what in KEPT
        )
        design = self.design.parts[name]
        ages = queries[:, 0] / self.problem.final_time if design.is_empty else 1
        arrays = np.column_stack(inputs(self.problem, list(queries.T))), np.log(amounts / (design.scale * ages)), rows
        return Examples(*(torch.as_tensor(each, dtype=torch.float32, device=self._device) for each in arrays))

    @torch.no_grad()
    def _error(self, lesson: Lesson) -> float:
        """That of a run's worst population at its worst time."""
        populations = [name for name in self.problem.equation.cells if len(lesson[f"{name} queries"])]
        errors = (self._pupils[name].errors(self._examples(name, [lesson])).max().item() for name in populations)
        return max(errors, default=0.0)

    def _train(self, name: str, number: int) -> None:
        progress, settings, pupil = self.progress, self.problem.training, self._pupils[name]
        examples, steps = pupil.prepare(self._examples(name, self._lessons)), self._plan.round(number).steps
        self._optimiser = optimiser = self._resumed(pupil)
        peak = (settings.learning_rate or 0.004) / (1 + number / 2)
        size = settings.slices or (64 if isinstance(pupil, Travelling) else 256)
        for first in range(progress.step, steps, STRETCH):
            with torch.no_grad():
                chunks = (slice(low, low + 1024) for low in range(0, len(examples.gains), 1024))
                losses = torch.cat([pupil.losses(examples.at(chunk), 0) for chunk in chunks]).cpu()
            if not losses.isfinite().all():
                raise InputError(f"the loss of {name} is not finite: lower training.learning_rate", "training")
            self._note(name, number, first, steps, losses.mean().item())
            generator = torch.Generator().manual_seed(hash((settings.seed, progress.trained, first)) % 2**63)
            odds = losses.clamp_max(20 * losses.mean()) + losses.mean() + 1e-30  # Hard examples come more often.
            batches = torch.multinomial(odds, STRETCH * size, True, generator=generator).to(self._device).split(size)
            for step, batch in zip(range(first, steps), batches, strict=False):
                optimiser.param_groups[0]["lr"] = peak * min((step + 1) / 50, (1 - step / steps) ** 1.5)
                optimiser.zero_grad()
                pupil.losses(examples.at(batch), max(1 - 1.5 * step / steps, 0) ** 2 * (number == 0)).mean().backward()
                optimiser.step()
                if step % (40 if step > STRETCH else 10) == 5:
                    optimiser.rebase()
            progress.step = min(first + STRETCH, steps)
            if time.monotonic() - self._saved > CHECKPOINT_SECONDS:
                self._save()
        log.info(f"round {number + 1}: {name} has learnt from {len(self._lessons)} runs")

    def _pupil(self, name: str, stored: dict[str, np.ndarray], base: Taught | None) -> Pupil:
        """With a checkpoint's weights, or else with those of the base that still mean the same."""
        design, settings = self.design.parts[name], self.problem.training
        generator = torch.Generator().manual_seed(settings.seed)
        arguments = design, input_count(self.problem), name in self.problem.equation.fields, generator
        is_compiled = settings.compile is not False
        factors = self._factors.get(name, ())
        pupil = Travelling(*arguments, is_compiled) if design.lenses else Standing(*arguments, factors)
        for key, layer in pupil.layers.items():
            array = stored.get(f"{name}.{key}")
            if array is None and base and (design.lenses or not key.startswith(("modes", "basis", "axis"))):
                array = base.weights.get(f"{name}.{key}")
            if array is not None and array.shape == layer.shape:
                layer.data.copy_(torch.tensor(array))
        return pupil.to(self._device)

    def _resumed(self, pupil: Pupil) -> Soap:
        layers = [layer for layer in pupil.layers.values() if layer.requires_grad]
        optimiser = Soap(layers, lr=0.0, clip=3)
        for key, moment in self._moments.items():
            _, index, name = key.split(".")
            optimiser.state[layers[int(index)]][name] = moment if name == "step" else moment.to(self._device)
        self._moments = {}
        return optimiser

    def _note(self, name: str, number: int, step: int, steps: int, loss: float) -> None:
        if step % (5 * STRETCH) == 0:
            line = {"round": number, "part": name, "step": step, "steps": steps, "loss": float(f"{loss:.4g}")}
            self.progress.metrics.append(line)
        if step and step % (40 * STRETCH) == 0:
            log.info(f"round {number + 1}, {name}: loss {loss:.3g} at step {step:,} of {steps:,}")

    def _save(self) -> None:
        now = time.monotonic()
        self.progress.seconds += now - self._began
        self._began = self._saved = now
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with writing(self._path, force=True) as file:
            file.write(self.dumps(self.progress.model_dump(), dict(self._optimiser_arrays())))

    def _optimiser_arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        for index, layer in enumerate(self._optimiser.param_groups[0]["params"] if self._optimiser else ()):
            assert self._optimiser
            for name, moment in self._optimiser.state[layer].items():
                yield f"_.{index}.{name}", moment.cpu().contiguous().numpy()

    def _announce(self, found: Survey) -> None:
        plan = Plan.of(self.problem, self.design, found.work)
        solving = 2 * plan.runs * (found.seconds + 0.03) / cores()  # Validation takes about as long again.
        seconds = solving + plan.steps * len(self.design.parts) * STEP_SECONDS
        queries = float(f"{seconds / found.seconds:.2g}")
        log.info(
            f"the solver teaches this system, by {plan.runs} runs. That will take about "
            f"{timedelta(seconds=round(seconds, -1))}, and is repaid after {queries:,.0f} queries at new parameters"
        )


def finished_weights(path: Path) -> bytes | None:
    """The weights file that a checkpoint gives, if its training is finished."""
    try:
        header, arrays = weights.read(path.read_bytes(), path)
    except BundleError:
        return None
    return weights.dumps(header.model_copy(update={"notes": {}}), arrays) if header.notes.get("finished") else None


def _check(problem: Problem, base: Taught | None) -> None:
    idle = problem.training.model_dump(exclude_defaults=True).keys() - (SETTINGS - {"loss"})
    if problem.training.lenses is not None and (axes(problem) > 1 or not problem.training.lenses):
        raise InputError("training.lenses: needs a 1D or radial system, and must be at least 1", "training.lenses")
    if idle:
        raise InputError(f"training.{min(idle)}: has no effect on a system, which the solver teaches", "training")
    if len({name.lower() for name in problem.cells}) < len(problem.cells):
        raise InputError("cells: their names are those of files too, so they must differ by more than case", "cells")
    if base and (list(base.problem.parameters), base.problem.equation.parts.keys()) != (
        list(problem.parameters),
        problem.equation.parts.keys(),
    ):
        raise InputError("the model to extend has other parameters or parts than this problem", "base")
