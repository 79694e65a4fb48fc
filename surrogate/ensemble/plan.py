"""What an ensemble holds, and how its work is cut into pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.noise import BLOCK

PIECE = 64 * BLOCK  # Cuts at multiples of BLOCK leave a seed's particles the same, bit for bit.
MAX_MEMBERS = 100_000  # Their records are kept in memory.


class Member(NamedTuple):
    t: float
    A: float | None
    replica: int
    seed: int


class Piece(NamedTuple):
    """A stretch of one member's particles."""

    member: Member
    start: int
    size: int

    def draw(self, model: Model) -> np.ndarray:
        return model.sample(self.size, self.member.t, self.member.A, self.member.seed, start=self.start)


@dataclass(frozen=True)
class Plan:
    """Everything that decides the particles."""

    model: Model
    members: list[Member]
    n: int
    seed: int

    @classmethod
    def make(cls, model: Model, rows: Sequence[tuple[float, float | None]], n: int, replicas: int, seed: int) -> "Plan":
        """Check every row (t, A), and give each of its replicas an independent seed."""
        if not 1 <= (count := len(rows) * replicas) <= MAX_MEMBERS:
            raise InputError(f"the sweep has {count} members, but one file holds 1 to {MAX_MEMBERS}", "sweep")
        checked = [model.check(t, A) for t, A in rows]
        # 53 bits survive JSON and spreadsheets' doubles.
        seeds = (np.random.SeedSequence(seed).generate_state(count, np.uint64) >> np.uint64(11)).tolist()
        cases = zip(product(checked, range(replicas)), seeds, strict=True)
        return cls(model, [Member(t, A, replica, own) for ((t, A), replica), own in cases], n, seed)

    @property
    def total(self) -> int:
        """The number of particles in all."""
        return len(self.members) * self.n

    def pieces(self, done: int) -> Iterator[Piece]:
        """The work that follows the first `done` particles, in the file's order."""
        first, resumed = divmod(done, self.n)
        for index, member in enumerate(self.members[first:]):
            for start in range(0 if index else resumed, self.n, PIECE):
                yield Piece(member, start, min(PIECE, self.n - start))
