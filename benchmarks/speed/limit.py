"""How far `colony`'s density kernel is from this processor's limits, on one thread.

The kernel's work is counted as it is generated. The peaks are those of loops that do nothing else.
"""

import math
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from unittest import mock

import numpy as np

import surrogate
from benchmarks.speed.solvers import scattered
from benchmarks.speed.timing import Row, race
from surrogate.bundles import bundle, weights
from surrogate.engines.functions import function
from surrogate.kernel.llvm import compiler, machine
from surrogate.kernel.llvm.instructions import Guard
from surrogate.kernel.llvm.points import Points
from surrogate.kernel.llvm.vectors import Code

REPEATS, SIDE_BY_SIDE = 100_000, 12  # So many independent instructions hide one another's latency.
FLOPS = ("add", "subtract", "multiply", "divide", "sqrt")


class Counting(Code):
    """Counts vector operations and loads, for a vector of points and for a query."""

    counts: Counter[tuple[str, str]] = Counter()  # noqa: RUF012
    _scope, _times = "query", 1

    def _note(self, kind: str) -> None:
        self.counts[self._scope, kind] += self._times

    def arithmetic(self, op, *args):
        self._note("flops" if op in FLOPS else "others")
        return super().arithmetic(op, *args)

    def shuffle(self, *args):
        self._note("others")
        return super().shuffle(*args)

    def bitwise(self, *args):
        self._note("others")
        return super().bitwise(*args)

    def permuted(self, *args):
        self._note("others")
        return super().permuted(*args)

    def load(self, *args):
        self._note("loads")
        return super().load(*args)

    @contextmanager
    def loop(self, stop, step=1, start=0, carried=()):
        """Only the loops over the queries and over the points have no fixed length."""
        before = self._scope, self._times
        if isinstance(stop, int):
            self._times *= math.ceil(stop / step)
        elif step > 1:
            self._scope = "points"
        with super().loop(stop, step, start, carried) as loop:
            yield loop
        self._scope, self._times = before

    @contextmanager
    def only_if(self, condition, rare=False):
        before, self._times = self._times, self._times * (not rare)
        with super().only_if(condition, rare):
            yield
        self._times = before


def unstretched(points: Points, guard: Guard | None) -> AbstractContextManager[None]:
    """Only the stretch of an extrapolated amplitude has a guard, and these queries skip it."""
    return points.code.only_if("true", rare=guard is not None)


def seconds_each(write: Callable[[Code, list[str]], list[str]]) -> float:
    """The time of each of the operations that `write` does on every vector of a loop."""
    target, memory = machine.host(), compiler._aligned(4096, np.dtype(np.float32))
    code = Code(memory.dtype, target.lanes, target.rounds, target.held)
    code.lines.append("%memory = load ptr, ptr %arguments")
    firsts = [code.load(code.at("%memory", k * code.lanes)) for k in range(SIDE_BY_SIDE)]
    with code.loop(REPEATS, carried=firsts) as loop:
        loop.carried = write(code, loop.carried)
    for k, last in enumerate(loop.carried):
        code.store(code.at("%memory", k * code.lanes), last)
    lines = [f"define void @run(ptr %arguments) {machine.ATTRIBUTES} {{", "entry:", *code.lines, "ret void", "}"]
    run = machine.native(target.module([*code.declarations, "\n".join(lines)]), target)
    return race(partial(run, struct.pack("q", compiler.address(memory))), rounds=21)[0] / (REPEATS * SIDE_BY_SIDE)


def multiply_and_add(code: Code, vectors: list[str]) -> list[str]:
    return [code.arithmetic("add", code.arithmetic("multiply", x, code.number(0.5)), code.number(1)) for x in vectors]


def load(code: Code, vectors: list[str]) -> list[str]:
    places = (code.at("%memory", k * code.lanes) for k in range(len(vectors)))
    return [code(f"load volatile {code.vector}, ptr {place}") for place in places]


def rows() -> Iterator[Row]:
    model, target = surrogate.load("colony", threads=1), machine.host()
    trained = weights.load((model.path / bundle.WEIGHTS).read_bytes(), bundle.WEIGHTS)
    with mock.patch.object(compiler, "Code", Counting), mock.patch.object(Points, "_guarded", unstretched):
        compiler.assemble(function(trained, "density", tabulated=True), np.dtype(np.float32), target, batches=False)
    fused, loaded, lanes = seconds_each(multiply_and_add), seconds_each(load), target.lanes
    yield Row("This processor's peak", f"{2e-9 * lanes / fused:.0f} Gflop/s, {1e-9 / loaded:.1f} loads/ns", "")

    x, batch = model.sample(2**18, 0.03, 50, seed=0), scattered(model, 1024)
    points, queries = race(partial(model.density, x, 0.03, 50), partial(model.density, x[:1], **batch), rounds=21)
    for scope, work, seconds, each in (
        ("points", "point", points / len(x), lanes),
        ("query", "query", queries / 1024, 1),
    ):
        flops, others, loads = (Counting.counts[scope, kind] / each for kind in ("flops", "others", "loads"))
        # At best, every two flops are one instruction, every instruction is as quick as that, and loads cost no more.
        least = max((flops / 2 + others) * fused, loads * loaded)
        counted = f"{flops * lanes:,.0f} flops, {others * lanes:,.0f} other operations, {loads:,.0f} loads"
        yield Row(
            f"`colony`, one {work}: {counted}",
            f"{1e9 * seconds:,.1f} ns",
            f"{1e9 * least:,.1f} ns, at the peak",
            f"{seconds / least:.1f} times as long",
        )
