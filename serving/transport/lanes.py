"""Admission and scheduling. Large requests queue for a thread of their own, so small ones never wait behind them."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from serving.settings import Settings
from serving.transport.errors import Refusal

T = TypeVar("T")
Departure = Callable[[], Awaitable[object]]  # returns once the client has gone

LARGE_BODY = 2**20  # bytes
LARGE_WORK = 2**17  # evaluations of a model at one point
ABANDONED = 499  # nginx's status for a client that has gone. Only the metrics see it.


class Threads:
    """Jobs wait their turn on the event loop, where one that nobody waits for any more can be dropped."""

    def __init__(self, count: int) -> None:
        self._free = asyncio.Semaphore(count)
        self._pool = ThreadPoolExecutor(count)

    async def run(self, job: Callable[[], T], departure: Departure) -> T:
        await (self._turn(departure) if self._free.locked() else self._free.acquire())
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, job)
        finally:
            self._free.release()

    async def _turn(self, departure: Departure) -> None:
        async def give_up() -> None:
            await departure()
            patience.reschedule(0)

        watch = asyncio.create_task(give_up())
        try:
            async with asyncio.timeout(None) as patience:
                await self._free.acquire()
        except TimeoutError:
            raise Refusal("Abandoned", "the client left before its turn", status=ABANDONED) from None
        finally:
            watch.cancel()


class Lane:
    """A bounded number of places, and the threads that serve them. Only the event loop takes and frees places."""

    def __init__(self, name: str, places: int, threads: int) -> None:
        self.name, self.places, self.taken = name, places, 0
        self.working = Threads(threads)
        self.checking = Threads(1)  # apart, so that no refusal waits for the work of others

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


class Ticket(ExitStack):
    """One request's places. It keeps them until it is closed, which is after the answer has been sent."""

    def __init__(self, lanes: Lanes, departure: Departure) -> None:
        super().__init__()
        self._departure = departure
        self._lanes, self._lane = lanes, lanes.small

    def admit(self) -> None:
        self.enter_context(self._lanes.small.place())

    def expect(self, *, body: int = 0, work: float = 0) -> None:
        """Move to the large lane if the body or the work calls for it."""
        if (body > LARGE_BODY or work > LARGE_WORK) and self._lane is not self._lanes.large:
            self.enter_context(self._lanes.large.place())
            self._lane = self._lanes.large

    async def check(self, job: Callable[[], T]) -> T:
        """Read or price the request, where that is too slow for the event loop."""
        return await self._lane.checking.run(job, self._departure)

    async def run(self, job: Callable[[], T]) -> T:
        return await self._lane.working.run(job, self._departure)
