"""Admission and scheduling. Large requests and the solver's have threads of their own, so small ones never wait."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

from serving.settings import Settings
from serving.transport.allowance import Allowance
from serving.transport.errors import Refusal, abandoned
from surrogate.solvers import budget

T = TypeVar("T")
Departure = Callable[[], Awaitable[object]]  # returns once the client has gone

LARGE_BODY = 2**20  # bytes
LARGE_WORK = 2**17  # evaluations of a model at one point
MOST_TOGETHER = 16  # small requests in one job
SOLVES = 4  # at once, so that a short one need not wait for a long one. Each may take the memory of a solver's budget.


class Threads:
    """Jobs wait their turn on the event loop, where one that nobody waits for any more can be dropped."""

    def __init__(self, count: int) -> None:
        self._free = asyncio.Semaphore(count)
        self._pool = ThreadPoolExecutor(count)
        self._gathering: dict[Hashable, tuple[list[Any], asyncio.Task[list[Any]]]] = {}

    async def run(self, job: Callable[[], T], departure: Departure) -> T:
        await (self._turn(departure) if self._free.locked() else self._free.acquire())
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, job)
        finally:
            self._free.release()

    async def together(self, kind: Hashable, item: Any, job: Callable[[list[Any]], list[T]]) -> T:
        """The result for an item, from one job on all of its kind that have come by the time that a thread is free."""
        if kind not in self._gathering:
            items: list[Any] = []
            self._gathering[kind] = items, asyncio.create_task(self._run_gathered(kind, items, job))
        items, results = self._gathering[kind]
        place = len(items)
        items.append(item)
        if len(items) == MOST_TOGETHER:
            del self._gathering[kind]
        return (await results)[place]

    async def _run_gathered(self, kind: Hashable, items: list[Any], job: Callable[[list[Any]], list[T]]) -> list[T]:
        async with self._free:
            if len(items) < MOST_TOGETHER:
                del self._gathering[kind]
            return await asyncio.get_running_loop().run_in_executor(self._pool, job, items)

    async def _turn(self, departure: Departure) -> None:
        try:
            async with asyncio.timeout(None) as patience:
                with _watching(departure, partial(patience.reschedule, 0)):
                    await self._free.acquire()
        except TimeoutError:
            raise abandoned() from None


@contextmanager
def _watching(departure: Departure, react: Callable[[], None]) -> Iterator[None]:
    async def wait() -> None:
        await departure()
        react()

    task = asyncio.create_task(wait())
    try:
        yield
    finally:
        task.cancel()


class Lane:
    """A bounded number of places, and the threads that serve them. Only the event loop takes and frees places."""

    def __init__(self, name: str, places: int, threads: int) -> None:
        self.name, self.places, self.taken = name, places, 0
        self.working = Threads(threads)
        self.checking = Threads(threads)  # apart, so that no refusal waits for the work of others

    @contextmanager
    def place(self) -> Iterator[None]:
        if self.taken >= self.places:
            message = f"the service is busy with {self.places} {self.name}: try again in a second"
            raise Refusal("Overloaded", message, {"Retry-After": "1"})
        self.taken += 1
        try:
            yield
        finally:
            self.taken -= 1


class Lanes:
    def __init__(self, settings: Settings) -> None:
        self.small = Lane("requests", settings.max_requests, threads=2)
        self.large = Lane("large requests", settings.max_large_requests, threads=1)  # A large call uses every core.
        self.solver = Lane("requests to the solver", settings.max_solver_requests, threads=SOLVES)


class Ticket(ExitStack):
    """One request's places. It keeps them until it is closed, which is after the answer has been sent.

    Whether a trained model needs the solver may show only on the way, as in a fit. So a job in another lane is stopped
    at its first call of the solver, and begins again in the solver's lane.
    """

    def __init__(self, lanes: Lanes, settings: Settings, departure: Departure) -> None:
        super().__init__()
        self._lanes, self._settings, self._departure = lanes, settings, departure
        self._lane = lanes.small
        self._special_place = self.enter_context(ExitStack())
        self._allowance: Allowance | None = None

    def admit(self) -> None:
        self.enter_context(self._lanes.small.place())

    def expect(self, *, body: int = 0, work: float = 0) -> None:
        """Move to the large lane if the body or the work calls for it."""
        if (body > LARGE_BODY or work > LARGE_WORK) and self._lane is self._lanes.small:
            self._enter(self._lanes.large)

    def expect_solving(self) -> None:
        """Move to the solver's lane, where the work is counted."""
        self._enter(self._lanes.solver)
        self._allowance = Allowance(self._settings)

    async def check(self, job: Callable[[], T]) -> T:
        """Read or price the request, where that is too slow for the event loop."""
        return await self._do(job, attrgetter("checking"))

    async def run(self, job: Callable[[], T]) -> T:
        return await self._do(job, attrgetter("working"))

    async def together(self, kind: Hashable, item: Any, job: Callable[[list[Any]], list[T]]) -> T:
        """Share a job with other small requests. It fails if it calls the solver."""
        return await self._lanes.small.working.together(kind, item, lambda items: _without_solving(partial(job, items)))

    def _enter(self, lane: Lane) -> None:
        self._special_place.close()
        self._special_place.enter_context(lane.place())
        self._lane = lane

    async def _do(self, job: Callable[[], T], threads: Callable[[Lane], Threads]) -> T:
        if self._allowance is None:
            try:
                return await threads(self._lane).run(partial(_without_solving, job), self._departure)
            except _Solving:
                self.expect_solving()
        assert self._allowance
        with _watching(self._departure, self._allowance.forfeit):
            return await threads(self._lane).run(partial(self._allowance.spend_on, job), self._departure)


class _Solving(Exception):
    """A job has called the solver outside its lane."""


def _without_solving(job: Callable[[], T]) -> T:
    def stop(t: float) -> None:
        raise _Solving

    with budget.limited(watch=stop):
        return job()
