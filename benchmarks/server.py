"""A real service on loopback, and a bounded load to send it."""

import asyncio
import io
import os
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import aiohttp
import click
import psutil

NPY = "application/x-npy"


@dataclass
class Case:
    """A request, how often to send it relative to the others, and how to tell that its answer is right."""

    weight: float
    path: str  # {index} stands for the request's number
    body: bytes | None = None
    is_right: Callable[[bytes], bool] = lambda _: True
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    seconds: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)


@contextmanager
def server(*options: str) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-c", "from surrogate.cli import main; main()", "serve", "--port", "0", *options]
    defaults = {name: value for name, value in os.environ.items() if not name.startswith("SURROGATE_")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=defaults) as process:
        try:
            assert process.stdout
            address = next(filter(None, (re.search(r"http://\S+", line) for line in process.stdout)), None)
            if address is None:
                raise click.ClickException("the service did not start")
            yield address[0], psutil.Process(process.pid)
        finally:
            process.terminate()
            process.communicate()


async def send(url: str, process: psutil.Process, schedule: list[Case], connections: int) -> Tally:
    tally, queue = Tally(), enumerate(schedule)
    family = [process, *process.children(recursive=True)]

    async def connection(session: aiohttp.ClientSession) -> None:
        for index, case in queue:
            if index % max(1, len(schedule) // 100) == 0:
                tally.megabytes.append(sum(member.memory_info().rss for member in family) / 1e6)
            method, data = ("POST", io.BytesIO(case.body)) if case.body else ("GET", None)
            started = time.perf_counter()
            async with session.request(method, case.path.format(index=index), data=data, headers=case.headers) as reply:
                body = await reply.read()
            tally.seconds.append(time.perf_counter() - started)
            if reply.status == 503 and "Retry-After" in reply.headers:
                tally.outcomes["shed"] += 1
            elif reply.status == case.status and case.is_right(body):
                tally.outcomes["right"] += 1
            else:
                tally.outcomes["wrong"] += 1
                click.echo(f"wrong: {case.path} answered {reply.status} {body[:200]!r}", err=True)

    async with aiohttp.ClientSession(url, connector=aiohttp.TCPConnector(limit=connections)) as session:
        await asyncio.gather(*(connection(session) for _ in range(connections)))
    return tally
