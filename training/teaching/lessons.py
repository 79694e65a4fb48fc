"""One run of the solver, reduced to what each part learns from, and kept in the cache."""

import hashlib
import io
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import interpolate, ndimage

from surrogate import InputError, Problem
from surrogate.krnet.taught.design import Ends, PartDesign, SystemDesign
from surrogate.krnet.taught.form import KNEE
from surrogate.physics.domain import within
from surrogate.physics.parameters import Values
from surrogate.solvers import budget, follow
from surrogate.solvers.course import Snapshot
from training.validation import archive

KIND = "lessons-2"  # Raise the number with any change to what the solver computes, or to what is kept of it.
TIMES = 16  # of each run
EARLY = -4.3, -2.3  # One more lies between these powers of ten of the final time.
NODES = 3072  # at which a single axis is read
POINTS = 96  # that are kept of those
TEMPER = 0.8  # A cell's place counts by the density to this power, so that the tails are learnt too.

KEPT = "queries", "rows", "amounts"  # of each part, for each time at which it is not 0
Lesson = dict[str, np.ndarray]  # by a part's name and one of those


def origin(member: Problem) -> np.ndarray:
    return np.array(member.equation.center if member.is_radial else [0] * member.dim, float)


def places(member: Problem, box: Ends, shares: np.ndarray) -> np.ndarray:
    """From rows of shares of a box. A radius is taken along x."""
    low, high = np.transpose(box)
    x = np.pad(low + shares * (high - low), [(0, 0), (0, member.dim - len(box))])
    return within(member.axes, x + origin(member))[0]


