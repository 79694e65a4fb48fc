"""The settings of a run: a recipe's defaults for a problem, overridden by the problem's [training] table."""

import math
from typing import Any, Literal

from surrogate import InputError, Problem
from surrogate.quantity import Record
from training.flow.design import Design, far_apart

RECIPES = ("default", "paper")


class Recipe(Record):
    name: Literal["default", "paper"]
    design: Design
    seed: int
    loss: str
    windows: int | None = None  # None lets the trainer choose their lengths
    steps: int  # for each window
    minutes: float | None = None  # for all windows together, in place of `steps`
    learning_rate: float
    slices: int
    targets: int
    sources: int
    compile: bool


def resolve(problem: Problem, name: str) -> Recipe:
    if name not in RECIPES:
        raise InputError(f"recipe {name!r} is not one of {', '.join(RECIPES)}", "recipe")
    settings = (_paper if name == "paper" else _default)(problem) | problem.training.model_dump(exclude_none=True)
    if name != "paper" and settings["loss"] != "lagrangian":
        raise InputError(f"training.loss: {settings['loss']!r} is a baseline of the paper, and needs --recipe paper")
    if "minutes" in settings and "windows" not in settings:
        raise InputError("training.minutes: needs training.windows, to share the time out")
    shape = {key: settings.pop(key) for key in ("couplings", "width", "knots", "radial")}
    # Compiling takes minutes. It does not pay for short or radial runs, and cannot do the PINNs' second derivatives.
    worthwhile = settings["steps"] >= 1000 and (name == "paper" or not problem.is_radial)
    settings["compile"] = settings.get("compile", worthwhile) and settings["loss"] == "lagrangian"
    return Recipe.model_validate(
        {"name": name, "design": Design.of(problem, dense=name == "paper", **shape), **settings}
    )


def _default(problem: Problem) -> dict[str, Any]:
    shared = {"learning_rate": 0.01, "width": 16, "radial": True}
    if problem.is_radial:
        return shared | {"steps": 1000, "slices": 6, "targets": 512, "sources": 512, "couplings": 0, "knots": 96}
    slices = 8 if problem.trained_amplitudes else 4
    sizes = {"slices": slices, "targets": 2048 // slices, "sources": 8192 // slices * (problem.dim - 1)}
    return shared | sizes | {"steps": 2000, "couplings": 10 if problem.dim == 2 else 6, "knots": 28}


def _paper(problem: Problem) -> dict[str, Any]:
    """Section 5 of the paper: 2,000 epochs of 10 batches, each of 5 times with 1,000 points."""
    windows = math.ceil(problem.final_time / (0.04 if far_apart(problem) else 0.03) - 1e-9)
    sizes = {"slices": 5, "targets": 1000, "sources": 1000, "couplings": 8, "width": 48, "knots": 0, "radial": False}
    return sizes | {"windows": windows, "steps": 20_000, "learning_rate": 0.003}
