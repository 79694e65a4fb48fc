"""What an ensemble holds, and how its work is cut into pieces.

Its members form series, which are drawn together. For paths a series is the same cells at every time. For the solver
it is one set of parameters at every time, if the sweep allows, so that one run serves them all. Otherwise it is one
member. The file holds the first member of each series, then the second of each, and so on.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from surrogate import derived
from surrogate.accuracy.assessment import Assessment
from surrogate.engines.noise import BLOCK
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.query import Query

PIECE = 64 * BLOCK  # Cuts at multiples of BLOCK leave a seed's particles the same, bit for bit.
MAX_MEMBERS = 100_000  # Their records are kept in memory.
FINDINGS = 3  # numbers for each member
MAX_PIECE = 2**24  # So are a few pieces, each of at least a block of cells at every time.


class Member(NamedTuple):
    t: float
    parameters: dict[str, float]
    replica: int
    seed: int

    @property
    def query(self) -> Query:
        return Query(t=self.t, **self.parameters)


class Stretch(NamedTuple):
    """What drawing a piece gives, for each member of its series."""

    particles: list[np.ndarray]
    findings: list[np.ndarray]  # They come with a series' first piece, if that `finds` any.


class Piece(NamedTuple):
    """Some of the cells of one series."""

    members: list[Member]
    paths: bool
    start: int
    size: int
    finds: bool = False

    def draw(self, model: Model) -> Stretch:
        stretch, first, times = Stretch([], []), self.members[0], [member.t for member in self.members]
        series = Query(t=np.array(times), **first.parameters)
        answerer = model.answerer(bool(model.by_solver(measure(self.paths), series).any())) if self.finds else model
        for member in self.members:  # The solver visits each time once, for its particles and its findings.
            if not self.paths:
                stretch.particles.append(model.draw(self.size, member.query, member.seed, self.start))
            if self.finds:
                assessment = answerer.assessment(measure(self.paths), member.query)
                stretch.findings.append(findings(answerer, member.query, assessment, self.paths))
        if self.paths:
            cells = derived.paths(model, self.size, times, seed=first.seed, start=self.start, **first.parameters)
            stretch.particles.extend(cells)
        return stretch


def measure(paths: bool) -> str:
    """The error that decides who answers."""
    return "paths" if paths else "sample"


def findings(model: Model, query: Query, assessments: Any, paths: bool) -> np.ndarray:
    """The mass that each query's particles stand for, and its expected and shape errors or NaN, along a last axis.

    Marked cells neither divide nor die, so those of paths keep the mass of the start.
    """
    mass = model.total(Query(query, t=0 * query["t"]) if paths else query)
    errors = np.array([(each.expected_error, each.shape_error) for each in np.ravel(assessments)], np.float64)
    return np.stack(np.broadcast_arrays(mass, *errors.T.reshape(2, *query.shape)), axis=-1)


@dataclass(frozen=True)
class Plan:
    """Everything that decides the particles. The model is about one population."""

    model: Model
    members: list[Member]
    n: int
    seed: int
    paths: bool
    length: int  # of a series

    @classmethod
    def make(
        cls, model: Model, rows: Sequence[dict[str, float]], n: int, replicas: int, seed: int, paths: bool = False
    ) -> Self:
        """Give each replica of each checked query an independent seed, which paths share among their times."""
        if not 1 <= (count := len(rows) * replicas) <= MAX_MEMBERS:
            raise InputError(f"the sweep has {count} members, but one file holds 1 to {MAX_MEMBERS}", "sweep")
        cases = [(row["t"], tuple(row[name] for name in model.parameters)) for row in rows]
        times = list(dict.fromkeys(t for t, _ in cases))
        settings = list(dict.fromkeys(values for _, values in cases))
        fits_a_piece = len(times) * min(n, BLOCK) <= MAX_PIECE
        is_complete = len(cases) == len(set(cases)) == len(times) * len(settings)
        if paths:
            if not is_complete:
                raise InputError("paths need each set of parameters once at each of the same times", "sweep")
            if not fits_a_piece:
                raise InputError(f"{n} paths may have at most {MAX_PIECE // min(n, BLOCK)} times", "t")
            cases = list(product(sorted(times), settings))
        shares_runs = model.engine == "solver" and is_complete and cases == list(product(times, settings))
        length = len(times) if paths or (shares_runs and fits_a_piece) else 1
        series = count // length if paths else count
        # 53 bits survive JSON and spreadsheets' doubles.
        seeds = (np.random.SeedSequence(seed).generate_state(series, np.uint64) >> np.uint64(11)).tolist()
        members = [
            Member(t, dict(zip(model.parameters, values, strict=True)), replica, seeds[index % series])
            for index, ((t, values), replica) in enumerate(product(cases, range(replicas)))
        ]
        return cls(model, members, n, seed, paths, length)

    @property
    def total(self) -> int:
        """The number of particles in all."""
        return len(self.members) * self.n

    @cached_property
    def by_solver(self) -> np.ndarray:
        """Whether the solver answers each member. One engine takes a path through all its times."""
        series = Query({name: column.reshape(self.length, -1).T for name, column in self.columns.items()})
        return self.model.by_solver(measure(self.paths), series).T.ravel()

    @cached_property
    def is_solved(self) -> bool:
        """Whether it answers any."""
        return bool(self.by_solver.any())

    @property
    def source(self) -> str:
        """A checksum of what draws the particles: the model, a system's population, and the solver's tolerance."""
        model = self.model
        others = [model.of] * model.problem.is_system + [model.tolerance] * self.is_solved
        return hashlib.sha256(f"{model.checksum} {others}".encode()).hexdigest() if others else model.checksum

    @property
    def series(self) -> int:
        return len(self.members) // self.length

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The time and each parameter of every member."""
        table = np.array([(member.t, *member.parameters.values()) for member in self.members])
        return dict(zip(("t", *self.model.parameters), table.T, strict=True))

    @cached_property
    def assessments(self) -> list[Assessment]:
        """What is known before the work begins. The solver has no warnings, and finds its errors as it goes."""
        found = np.empty(len(self.members), object)
        by_network = Query({name: column[~self.by_solver] for name, column in self.columns.items()})
        if not self.by_solver.all():
            found[~self.by_solver] = self.model.network().assessment(measure(self.paths), by_network)
        for index in np.flatnonzero(self.by_solver):
            is_outside = self.model.problem.parameters.extrapolated(self.members[index].parameters)
            found[index] = Assessment(
                bool(is_outside) and self.model.engine != "solver", None, [], answered_by="solver"
            )
        return found.tolist()

    def foreseen(self) -> np.ndarray:
        """The `findings` of every member, as far as they are known before the work begins."""
        if self.is_solved:
            return np.full((len(self.members), FINDINGS), np.nan)
        return findings(self.model, Query(self.columns), self.assessments, self.paths)

    @property
    def sweep(self) -> str:
        """A checksum of the members. Unfinished files hold it, so its form is fixed."""
        rows = [(each.t, *(each.parameters.values() or [None]), each.replica) for each in self.members]
        return hashlib.sha256(repr((rows, "paths") if self.paths else rows).encode()).hexdigest()

    def pieces(self, done: int) -> Iterator[Piece]:
        """The work that follows the first `done` particles."""
        first, resumed = divmod(done // self.length, self.n)
        step = BLOCK * max(PIECE // BLOCK // self.length, 1)
        for series in range(first, self.series):
            for start in range(resumed if series == first else 0, self.n, step):
                members, size = self.members[series :: self.series], min(step, self.n - start)
                yield Piece(members, self.paths, start, size, finds=start == 0 and self.is_solved)

    def places(self, done: int) -> range:
        """Where in the file, counted in particles, each member of the piece that follows the first `done` belongs."""
        return range(done // self.length, self.total, self.series * self.n)

    def extent(self, done: int) -> int:
        """How far into the file, counted in particles, the first `done` reach."""
        return done and (self.length - 1) * self.series * self.n + done // self.length

    def begun(self, done: int) -> int:
        """How many series the first `done` particles belong to."""
        return -(-done // (self.length * self.n))

    def drew(self, done: int, read: Callable[[int, int], np.ndarray]) -> bool:
        """Whether the model gives the first `done` particles of a file, as one that was only exported again does.

        `read(index, size)` gives the first cells of a member. A few are compared at the end of each series.
        Two problems can give the same cells with different masses, so for the solver this is never enough.
        """
        if self.is_solved:
            return False
        for index in range(self.begun(done)):
            piece = Piece(self.members[index :: self.series], self.paths, 0, min(self.n, 64))
            ours = piece.draw(self.model).particles[-1]
            theirs = read(index + len(self.members) - self.series, len(ours))
            if not np.abs(ours - theirs).max() <= 2e-4 * np.abs(ours).max():
                return False
        return True