class Grid(NamedTuple):
    """A part at one time, at the middles of equal cells of its box."""

    design: PartDesign
    is_field: bool
    levels: np.ndarray
    amount: float

    @classmethod
    def of(cls, member: Problem, snapshot: Snapshot, name: str, design: PartDesign) -> Self:
        middles = _middles(NODES if design.dim == 1 else _nodes(design.knots))
        shares = np.stack(np.meshgrid(*[middles] * design.dim, indexing="ij"), -1)
        is_field = name in member.equation.fields
        read = snapshot.chemical if is_field else snapshot.density
        levels = read(places(member, design.box, shares.reshape(-1, design.dim)), name).reshape(shares.shape[:-1])
        height = abs(levels).max()
        if is_field:  # Unlike its height, this is smooth in time.
            return cls(design, True, levels, height and float(height * np.mean((levels / height) ** 4) ** 0.25))
        return cls(design, False, levels, snapshot.population(name) * bool(height))

    def table(self) -> np.ndarray:
        """The coefficients that a `Form` of several axes would need. Their squares sum to about 1."""
        table = np.arcsinh(self.levels / (KNEE * self.amount)) if self.is_field else self.levels
        for _ in range(table.ndim):
            table = np.tensordot(table, _fitting(self.design.knots), (0, 1))
        return table if self.is_field else np.sqrt(np.maximum(table, 0) / np.maximum(table, 0).sum())

    def points(self, cells: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Along a single axis, where the part bends or its cells are. `cells` has their share at each node.

        A row has the place, the quantile of that place, what the `Form` should give there, and a weight.
        """
        middles = _middles(NODES)
        if self.is_field:
            wanted = shape = np.arcsinh(self.levels / (KNEE * self.amount))
            masses = (cells + 1 / NODES) / 2
        else:
            volumes = middles**self.design.power / NODES
            density = self.levels / (self.levels @ volumes)
            wanted, shape = np.log(np.maximum(density, 1e-30)), np.sqrt(density)
            masses = _shares(volumes * density**TEMPER)
        bends = ndimage.uniform_filter1d(abs(np.gradient(np.gradient(shape))) ** 0.4, 9, mode="nearest")
        monitor = 0.2 / NODES + 0.4 * _shares(bends + 1e-5) + 0.4 * masses
        quantiles = np.cumsum(monitor) - monitor / 2
        chosen = np.searchsorted(np.cumsum(monitor), (np.arange(POINTS) + random.random()) / POINTS).clip(max=NODES - 1)
        weights = _shares((masses / monitor)[chosen])
        return np.column_stack([middles[chosen], quantiles[chosen], wanted[chosen], weights])


def core(table: np.ndarray, factors: Iterable[np.ndarray]) -> np.ndarray:
    for factor in factors:
        table = np.tensordot(table, factor, (0, 1))
    return table.ravel()


class Run(NamedTuple):
    """A member to solve. One that cannot be within the `work` teaches what it reached."""

    problem: Problem
    design: SystemDesign
    factors: dict[str, np.ndarray]
    values: Values
    seed: int
    work: float
    aim: float

    @property
    def member(self) -> Problem:
        return self.problem.at(self.values)

    def fetch(self, through: archive.Through = archive.here) -> Lesson:
        physics = self.problem.model_dump_json(exclude={"name", "description", "training"})
        tables = [part.model_dump(exclude={"modes", "width", "depth"}) for part in self.design.parts.values()]
        factors = hashlib.sha256(b"".join(each.tobytes() for each in self.factors.values())).hexdigest()
        key = repr((physics, tables, factors, *self[3:]))
        return archive.recalled(KIND, key, self._compute, through)

    def _compute(self) -> bytes:
        random, member = np.random.default_rng(self.seed), self.member
        lesson: dict[str, list] = {f"{name} {what}": [] for name in self.design.parts for what in KEPT}
        with suppress(InputError), budget.limited(self.work):
            course = follow(self.problem, self.values, self.aim)
            for t in self._times(random):
                snapshot = course.at(t)[0]
                grids = {name: Grid.of(member, snapshot, name, part) for name, part in self.design.parts.items()}
                for name, grid in grids.items():
                    if not grid.amount or (grid.design.is_empty and not t):
                        continue
                    if grid.design.lenses:
                        lesson[f"{name} rows"].append(grid.points(_cells(grids, grid.design), random))
                    else:
                        lesson[f"{name} rows"].append(core(grid.table(), self.factors.get(name, ())))
                    lesson[f"{name} amounts"].append(grid.amount)
                    lesson[f"{name} queries"].append([t, *self.values.values()])
        arrays = {key: np.array(each, np.float32 if key.endswith("rows") else float) for key, each in lesson.items()}
        np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
        return file.getvalue()

    def _times(self, random: np.random.Generator) -> list[float]:
        """They crowd towards the start, where all changes fastest, and many runs have either end among them."""
        shares = (1.06 * (np.arange(TIMES) + random.random(TIMES)) / TIMES - 0.02).clip(0, 1)
        ages = np.append(0.1 * shares + 0.9 * shares**2, 10 ** random.uniform(*EARLY))
        return (self.problem.final_time * np.sort(ages)).tolist()


def _cells(grids: dict[str, Grid], design: PartDesign) -> np.ndarray:
    """The share of all the cells at each node of a part's box. The populations have one box."""
    populations = [grid for grid in grids.values() if not grid.is_field]
    own, theirs = (np.interp(_middles(NODES), [0, 1], each.box[0]) for each in (design, populations[0].design))
    density = np.interp(own, theirs, sum(grid.levels for grid in populations), 0, 0)
    return _shares(density * _middles(NODES) ** design.power + 1e-300)


def _middles(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _shares(masses: np.ndarray) -> np.ndarray:
    return masses / masses.sum()


def _nodes(knots: int) -> int:
    return 2 * knots


@cache
def _fitting(knots: int) -> np.ndarray:
    """From levels at the nodes to the coefficients of their least-squares spline."""
    edges = np.arange(-3, knots + 1) / (knots - 3)
    return np.linalg.pinv(interpolate.BSpline.design_matrix(_middles(_nodes(knots)), edges, 3).toarray())
