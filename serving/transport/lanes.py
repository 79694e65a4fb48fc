"""Admission and scheduling. Large requests queue for a thread of their own, so small ones never wait behind them."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from serving.settings import Settings
from serving.transport.errors import Refusal

T = TypeVar("T")

LARGE_BODY = 2**20  # bytes
LARGE_WORK = 2**17  # evaluations of a model at one point


class Lane:
    """A bounded number of places, and the threads that serve them. Only the event loop takes and frees places."""

    def __init__(self, name: str, places: int, threads: int) -> None:
        self.name, self.places, self.taken = name, places, 0
        self.threads = ThreadPoolExecutor(threads)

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

    def __init__(self, lanes: Lanes) -> None:
        super().__init__()
        self._lanes, self._lane = lanes, lanes.small

    def admit(self) -> None:
        self.enter_context(self._lanes.small.place())

    def expect(self, *, body: int = 0, work: float = 0) -> None:
        """Move to the large lane if the body or the work calls for it."""
        if (body > LARGE_BODY or work > LARGE_WORK) and self._lane is not self._lanes.large:
            self.enter_context(self._lanes.large.place())
            self._lane = self._lanes.large

    async def run(self, job: Callable[[], T], work: float = 0) -> T:
        self.expect(work=work)
        return await asyncio.get_running_loop().run_in_executor(self._lane.threads, job)
