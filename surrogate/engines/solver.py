"""The engine that solves the equation. Each set of parameters in a batch is one run, and threads share the runs."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from surrogate import solvers
from surrogate.accuracy.assessment import USELESS_ERROR, Assessment
from surrogate.engines import noise, runs
from surrogate.engines.differences import Differences, Slopes, logarithm
from surrogate.engines.engine import as_rows, columns, unpacked
from surrogate.engines.runs import Run, Runs
from surrogate.errors import InputError, Unresolved
from surrogate.physics.domain import fold, within
from surrogate.physics.parameters import show
from surrogate.physics.problem import Problem
from surrogate.points import check_finite
from surrogate.progress import progress_bar
from surrogate.query import Query, Reading
from surrogate.solvers import budget
from surrogate.solvers.course import TOLERANCE, Restart, Snapshot
from surrogate.threads import share

QUIET = 1.0  # seconds of solving before a bar shows the progress
BLOCK = 4 * noise.BLOCK  # points that are looked up at a time
# A seed's sequence of cells is drawn in blocks, each from a stream of its own. The first are short, for small draws.
FIRST_BLOCKS = (0, 256, 1024, 4096)

Visit = Callable[[int, Run, Query], None]  # It gets a query's number in its batch, its run, and the query.


class Anchor(NamedTuple):
    """The run whose meshes and steps all the others take."""

    values: dict[str, float]
    restart: Restart | None


class SolverEngine:
    """An `Engine` that needs only a problem. It aims at `TOLERANCE`, or at the `tolerance` if that is less.

    `offer` adds to a refusal what else could answer, and a `restart` takes the place of the problem's start.
    """

    name, device = "solver", "cpu"

    def __init__(
        self,
        problem: Problem,
        dtype: str,
        tolerance: float,
        offer: Callable[[Query], str] | None = None,
        restart: Restart | None = None,
        anchor: Anchor | None = None,
    ) -> None:
        self._arguments = problem, dtype, tolerance, offer
        self._problem, self.dtype, self._offer = problem, dtype, offer
        self._restart, self._anchor = restart, anchor
        self._tolerances = min(TOLERANCE, tolerance), min(USELESS_ERROR, tolerance)
        self._domain, self._names = problem.axes, tuple(problem.parameters)
        self._cells = tuple(problem.equation.cells)
        self._runs = Runs() if restart or anchor else runs.shared
        self.statement = problem.model_dump_json(exclude={"name", "description", "training"})
        self._anchored: set[float] = set()  # the times that the anchor has been to

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (*self._arguments, self._restart, self._anchor)

    def draw(self, n: int, query: Query, seed: noise.Seeds, start: int, of: str, threads: int) -> np.ndarray:
        cells = np.empty((math.prod(query.shape), n, self._problem.dim), self.dtype)
        blocks = _blocks(start, start + n)

        def visit(number: int, run: Run, one: Query) -> None:
            snapshot = run.at(one["t"])[0]
            if not snapshot.population(of) > 0:
                raise InputError(f"there are no {of!r} cells to draw at {show(one)}", "t")
            own = seed if isinstance(seed, int) else int(seed.flat[number])

            def fill(low: int, high: int) -> None:
                stream = np.random.default_rng(np.random.SeedSequence(own, spawn_key=(low,)))
                first, last = max(low, start), min(high, start + n)
                drawn = snapshot.sample(high - low, stream, of)[first - low : last - low]
                cells[number, first - start : last - start] = fold(self._domain, drawn.astype(self.dtype))

            share(fill, blocks, threads)

        if n:
            self._each(query, visit, threads)
        return cells.reshape(*query.shape, n, self._problem.dim)

    def evaluate(self, what: str, points: np.ndarray, query: Query, paired: bool, of: str, threads: int) -> Any:
        rows, shape = as_rows(points, query, paired)
        n, dim = rows.shape[-2:]
        check_finite(rows.reshape(-1, dim))
        answers = np.empty((math.prod(query.shape), n, columns(what, dim, query)), self.dtype)

        def visit(number: int, run: Run, one: Query) -> None:
            read = self._reader(what, of, run, one, threads)

            def fill(block: slice) -> None:
                x, inside = within(self._domain, rows[number, block] if paired else rows[block])
                into = answers[number, block]
                into[:] = read(x).reshape(into.shape)
                into[~inside] = np.nan
                into[~inside, 0] = 0 if what == "density" else -np.inf

            share(fill, [(slice(low, low + BLOCK),) for low in range(0, n, BLOCK)], threads)

        if n:
            self._each(query, visit, threads)
        return unpacked(what, answers, shape, query)

    def solved(self, what: str, query: Query, of: str) -> Reading | None:
        found: list[Snapshot] = []
        self._each(query, lambda _, run, one: found.append(run.at(one["t"], what)[0]), threads=1)
        (snapshot,) = found
        slopes: Callable[[np.ndarray], np.ndarray]
        if of in snapshot.fields:
            level, slopes = partial(snapshot.chemical, of=of), partial(snapshot.chemical_gradient, of=of)
        elif of in self._cells:
            level, slopes = partial(snapshot.density, of=of), Slopes(snapshot, of, self._domain)
        else:
            return None
        return lambda x, gradient: slopes(x) if gradient else level(x)[:, None]

    def total(self, query: Query, of: str, threads: int) -> np.ndarray:
        totals = np.empty(query.shape)

        def visit(number: int, run: Run, one: Query) -> None:
            totals.flat[number] = run.at(one["t"])[0].population(of)

        self._each(query, visit, threads)
        return totals

    def assess(self, what: str, query: Query, threads: int) -> Any:
        assessments = np.empty(query.shape, object)

        def visit(number: int, run: Run, one: Query) -> None:
            accuracy = run.at(one["t"], what)[1]
            error, shape, shift = (None if each is None else float(each) for each in accuracy[:3])
            assessments.flat[number] = Assessment(False, error, [], True, shift, shape, answered_by="solver")

        self._each(query, visit, threads)
        return assessments[()]

    def by_solver(self, what: str, query: Query) -> np.ndarray:
        return np.ones(query.shape, bool)

    def held(self, query: Query) -> "SolverEngine":
        anchor = Anchor({name: float(query[name]) for name in self._names}, self._restart)
        return SolverEngine(*self._arguments, self._restart, anchor)

    def restarted(self, restart: Restart) -> "SolverEngine":
        engine = SolverEngine(*self._arguments, restart, self._anchor)
        if self._anchor:
            engine._anchor_run, engine._anchored = self._anchor_run, self._anchored
        return engine

    def at_once(self, what: str, x: np.ndarray, t: float, parameters: Mapping[str, Any]) -> None:
        return None

    def warn(self, what: str, query: Query, depth: int) -> None:
        """What the solver cannot answer well, it refuses."""

    def _reader(self, what: str, of: str, run: Run, query: Query, threads: int) -> Callable[[np.ndarray], np.ndarray]:
        """The answer to one query as a function of points."""
        snapshot = run.at(query["t"])[0]
        if what == "gradient":
            nearby = partial(self._nearby, run if self._anchor is None else self._anchor_run, query)
            return Differences(self._problem, query, of, run, nearby, self._begin, threads)
        if what == "log_density":
            return lambda x: logarithm(snapshot.density(x, of), is_start=query["t"] == 0)
        return lambda x: snapshot.density(x, of)

    def _nearby(self, anchor: Run, query: Query, values: dict[str, float]) -> Snapshot:
        """The solution at a query's time and other parameters, on the meshes of a run that has been to that time."""
        run = self._runs.get((anchor, *values.values()), partial(anchor.held, self._problem.at(values), self._restart))
        return run.at(query["t"])[0]

    @property
    def _begin(self) -> float:
        return self._restart.t if self._restart else 0.0

    @cached_property
    def _anchor_run(self) -> Run:
        assert self._anchor
        values, restart = self._anchor
        make = partial(self._free_run, values, restart, 1)
        return make() if restart else runs.shared.get(self._key(values), make)

    def _key(self, values: dict[str, float]) -> tuple[Any, ...]:
        return self.statement, self._tolerances, *values.values()

    def _run(self, values: dict[str, float], threads: int) -> Run:
        if self._anchor:
            return self._anchor_run.held(self._problem.at(values), self._restart)
        return self._free_run(values, self._restart, threads)

    def _free_run(self, values: dict[str, float], restart: Restart | None, threads: int) -> Run:
        return Run(partial(solvers.follow, self._problem, values, threads=threads, restart=restart), self._tolerances)

    def _each(self, query: Query, visit: Visit, threads: int) -> None:
        """Visit every query of a batch. Those that differ only in the time share a run, and go in order of time."""
        members: dict[tuple[float, ...], list[tuple[float, int]]] = {}
        for number, (t, *values) in enumerate(query.table().tolist()):
            if t < self._begin:
                raise InputError(f"t = {t:g} is before the run's start, at {self._begin:g}", "t")
            members.setdefault(tuple(values), []).append((t, number))
        alone = len(members) == 1
        finished = 0

        def follow(member: tuple[float, ...], stops: list[tuple[float, int]]) -> None:
            nonlocal finished
            furthest = 0.0  # A run goes over its times again on each finer mesh.

            def watch(t: float) -> None:
                nonlocal furthest
                furthest = max(furthest, t)
                advance(*((furthest, stops[-1][0]) if alone else (finished, len(members))))

            values = dict(zip(self._names, member, strict=True))
            run = self._runs.get(self._key(values), partial(self._run, values, threads if alone else 1))
            try:
                with budget.limited(watch=watch):
                    for t, number in stops:
                        budget.spend(0, 0.0)  # A caller's watch is heard even if all is solved already.
                        visit(number, run, Query(t=t, **values))
            except Unresolved as refusal:
                raise self._explained(refusal, Query(t=t, **values)) from None
            finally:
                self._runs.trim()
            finished += 1

        with progress_bar("Solving", QUIET, counts=False) as advance:
            if self._anchor:
                self._take_anchor_to({t for stops in members.values() for t, _ in stops})
            share(follow, [(member, sorted(stops)) for member, stops in members.items()], threads)

    def _explained(self, refusal: Unresolved, query: Query) -> Unresolved:
        message = f"there is no answer within the tolerance {self._tolerances[-1]:g} at {show(query)}: {refusal}"
        if self._offer:
            message += f"; {self._offer(query)}"
        return Unresolved(message, refusal.blow_up_time, refusal.reached)

    def _take_anchor_to(self, times: set[float]) -> None:
        """After that, held courses only read it, and so can run side by side."""
        with budget.limited():
            for t in sorted(times - self._anchored):
                self._anchor_run.at(t)
                self._anchored.add(t)


def _blocks(start: int, stop: int) -> list[tuple[int, int]]:
    """Those of a seed's sequence that hold the cells from `start` up to `stop`."""
    later = range(max(start - start % noise.BLOCK, noise.BLOCK), stop + noise.BLOCK, noise.BLOCK)
    edges = [*FIRST_BLOCKS, *later] if start < noise.BLOCK else later
    return [(low, high) for low, high in pairwise(edges) if high > start and low < stop]
