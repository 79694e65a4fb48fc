"""The tables that points read or write together, as rows of four: one load then serves four look-ups."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm.blends import Quad
from surrogate.kernel.llvm.tables import Tables

Columns = tuple[tuple[Symbol, int], ...]  # each one's array, and how far it starts after the first column


@dataclass
class Copy:
    """The rows from `first` up to `last` of some columns, at the offset `start` of the scratch memory."""

    is_written: bool
    columns: Columns
    first: int
    last: int
    start: int = 0

    @property
    def is_needless(self) -> bool:
        """Whether each row is four consecutive entries of one array, which can be read where they are."""
        arrays, lags = zip(*self.columns, strict=True)
        return not self.is_written and len(set(arrays)) == 1 and lags == (0, 1, 2, 3)


class Quads:
    """Quads whose tables are overlapping parts of the same arrays share one copy."""

    def __init__(self, tables: Tables, quads: Iterable[Quad]) -> None:
        self.code, self.tables = tables.code, tables
        found: dict[tuple[str, Columns], list[Copy]] = defaultdict(list)
        self._places: dict[Quad, tuple[Copy, int]] = {}
        for quad in sorted(quads, key=lambda quad: _table(quad[0])[1]):
            first = _table(quad[0])[1]
            columns = tuple((array, start - first) for array, start in map(_table, quad))
            copies = found[quad[0].op, columns]
            if not copies or copies[-1].last < first:
                copies.append(Copy(quad[0].op == "scatter", columns, first, first))
            copies[-1].last = max(copies[-1].last, first + table_rows(quad[0]))
            self._places[quad] = copies[-1], first
        self._copies = [copy for copies in found.values() for copy in copies if not copy.is_needless]
        for copy in self._copies:
            copy.start = tables.reserve(4 * (copy.last - copy.first + self.code.lanes))

    def place(self, quad: Quad) -> tuple[str, int]:
        """The pointer to its first row, and how many numbers each row begins after the one before."""
        copy, first = self._places[quad]
        if copy.is_needless:
            return self.tables.pointer(copy.columns[0][0], first), 1
        return self.code.at("%scratch", copy.start + 4 * (first - copy.first)), 4

    def prepare(self) -> None:
        """Interleave the tables of look-ups, and clear those of scatters."""
        code = self.code
        for copy in self._copies:
            if copy.is_written:
                code.clear(code.at("%scratch", copy.start), 4 * copy.last)
                continue
            with code.loop(copy.last - copy.first, code.lanes) as loop:
                columns = [self.tables.pointer(array, copy.first + lag, loop.index) for array, lag in copy.columns]
                code.store_rows(self._rows(copy, loop.index), four(list(map(code.load, columns))))

    def collect(self) -> None:
        """Put the scatters' sums where the query's code expects them."""
        code = self.code
        for copy in self._copies:
            if copy.is_written:
                with code.loop(copy.last, code.lanes) as loop:
                    rows = self._rows(copy, loop.index)
                    for column, (node, _) in enumerate(copy.columns):
                        code.store(self.tables.pointer(node, loop.index), code.load_column(rows, 4, column))

    def _rows(self, copy: Copy, index: str) -> str:
        return self.code.at("%scratch", copy.start, self.code.whole("mul", index, 4))


def four(vectors: list[str]) -> list[str]:
    return [*vectors, *["zeroinitializer"] * (4 - len(vectors))]


def table_rows(node: Symbol) -> int:
    """The length of the table that a look-up reads or a scatter writes."""
    return node.args[0].size if node.op == "take" else node.size


def _table(node: Symbol) -> tuple[Symbol, int]:
    """The array that holds the table of a look-up or a scatter, and where in it the table starts."""
    table = node.args[0] if node.op == "take" else node
    return (table.args[0], table.detail) if table.op == "part" else (table, 0)
