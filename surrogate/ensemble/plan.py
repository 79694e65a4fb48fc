"""What an ensemble holds, and how its work is cut into pieces.

Its members form series, each with its own seed. A series is one member or, for paths, the same cells at every time.
The file holds the first member of each series, then the second of each, and so on.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from surrogate.bundles.manifest import Assessment
from surrogate.derived import paths as follow
from surrogate.engines.noise import BLOCK
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.query import Query

PIECE = 64 * BLOCK  # Cuts at multiples of BLOCK leave a seed's particles the same, bit for bit.
MAX_MEMBERS = 100_000  # Their records are kept in memory.
MAX_PIECE = 2**24  # So are a few pieces, each of at least a block of cells at every time.


class Member(NamedTuple):
    t: float
    parameters: dict[str, float]
    replica: int
    seed: int

    @property
    def A(self) -> float | None:
        return self.parameters.get("A")

    @property
    def query(self) -> Query:
        return Query(t=self.t, **self.parameters)


class Piece(NamedTuple):
    """A stretch of the cells of one series."""

    member: Member
    times: tuple[float, ...] | None  # of a path
    start: int
    size: int

    def draw(self, model: Model) -> np.ndarray:
        """The positions, of shape (members of the series, size, dim)."""
        if self.times is None:
            return model.draw(self.size, self.member.query, self.member.seed, self.start)[None]
        return follow(model, self.size, self.times, seed=self.member.seed, start=self.start, **self.member.parameters)


@dataclass(frozen=True)
class Plan:
    """Everything that decides the particles."""

    model: Model
    members: list[Member]
    n: int
    seed: int
    times: tuple[float, ...] | None = None  # if the members of a series are paths through these

    @classmethod
    def make(
        cls, model: Model, rows: Sequence[dict[str, float]], n: int, replicas: int, seed: int, paths: bool = False
    ) -> Self:
        """Give each replica of each checked query an independent seed, which paths share among their times."""
        if not 1 <= (count := len(rows) * replicas) <= MAX_MEMBERS:
            raise InputError(f"the sweep has {count} members, but one file holds 1 to {MAX_MEMBERS}", "sweep")
        cases = [(row["t"], tuple(row[name] for name in model.parameters)) for row in rows]
        times = tuple(sorted({t for t, _ in cases})) if paths else None
        if times:
            settings = dict.fromkeys(values for _, values in cases)
            if not len(cases) == len(set(cases)) == len(times) * len(settings):
                raise InputError("paths need each set of parameters once at each of the same times", "sweep")
            if len(times) * min(n, BLOCK) > MAX_PIECE:
                raise InputError(f"{n} paths may have at most {MAX_PIECE // min(n, BLOCK)} times", "t")
            cases = list(product(times, settings))
        series = count // len(times) if times else count
        # 53 bits survive JSON and spreadsheets' doubles.
        seeds = (np.random.SeedSequence(seed).generate_state(series, np.uint64) >> np.uint64(11)).tolist()
        members = [
            Member(t, dict(zip(model.parameters, values, strict=True)), replica, seeds[index % series])
            for index, ((t, values), replica) in enumerate(product(cases, range(replicas)))
        ]
        return cls(model, members, n, seed, times)

    @property
    def total(self) -> int:
        """The number of particles in all."""
        return len(self.members) * self.n

    @property
    def length(self) -> int:
        """The number of members in a series."""
        return len(self.times) if self.times else 1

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
        return self.model.assess(**self.columns).tolist()

    @property
    def sweep(self) -> str:
        """A checksum of the members. Unfinished files hold it, so its form is fixed."""
        rows = [(each.t, *(each.parameters.values() or [None]), each.replica) for each in self.members]
        return hashlib.sha256(repr((rows, "paths") if self.times else rows).encode()).hexdigest()

    def pieces(self, done: int) -> Iterator[Piece]:
        """The work that follows the first `done` particles."""
        first, resumed = divmod(done // self.length, self.n)
        step = BLOCK * max(PIECE // BLOCK // self.length, 1)
        for index, member in enumerate(self.members[first : self.series]):
            for start in range(0 if index else resumed, self.n, step):
                yield Piece(member, self.times, start, min(step, self.n - start))

    def places(self, done: int) -> range:
        """Where in the file, counted in particles, each member of the piece that follows the first `done` belongs."""
        return range(done // self.length, self.total, self.series * self.n)

    def extent(self, done: int) -> int:
        """How far into the file, counted in particles, the first `done` reach."""
        return done and (self.length - 1) * self.series * self.n + done // self.length

    def drew(self, done: int, read: Callable[[int, int], np.ndarray]) -> bool:
        """Whether the model gives the first `done` particles of a file, as one that was only exported again does.

        `read(index, size)` gives the first cells of a member. A few are compared at the end of each series.
        """
        for index, member in enumerate(self.members[: -(-done // (self.length * self.n))]):
            ours = Piece(member, self.times, 0, min(self.n, 64)).draw(self.model)[-1]
            theirs = read(index + len(self.members) - self.series, len(ours))
            if not np.abs(ours - theirs).max() <= 2e-4 * np.abs(ours).max():
                return False
        return True
