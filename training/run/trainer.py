"""Time marching: train one window after another until the final time."""

import gc
import math
import time
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from surrogate import InputError
from training import losses
from training.extension import imitate
from training.krnet.marching import Marching
from training.krnet.tensors import warn_uncompiled
from training.losses.lagrangian import Lagrangian
from training.losses.objective import Batch
from training.run import opening, pacing, refinement
from training.run.checkpoint import Attempt, State
from training.run.ranks import Ranks
from training.run.soap import Soap

STRETCH = 50  # steps between looks at the loss, which are the only waits for the device
RETRIES = 3
DIVERGED = 30  # A window has diverged if its loss ends this many times higher than it began.


class Diverged(InputError):
    """Training lost its way, and there is no model."""


class Trainer:
    """Advances `state`. Every random number follows from the seed and the step, so a resumed run ends the same.

    `guide` is a model over narrower ranges, whose windows are the first guesses for the new ones. In a further round,
    the state has its own.
    """

    def __init__(self, state: State, ranks: Ranks, guide: Marching | None = None) -> None:
        self.state, self.ranks, self.guide = state, ranks, state.guide or guide
        if self.guide:
            self.guide.to(ranks.device)
        self.model, self.recipe, self.problem = state.model.to(ranks.device), state.recipe, state.model.problem
        self._generator = torch.Generator(ranks.device)
        self._origin = time.monotonic() - state.seconds

    def run(self) -> Iterator[dict[str, Any]]:
        """Train, yielding a line of metrics after every stretch of steps. The state may be saved at each."""
        if self.recipe.design.opening and not self.model.windows:
            with torch.random.fork_rng(devices=[]):
                opening.fit(self.model, self.recipe, self.ranks, effort=refinement.GROWTH**self._round)
        while self.state.attempt or self.model.edges[-1] < self.problem.final_time:
            if self.state.attempt is None:
                self._open(self._next_edge(), retries=0)
            yield from self._train_window()

    def steps_ahead(self) -> float:
        """About how many steps the windows after the model's last will take."""
        now, final = self.model.edges[-1], self.problem.final_time
        if self.state.round:
            return sum(steps for end, steps in self.state.round.steps.items() if end > now)
        if now == final:
            return 0
        if self.guide and self.guide.edges[-1] == final:
            return self.recipe.steps * sum(edge > now for edge in self.guide.edges)
        if self.recipe.windows:
            steps = self.state.attempt.steps if self.state.attempt else self.recipe.steps
            return steps * max(self.recipe.windows - len(self.model.windows), 1)
        return self.recipe.steps * pacing.windows_after(self._forecast, now)

    @cached_property
    def _forecast(self) -> list[float]:
        began = time.monotonic()
        edges = pacing.forecast(self.problem)
        self._origin += time.monotonic() - began
        return edges

    @property
    def _round(self) -> int:
        return self.state.round.number if self.state.round else 0

    def _next_edge(self) -> float:
        done, now, final = len(self.model.windows), self.model.edges[-1], self.problem.final_time
        if self.guide and (ahead := [edge for edge in self.guide.edges if edge > now]):
            return ahead[0]
        if self.recipe.windows is None:
            return self.ranks.agree(pacing.next_edge(self.model, self.ranks.device))
        left = self.recipe.windows - done
        return final if left <= 1 else self.recipe.design.between(now, final, 1 / left)

    def _open(self, end: float, retries: int) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._seed(len(self.model.windows), retries))
            window = self.model.open(end).to(self.ranks.device)
        guesses = [old for old in self.guide.windows if old.end >= end] if self.guide else []
        # To repeat a collapse would put every cell in the core, where no residual is left to bring any back.
        if guesses := guesses + ([] if self.recipe.design.collapse else window.earlier[-1:]):
            imitate(window, guesses[0])
        steps = self.state.round.steps.get(end, self.recipe.steps) if self.state.round else self.recipe.steps
        self.state.attempt = Attempt(steps=steps, retries=retries, began=self._clock())
        self.state.optimiser, self.state.hard = {}, None

    def _train_window(self) -> Iterator[dict[str, Any]]:
        attempt, (*before, window) = self.state.attempt, self.model.windows
        assert attempt
        self.model.requires_grad_(False)
        window.requires_grad_()
        objective = losses.objective(self.problem, self.recipe, window, before[-1] if before else None)
        kind = torch.optim.Adam if self.recipe.name == "paper" else partial(Soap, clip=self.recipe.clip)
        optimiser = kind(window.parameters(), lr=0.0)
        optimiser.load_state_dict(optimiser.state_dict() | {"state": self.state.optimiser})

        def random(number: int) -> torch.Generator:
            return self._generator.manual_seed(self._seed(len(before), attempt.retries, 1 + number))

        objective.to(self.ranks.device)
        if self.recipe.compile and self.ranks.device.type == "cuda":
            record(objective, objective.draw(0, random).share(self.ranks.rank, self.ranks.count))
        if isinstance(objective, Lagrangian) and self.recipe.replay:
            self.state.hard = objective.hard.copy_(objective.hard if self.state.hard is None else self.state.hard)
        shared = self.ranks.wrap(objective)
        while self.state.attempt is attempt:
            # The first stretches are short, because the optimiser has yet to learn its bases.
            steps = range(attempt.step, min(attempt.step + min(10 + attempt.step, STRETCH), attempt.steps))
            found, began = [], self._clock()
            for step in steps:
                optimiser.param_groups[0]["lr"] = self._learning_rate(step, attempt)
                batch = objective.draw(step, random).share(self.ranks.rank, self.ranks.count)
                found.append(descend(shared, optimiser, batch))
            each = torch.stack(found)
            # A clipped step survives a loss that is not finite. A weight that is not finite always spoils the mean.
            mean = each.where(each.isfinite(), math.nan).nanmean() if self.recipe.clip else each.mean()
            loss = self.ranks.mean(mean + sum(0 * p.detach().sum() for p in window.parameters()))
            attempt.step = steps.stop
            if self.recipe.minutes and steps.start:  # The first stretch includes compiling.
                self._fill_minutes(attempt, (self._clock() - began) / len(steps))
            if self.recipe.budget and steps.start:
                self._keep_budget(attempt, (self._clock() - began) / len(steps))
            if attempt.first_loss is None:
                attempt.first_loss = loss
            finished = attempt.step >= attempt.steps
            diverged = not math.isfinite(loss) or (finished and loss > DIVERGED * abs(attempt.first_loss) + 1)
            line = {"window": len(before), "start": window.start, "end": window.end, "retries": attempt.retries}
            line |= {"step": attempt.step, "steps": attempt.steps, "seconds": round(self._clock(), 1)}
            line |= {"round": self._round} if self._round else {}
            if diverged:
                self._retry(attempt, loss)
            elif finished:
                self.state.attempt, self.state.optimiser = None, {}
            else:
                if isinstance(optimiser, Soap) and _is_due(steps):
                    optimiser.rebase()
                self.state.optimiser = optimiser.state_dict()["state"]
            self.state.seconds = self._clock()
            yield line | {"loss": float(f"{loss:.4g}") if math.isfinite(loss) else None}

    def _retry(self, attempt: Attempt, loss: float) -> None:
        """Try again at half the learning rate and, unless the windows are fixed, on half the window."""
        start, end = self.model.edges[-2:]
        if attempt.retries == RETRIES:
            raise Diverged(
                f"training diverged on {start:g} <= t <= {end:g}: the loss was {loss:g} by step {attempt.step}, after "
                f"{attempt.retries} retries. No bundle was written. Lower training.learning_rate, or "
                + ("leave training.windows out" if self.recipe.windows else "end before this time")
            )
        self.model.discard()
        self._open(end if self.recipe.windows else (start + end) / 2, attempt.retries + 1)

    def _learning_rate(self, step: int, attempt: Attempt) -> float:
        if self.recipe.name == "paper":
            return self.recipe.learning_rate / 2**attempt.retries
        warming, cooling = (step + 1) / STRETCH, 1.25 * (1 - step / attempt.steps)
        return self.recipe.learning_rate / 2**attempt.retries * min(warming, 1, cooling)

    def _fill_minutes(self, attempt: Attempt, seconds_per_step: float) -> None:
        """Set the window's steps to those that fit in its share of the remaining time."""
        assert self.recipe.minutes and self.recipe.windows
        windows_left = max(self.recipe.windows - len(self.model.windows) + 1, 1)
        deadline = attempt.began + (60 * self.recipe.minutes - attempt.began) / windows_left
        attempt.steps = self.ranks.agree(attempt.step + max(int((deadline - self._clock()) / seconds_per_step), 0))

    def _keep_budget(self, attempt: Attempt, seconds_per_step: float) -> None:
        """Cut the window's steps in the proportion in which all those that are left would overrun."""
        assert self.recipe.budget
        left, affordable = attempt.steps - attempt.step, (60 * self.recipe.budget - self._clock()) / seconds_per_step
        share = min(max(affordable, 0) / max(left + self.steps_ahead(), 1), 1)
        attempt.steps = self.ranks.agree(attempt.step + math.ceil(left * share))

    def _seed(self, *key: int) -> int:
        key += (self._round,) if self._round else ()
        return int(np.random.SeedSequence(self.recipe.seed, spawn_key=key).generate_state(1)[0])

    def _clock(self) -> float:
        return time.monotonic() - self._origin


def _is_due(steps: range) -> bool:
    """Whether to renew the optimiser's bases. They settle as a run goes on, and a large one costs several steps."""
    interval = STRETCH * min(1 + steps.stop // 500, 5)
    return steps.stop < 500 or steps.start // interval < steps.stop // interval


def record(objective: nn.Module, batch: Any) -> None:
    """Make the objective replay its small kernels as CUDA graphs. That takes a few steps' time, and no compiler.

    Freeing CUDA memory breaks a capture. The last window's graphs lie in reference cycles, so they are collected before
    this one, and nothing is collected during it.
    """
    was_collecting = gc.isenabled()
    gc.collect()
    gc.disable()
    try:
        torch.cuda.make_graphed_callables(objective, (batch,), allow_unused_input=True)
    except (RuntimeError, AssertionError) as error:
        warn_uncompiled(str(error))
    finally:
        if was_collecting:
            gc.enable()


def descend(objective: nn.Module, optimiser: torch.optim.Optimizer, batch: Batch) -> Tensor:
    """One step. Nothing in it reads a value back from the device."""
    optimiser.zero_grad()
    loss = objective(batch)
    loss.backward()
    optimiser.step()
    return loss.detach().clone()  # A replayed graph writes every loss into the same tensor.
