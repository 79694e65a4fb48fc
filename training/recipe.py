"""The settings of a run: a recipe's defaults for a problem, overridden by the problem's [training] table."""

import math
from typing import Any, Literal, cast

import numpy as np

from surrogate import InputError, Problem, checks
from surrogate.krnet.boxed import SWEEPS, Box
from surrogate.krnet.collapsing import Collapse
from surrogate.krnet.design import Design, far_apart
from surrogate.krnet.mirror import Mirror, line_of_symmetry
from surrogate.physics import solvability
from surrogate.physics.equation import refuse
from surrogate.physics.quantity import Record
from surrogate.physics.start import Component
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.core import collapses
from surrogate.solvers.initial import InitialSolution
from surrogate.splines import grading
from training import limits
from training.extension import SHAPE

RECIPES = ("default", "paper")
# A collapse that lasts more than so many times its pace is cut into windows of this many, but no more than MOST. In a
# long window, a core's small residuals add up to a reason to swallow the cells around it.
ONE_WINDOW, WINDOW, MOST = 4, 2, 8


class Recipe(Record):
    name: Literal["default", "paper"]
    design: Design
    seed: int
    loss: str
    windows: int | None = None  # None lets the trainer choose their lengths
    steps: int  # for each window
    minutes: float | None = None  # for all windows together, in place of `steps`
    tolerance: float | None = None  # on the largest error in the trained ranges
    budget: float | None = None  # the most minutes that reaching it may take
    learning_rate: float
    slices: int
    targets: int
    sources: int
    compile: bool
    power: float = 1.0  # of each slice's loss. Below 1, hard slices do not drown the easy ones.
    implicit: float = 1.0  # the share of the gradient that passes through the KRnet's shape, and not its rate
    replay: int = 0  # slices that go back to where the last step's loss was large
    extremes: int = 0  # slices at and near the corners of the ranges
    usual: int = 0  # slices at which most parameters have their defaults, as in users' queries
    clip: float | None = None  # on a gradient's length, in units of the recent ones'
    modes: int = 0  # of a spectral chemical, across the cells


def resolve(problem: Problem, name: str, kept: Design | None = None) -> Recipe:
    """`kept` is the design of a model that is being extended."""
    checks.choice(name, "recipe", RECIPES)
    equation = problem.classical
    limits.check_problem(problem)
    solvability.check(problem, lambda member, x: Ambient(cast(Problem, member)).site(x))
    if name == "paper":
        refuse("the paper's recipe", equation.beyond_pairs() + equation.start.shaped, "use the default recipe")
    is_cored = bool(kept.collapse) if kept else name != "paper" and needs_cores(problem)
    defaults = _paper if name == "paper" else _general if equation.beyond_pairs() else _default
    settings = {"depth": 2, "lenses": 0, "sweeps": SWEEPS} | (_collapsing if is_cored else defaults)(problem)
    settings |= problem.training.model_dump(exclude_none=True)
    _check_applies(problem, name)
    if name != "paper" and settings["loss"] != "lagrangian":
        raise InputError(f"training.loss: {settings['loss']!r} is a baseline of the paper, and needs --recipe paper")
    if settings["loss"] != "lagrangian" and equation.chemical.screening:
        raise InputError(f"training.loss: {settings['loss']!r} is the paper's, whose chemical has no decay")
    if "tolerance" in settings:
        if name == "paper":
            raise InputError("training.tolerance: needs the default recipe", "training.tolerance")
        settings["budget"] = settings.pop("minutes", None)
    if "minutes" in settings and "windows" not in settings:
        raise InputError("training.minutes: needs training.windows, to share the time out, or a training.tolerance")
    if settings["warps"] and (name == "paper" or problem.is_radial or settings["warps"] < 6):
        raise InputError("training.warps: must be 0 or at least 6, and 0 for a radial problem or the paper's recipe")
    if not settings["couplings"] and (name == "paper" or not problem.is_radial):
        holds_radial = settings["radial"] and not (is_cored or equation.is_boxed)
        if holds_radial or not settings["warps"]:
            raise InputError(
                "training.couplings: 0 needs warps, and in free space radial = false", "training.couplings"
            )
    design = _design(problem, name == "paper", is_cored, **{key: settings.pop(key) for key in SHAPE})
    # A compiled step has no second derivatives, which the PINNs need.
    settings["compile"] = settings.get("compile", True) and settings["loss"] == "lagrangian"
    settings |= {key: int(settings.get(key, 0) * settings["slices"]) for key in ("replay", "extremes", "usual")}
    recipe = Recipe.model_validate({"name": name, "design": design, **settings})
    limits.check_step(problem, design, recipe.slices, recipe.targets, recipe.sources, recipe.compile)
    limits.check_modes(problem, recipe.slices, recipe.modes)
    return recipe


