"""What every term of a cell's drift is."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from surrogate.kernel.language.symbols import Value
from surrogate.physics.quantity import is_zero

if TYPE_CHECKING:
    from surrogate.physics.problem import Problem


class Site(NamedTuple):
    """What a cell can know of its place. Each entry is a number, an array or a symbol."""

    x: list[Value]
    signal: Value  # s
    slope: list[Value]  # grad s
    field: list[Value] | None = None  # u, for a flow that is a user's code

    def with_chemical(self, c: Value, gradient: Sequence[Value]) -> "Site":
        """With some more of the chemical."""
        return Site(self.x, self.signal + c, added([self.slope, gradient]), self.field)


def added(vectors: Sequence[Sequence[Value]]) -> list[Value]:
    """Their sum. Zeros are left out, which spares a solver's arrays a pass each."""
    sums = []
    for parts in zip(*vectors, strict=True):
        first, *others = [part for part in parts if not is_zero(part)] or [0.0]
        sums.append(sum(others, first))
    return sums


class Term:
    """One velocity that adds to a cell's drift. Every subclass in this package's files is found and used.

    The problem that it is made from may hold ranges, in which case only its description is read.
    """

    name: ClassVar[str]  # by which a loss or a solver refuses it
    senses: ClassVar[bool] = False  # whether it reads the signal

    def __init__(self, problem: "Problem") -> None:
        self.problem = problem

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        """The term of a problem that has it."""
        return cls(problem)

    def velocity(self, site: Site) -> list[Value]:
        raise NotImplementedError

    def gathering(self, density: Value) -> Value:
        """How fast it compresses cells of this density through their own chemical, at most: -div(velocity)."""
        return 0.0

    def is_radial(self, center: tuple[Any, ...]) -> bool:
        """Whether it keeps a density symmetric about this point."""
        return False

    @property
    def nonlinearity(self) -> str | None:
        """The key that keeps its velocity from being linear in grad s and blind to s, if there is one."""
        return None
