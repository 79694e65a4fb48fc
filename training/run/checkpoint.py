"""The whole state of a run, as one safetensors file that is replaced atomically."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import torch
from pydantic import BaseModel
from torch import Tensor

from surrogate.storage.atomic import writing
from training import weights
from training.krnet.marching import Marching
from training.recipe import Recipe


class Attempt(BaseModel):
    """How far the training of the model's last window has come."""

    steps: int
    step: int = 0
    retries: int = 0
    began: float = 0.0  # on the run's clock
    first_loss: float | None = None


class Round(BaseModel):
    """A further pass through the windows, towards a tolerance."""

    number: int  # from 1
    best: float  # the least error so far, which is the guide's
    began: float  # on the run's clock
    steps: dict[float, int]  # by each window's end


@dataclass
class State:
    model: Marching
    recipe: Recipe
    attempt: Attempt | None = None  # None between windows
    optimiser: dict[int, dict[str, Tensor]] = field(default_factory=dict)
    seconds: float = 0.0
    metrics: list[dict[str, Any]] = field(default_factory=list)
    hard: Tensor | None = None  # the parameters that the next step replays
    round: Round | None = None
    guide: Marching | None = None  # the best model of the rounds before
    finished: bool = False  # Only the bundle is left to make.

    def save(self, path: Path) -> None:
        tensors = {f"{index}.{name}": value for index, own in self.optimiser.items() for name, value in own.items()}
        tensors |= {} if self.hard is None else {"hard": self.hard}
        if self.guide:
            tensors["guide"] = torch.frombuffer(bytearray(weights.dumps(self.guide)), dtype=torch.uint8)
        notes = {
            "recipe": self.recipe.model_dump(),
            "attempt": self.attempt and self.attempt.model_dump(),
            "round": self.round and self.round.model_dump(mode="json"),
            "seconds": self.seconds,
            "metrics": self.metrics,
            "finished": self.finished,
        }
        with writing(path, force=True) as file:
            file.write(weights.dumps(self.model, tensors, notes))

    @classmethod
    def load(cls, path: Path) -> Self:
        model, tensors, notes = weights.loads(path.read_bytes(), path)
        hard = tensors.pop("hard", None)
        guide = weights.loads(tensors.pop("guide").numpy().tobytes(), path)[0] if "guide" in tensors else None
        optimiser: dict[int, dict[str, Tensor]] = {}
        for key, value in tensors.items():
            index, name = key.split(".")
            optimiser.setdefault(int(index), {})[name] = value.clone()
        attempt = notes["attempt"] and Attempt.model_validate(notes["attempt"])
        recipe = Recipe.model_validate(notes["recipe"])
        plan = Round.model_validate(notes["round"]) if notes.get("round") else None
        finished = notes.get("finished", False)
        return cls(model, recipe, attempt, optimiser, notes["seconds"], notes["metrics"], hard, plan, guide, finished)