def _check_applies(problem: Problem, name: str) -> None:
    """A setting that would have no effect is a mistake."""
    is_spectral = bool(problem.classical.beyond_pairs())
    needs = {
        "modes": (is_spectral, "a domain, an epsilon or a saturation; use `sources`"),
        "sources": (not is_spectral, "a chemical that is a sum over pairs; use `modes`"),
        "lenses": (problem.equation.is_boxed, "a domain; use `radial`"),
        "sweeps": (problem.equation.is_boxed and problem.training.warps != 0, "a domain, and warps"),
        "runs": (False, "a system, which the solver teaches"),
        "depth": (name != "paper", "the default recipe"),
    }
    for key, (applies, what) in needs.items():
        if not applies and getattr(problem.training, key) is not None:
            raise InputError(f"training.{key}: needs {what}", f"training.{key}")


def _design(problem: Problem, dense: bool, cored: bool, lenses: int, sweeps: int, **shape: Any) -> Design:
    members, typical = problem.corners(), problem.at(problem.parameters.typical()).classical
    reach = max(map(_reach, members))
    knee = 0 if dense else math.sqrt(8) * typical.size / problem.final_time / _unit_speed(problem)
    # The radius of a ball that is as large as the start, rounded so that it is 1 for a unit ball
    shape["unit"] = 1.0 if dense or typical.is_boxed else float(f"{typical.size * math.sqrt(1 + 2 / problem.dim):.6g}")
    counts = {1: 0, 2: 8, 3: 4} if shape["warps"] else {1: 0, 2: 10, 3: 5}
    bumps = 0 if dense or problem.is_radial else counts[problem.dim]
    if typical.beyond_pairs():
        shape["clock"] = float(typical.time_scale)
    if typical.is_boxed:
        bumps, shape["box"] = {1: 0, 2: 6, 3: 4}[problem.dim], _box(members, typical.size, lenses, sweeps)
    if cored:
        bumps, shape["collapse"] = {2: 11, 3: 5}[problem.dim], Collapse(size=typical.size, pace=_pace(problem))
    shape["mirror"] = _mirror(problem, typical.size, cored, shape)
    shape["opening"] = bool(typical.start.shaped)
    return Design(dense=dense, reach=reach, knee=knee, bumps=bumps, **shape).extrapolating(problem)


def _unit_speed(problem: Problem) -> float:
    """The flow's top speed over the start, at A = 1. For a formula such as u = (x, -y), A is no speed itself."""
    if not (problem.parameters.at_key("flow", "A") and problem.equation.parallel_flow is None):
        return 1.0
    member = problem.at(problem.parameters.typical())
    cells = InitialSolution(member).sample(1024, seed=0)
    moved, still = (Ambient(member.with_number(("flow", "A"), A))(cells) for A in (1.0, 0.0))
    return float(np.abs(moved - still).max()) or 1.0


def _mirror(problem: Problem, size: float, cored: bool, shape: dict[str, Any]) -> Mirror | None:
    """Radial layers have no mirror image, nor have couplings beyond the first two, which lie along turned axes."""
    has_images = shape["couplings"] <= 2 and (cored or (shape["warps"] and not shape["radial"]))
    y = line_of_symmetry(problem) if has_images and not problem.classical.beyond_pairs() else None
    return None if y is None else Mirror(y=y, softness=size / 4)


def _pace(problem: Problem) -> float:
    """The time in which the strongest attraction gathers a Gaussian as large as the start."""
    size = problem.at(problem.parameters.typical()).classical.size
    volume = (2 * math.pi * size**2) ** (problem.dim / 2)
    return volume / max(member.classical.gathering(member.mass) for member in problem.corners())


def _reach(problem: Problem) -> float:
    """How far from the centroid diffusion alone takes the cells."""
    start = problem.classical.start
    return max(math.dist(part.center, start.centroid) + _spread(problem, part) for part in start.components)


def _spread(problem: Problem, part: Component) -> float:
    diffused = math.sqrt((part.sigma or 0) ** 2 + 2 * problem.mu * problem.final_time)
    return (part.radius or 0) + 3.3 * diffused + problem.classical.start.margin


def _box(members: list[Problem], size: float, lenses: int, sweeps: int) -> Box:
    """The part of the domain that diffusion alone takes the cells to."""
    parts = [(part.center, _spread(member, part)) for member in members for part in member.classical.start.components]
    spans = [
        grading.span(axis, min(x[k] - spread for x, spread in parts), max(x[k] + spread for x, spread in parts))
        for k, axis in enumerate(members[0].equation.domain)
    ]
    lower, upper = zip(*spans, strict=True)
    return Box(lower=lower, upper=upper, size=size, lenses=lenses, sweeps=sweeps)


