"""A first look at a family, which fixes the design of its model."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from surrogate import InputError, Problem
from surrogate.krnet.taught.design import Ends, PartDesign, SystemDesign, axes, learnt
from surrogate.physics.laws import Site
from surrogate.physics.parameters import Values
from surrogate.solvers import budget, follow
from surrogate.solvers.course import Snapshot
from surrogate.threads import cores, share
from training.teaching import lessons

MEMBERS = {1: 16, 2: 16, 3: 8}  # by the number of a table's axes
AGES = (0, 0.02, 0.2, 0.55, 1)  # the shares of the final time at which each is looked at
OVERHEAD = 5e7  # the work of reading a run, beside that of solving it
DEAREST = 2e10  # No more work than this goes into one member.
ROOM = 0.3  # An open box reaches this share of the cells' span beyond the farthest that was drawn.
WIDENINGS = (1, 1.4, 2, 2.8, 4)  # of that box, for a field
LEVEL = 5e-4  # A field has levelled off where it changes by less than this share of its height.
LOSS = 6e-4  # the share of a table that its rank may leave out
SHAPES = {
    1: {"knots": 64, "lenses": 4, "modes": 48, "width": 64, "depth": 4},
    2: {"knots": 56, "modes": 128, "width": 96, "depth": 4},
    3: {"knots": 36, "modes": 96, "width": 96, "depth": 4},
}
RANKS = {3: 14}  # the most


class Look(NamedTuple):
    member: Problem
    t: float
    snapshot: Snapshot


class Survey(NamedTuple):
    design: SystemDesign
    factors: dict[str, np.ndarray]  # for each part of three axes, the functions along them: (axes, rank, knots)
    work: float  # of a usual run
    seconds: float  # likewise


def survey(problem: Problem) -> Survey:
    looks: list[list[Look]] = [[] for _ in range(MEMBERS[axes(problem)] if problem.parameters else 1)]
    costs = np.zeros((len(looks), 2))
    refusals: list[InputError] = []

    def solve(number: int, values: Values) -> None:
        began, member = time.thread_time(), problem.at(values)
        with budget.limited(DEAREST) as spending:
            try:
                course = follow(problem, values)
                for t in np.multiply(AGES, problem.final_time).tolist():
                    looks[number].append(Look(member, t, course.at(t)[0]))
            except InputError as refusal:
                refusals.append(refusal)
        costs[number] = spending.spent + OVERHEAD, time.thread_time() - began

    share(solve, list(enumerate(_members(problem, len(looks)))), cores())
    if len(refusals) > len(looks) / 2:
        cause = f"{len(refusals)} of {len(looks)} members could not be solved, so they can teach nothing"
        raise InputError(f"{cause}: narrow the ranges, or end sooner. One failed so: {refusals[0]}", "training")
    seen = [look for own in looks for look in own]
    hull = _hull(problem, seen)
    designed = {name: _part(problem, name, seen, hull) for name in learnt(problem)}
    design = SystemDesign(parts={name: part for name, (part, _) in designed.items()})
    factors = {name: own for name, (_, own) in designed.items() if own is not None}
    return Survey(design, factors, float(costs[:, 0].mean()), float(np.median(costs[:, 1])))


def _members(problem: Problem, count: int) -> list[Values]:
    """Each has its parameters near the ends of their ranges, where the parts go farthest."""
    size = len(problem.parameters)
    ends = np.vstack([np.zeros(size), np.ones(size), np.random.default_rng(0).integers(2, size=(count, size))])
    return [problem.parameters.spread(row) for row in (0.01 + 0.98 * ends[:count]).tolist()]


def _hull(problem: Problem, looks: list[Look]) -> Ends:
    """The walls, or along an open axis a little more than the cells reach."""
    cells = [np.empty((0, problem.dim))]
    for (member, _, snapshot), name in product(looks, problem.equation.cells):
        if snapshot.population(name) > 0:
            cells.append(snapshot.sample(4096, np.random.default_rng(0), name) - lessons.origin(member))
    x = np.concatenate(cells)
    if not len(x):
        raise InputError("there are never any cells, so there is nothing to learn", "cells")
    if problem.is_radial:
        return ((0.0, (1 + ROOM) * float(np.linalg.norm(x, axis=1).max())),)
    room = ROOM / 2 * np.ptp(x, axis=0)
    spans = zip(problem.axes, (x.min(0) - room).tolist(), (x.max(0) + room).tolist(), strict=True)
    return tuple((low, high) if axis.kind == "open" else (axis.low, axis.high) for axis, low, high in spans)


def _part(problem: Problem, name: str, looks: list[Look], hull: Ends) -> tuple[PartDesign, np.ndarray | None]:
    population = problem.equation.cells.get(name)
    shape: dict[str, Any] = SHAPES[len(hull)]
    shape = shape | problem.training.model_dump(include=set(shape), exclude_none=True)
    box = hull if population else next(_boxes(problem, name, looks, hull))
    design = PartDesign(
        box=tuple((low, high) for low, high in box),
        power=(problem.dim - 1) * problem.is_radial,
        rank=min(RANKS.get(len(box), 0), shape["knots"]),
        scale=1,
        **shape,
    )
    grids = [lessons.Grid.of(look.member, look.snapshot, name, design) for look in looks]
    amounts = np.array([grid.amount for grid in grids])
    if not amounts.max() > 0:
        raise InputError(f"{name} is 0 at all times, so there is nothing to learn: leave it out", name)
    is_empty = not any(grid.amount for grid, look in zip(grids, looks, strict=True) if look.t == 0)
    facts = {
        "scale": float(np.exp(np.log(amounts[amounts > 0]).mean())),
        "is_constant": bool(population and population.is_conserved and np.ptp(amounts) < 1e-3 * amounts.max()),
        "is_empty": is_empty,
        "is_signed": any(grid.levels.min() < -1e-3 * grid.amount for grid in grids),
    }
    design = design.model_copy(update=facts)
    if not design.rank:
        return design, None
    factors = _factors([grid.table() for grid in grids if grid.amount], design.rank)
    return design.model_copy(update={"rank": factors.shape[1]}), factors


def _boxes(problem: Problem, name: str, looks: list[Look], hull: Ends) -> Iterator[Ends]:
    """The widenings of the hull beyond which the field varies only as its start does, and at last the widest."""

    def widened(factor: float) -> Ends:
        if problem.is_radial:
            return ((0.0, factor * hull[0][1]),)
        growths = [(factor - 1) * (axis.kind == "open") / 2 for axis in problem.axes]
        return tuple((a - by * (b - a), b + by * (b - a)) for (a, b), by in zip(hull, growths, strict=True))

    def changes(look: Look, box: Ends) -> tuple[np.ndarray, float]:
        """Since the start, around the box's rim, and the field's height."""
        shares = np.array(list(product(np.linspace(0, 1, 9), repeat=len(box))))
        x = lessons.places(look.member, box, shares)
        level = look.snapshot.chemical(x, name)
        with np.errstate(all="ignore"):
            change = level - look.member.equation.fields[name].start(Site(list(x.T)))
        return change[((shares == 0) | (shares == 1)).any(1)], abs(level).max()

    for factor in WIDENINGS[:-1]:
        with suppress(InputError):
            pairs = ((changes(look, widened(factor)), changes(look, widened(2 * factor))) for look in looks)
            if all(abs(near - far).max() <= LEVEL * height for (near, height), (far, _) in pairs):
                yield widened(factor)
    yield widened(WIDENINGS[-1])


def _factors(tables: Sequence[np.ndarray], most: int) -> np.ndarray:
    """Along each axis, the leading singular vectors of all the tables' lines: as few as keep nearly all of each."""
    stack = np.array(tables) / np.array([np.linalg.norm(table) for table in tables]).reshape(-1, *[1] * tables[0].ndim)
    found = []
    for axis in range(1, stack.ndim):
        lines = np.moveaxis(stack, axis, -1).reshape(-1, stack.shape[axis])
        vectors = np.linalg.eigh(lines.T @ lines)[1].T[::-1]
        found.append(vectors * np.sign(vectors[np.arange(len(vectors)), abs(vectors).argmax(1)])[:, None])
    factors = np.array(found, np.float32)
    for rank in range(8, most, 4):
        if min(np.square(lessons.core(table, factors[:, :rank])).sum() for table in stack) > 1 - LOSS**2:
            return factors[:, :rank]
    return factors[:, :most]