def needs_cores(problem: Problem) -> bool:
    """Whether the cells collapse in free space, into cores that no symmetry holds in place."""
    return not (problem.classical.beyond_pairs() or problem.is_radial) and collapses(problem)


def _collapsing(problem: Problem) -> dict[str, Any]:
    """Some member of a family is always collapsing, so no window could be short enough to follow that. Instead each
    member has a clock of its own."""
    count, flat, paces = len(problem.parameters), problem.dim == 2, problem.final_time / _pace(problem)
    settings = {"windows": 1, "learning_rate": 0.004, "power": 0.5, "implicit": 0.6, "clip": 3}
    settings |= {"targets": 32, "sources": 192 if flat else 512, "depth": 4, "radial": True}
    settings |= {"couplings": 2 if flat else 3, "knots": 16, "warps": 13 if flat else 12}
    if count > 1:
        settings |= {"steps": 20_000, "slices": 64, "width": 80, "depth": 5}
        settings |= {"replay": 3 / 16, "extremes": 1 / 8, "usual": 1 / 4}
    else:
        settings |= {"steps": 8000, "slices": 32, "width": 48}
    if paces > ONE_WINDOW:
        settings |= {"windows": min(math.ceil(paces / WINDOW), MOST), "steps": settings["steps"] // 4, "implicit": 0.25}
    return settings


def _default(problem: Problem) -> dict[str, Any]:
    """A family needs many slices more than it needs many points on each."""
    count, flat = len(problem.parameters), problem.dim == 2
    shared = {"learning_rate": 0.01, "width": 16, "radial": True, "warps": 0}
    if count > 1:
        shared |= {"learning_rate": 0.005, "width": 64, "power": 0.5}
    if problem.is_radial:
        sizes = {"steps": 2000 if count else 1000, "slices": 16 if count else 6}
        return shared | sizes | {"targets": 512, "sources": 512, "couplings": 0, "knots": 96}
    if count > 1:
        sizes = {"steps": 3000, "slices": 64, "targets": 32, "sources": 192 if flat else 512}
        return shared | sizes | {"couplings": 4 if flat else 3, "knots": 16, "warps": 13 if flat else 12}
    slices = 8 if count else 4
    sizes = {"slices": slices, "targets": 2048 // slices, "sources": 8192 // slices * (problem.dim - 1)}
    return shared | sizes | {"steps": 2000, "couplings": 10 if flat else 6, "knots": 28}


def _general(problem: Problem) -> dict[str, Any]:
    """For a spectral chemical, which costs as much for one target as for hundreds. One window on a logarithmic clock
    does as well as many."""
    count, flat = len(problem.parameters), problem.dim < 3
    settings = {"windows": 1, "learning_rate": 0.004, "power": 0.5, "sources": 0, "implicit": 0.2}
    settings["modes"] = {1: 64, 2: 26, 3: 12}[problem.dim]
    settings |= {"width": 96 if count > 3 else 48, "depth": 4 if count > 1 else 2, "radial": True}
    if count > 1:
        settings |= {"steps": 6000, "slices": 64 if flat else 32, "targets": 96, "replay": 1 / 8, "extremes": 3 / 16}
    else:
        settings |= {"steps": 2500, "slices": 16 if count else 8, "targets": 128 if count else 256}
    if problem.is_radial:
        return settings | {"couplings": 0, "knots": 24, "warps": 0}
    if not problem.equation.is_boxed:
        return settings | {"couplings": 4 if flat else 3, "knots": 16, "warps": 13 if flat else 12}
    return settings | {"couplings": problem.dim, "knots": 8, "warps": {1: 24, 2: 12, 3: 9}[problem.dim], "lenses": 3}


def _paper(problem: Problem) -> dict[str, Any]:
    """Section 5 of the paper: 2,000 epochs of 10 batches, each of 5 times with 1,000 points."""
    typical = problem.at(problem.parameters.typical())
    size, mu = typical.classical.size, typical.classical.mu
    if not (0.1 <= size <= 10 and 0.1 <= mu <= 10):
        raise InputError(
            f"the paper's prior, windows and penalty are in units in which the start's size and mu are about 1, not "
            f"{size:.3g} and {mu:.3g}: rescale the problem, or use the default recipe, which takes any units",
            "recipe",
        )
    windows = math.ceil(problem.final_time / (0.04 if far_apart(typical) else 0.03) - 1e-9)
    shape = {"couplings": 8, "warps": 0, "width": 48, "knots": 0, "radial": False}
    return shape | {
        "slices": 5,
        "targets": 1000,
        "sources": 1000,
        "windows": windows,
        "steps": 20_000,
        "learning_rate": 0.003,
    }
