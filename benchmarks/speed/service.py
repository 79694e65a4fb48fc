"""Over HTTP on loopback. A time runs from sending the encoded request to holding the whole response."""

import asyncio
import contextlib
import http.client
import io
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from urllib.parse import urlsplit

import numpy as np
import orjson

import surrogate
from benchmarks.server import NPY, Case, send, server
from benchmarks.speed.solvers import scattered
from benchmarks.speed.timing import Row, race, shown, within

JSON = {"Content-Type": "application/json"}
ARRAYS = {"Content-Type": NPY, "Accept": NPY}


def poster(port: int, path: str, body: bytes, headers: dict[str, str]) -> Callable[[], bytes]:
    connection = http.client.HTTPConnection("127.0.0.1", port)

    def post() -> bytes:
        connection.request("POST", path, body, headers)
        response = connection.getresponse()
        answer = response.read()
        if response.status != 200:
            raise RuntimeError(f"{path} answered {response.status}: {answer[:200]!r}")
        return answer

    return post


@contextlib.contextmanager
def empty_endpoint() -> Iterator[Callable[[], bytes]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "bentoml", "serve", "benchmarks.speed.empty:Empty"]
    with tempfile.TemporaryDirectory() as home:
        options = {
            "env": os.environ | {"BENTOML_HOME": home},
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        with subprocess.Popen([*command, "--host", "127.0.0.1", "--port", str(port)], **options) as process:
            try:
                for _ in range(600):
                    with contextlib.suppress(OSError):
                        (post := poster(port, "/empty", b"{}", JSON))()
                        break
                    time.sleep(0.1)
                yield post
            finally:
                process.terminate()


def batches() -> Iterator[Row]:
    """256 queries, scattered over the time and every parameter, on one thread. The service also assesses each."""
    for name in ("shear", "colony"):
        batch = scattered(model := surrogate.load(name, threads=1), 256)
        x = model.sample(1000, model.problem.final_time, seed=0, **model.parameters.typical())
        np.save(file := io.BytesIO(), x)
        lists = "&".join(f"{key}={','.join(map(str, values.tolist()))}" for key, values in batch.items())
        with server("--model", name, "--threads", "1") as (url, _):
            post = poster(urlsplit(url).port, f"/density?{lists}", file.getvalue(), ARRAYS)
            seconds = race(post, partial(model.density, x, **batch), rounds=21, repeats=5)
        yield within(f"HTTP `/density`, `{name}`, 256 queries of 1,000 points as `.npy`", *seconds, "in process")


def rows() -> Iterator[Row]:
    yield from batches()
    model, at = surrogate.load(), {"t": 0.02, "A": 100}
    x = model.sample(10**6, **at, seed=0)
    np.save(file := io.BytesIO(), x)
    points = orjson.dumps(at | {"points": x[:1000]}, option=orjson.OPT_SERIALIZE_NUMPY)
    started = time.perf_counter()
    with server() as (url, _):
        poster(urlsplit(url).port, "/density", points, JSON)()
        yield Row("`surrogate serve`, from command to first answer", shown(time.perf_counter() - started), "")

    with server("--model", "shear") as (url, process):  # Other models would be prepared in the background meanwhile.
        port = urlsplit(url).port
        large = {
            "density": (poster(port, "/density?t=0.02&A=100", file.getvalue(), ARRAYS), x),
            "sample": (poster(port, "/sample", orjson.dumps(at | {"n": len(x)}), JSON | {"Accept": NPY}), len(x)),
        }
        for name, (post, what) in large.items():
            seconds = race(post, lambda name=name, what=what: getattr(model, name)(what, **at), rounds=21)
            yield within(f"HTTP `/{name}`, 10^6 points as `.npy`", *seconds, "in process")

        with empty_endpoint() as empty:
            small = {"density": (points, x[:1000]), "sample": (orjson.dumps(at | {"n": 1000}), 1000)}
            for name, (body, what) in small.items():
                calls = (
                    poster(port, f"/{name}", body, JSON),
                    lambda name=name, what=what: getattr(model, name)(what, **at),
                )
                ours, call, floor = race(*calls, empty, rounds=11, repeats=100)
                yield within(f"HTTP `/{name}`, 1,000 points as JSON", ours, call + floor, "in process + empty endpoint")

        for connections in (1, 8, 64):
            started = time.perf_counter()
            tally = asyncio.run(send(url, process, [Case(1, "/density", points, headers=JSON)] * 4000, connections))
            rate, (p50, p99) = (
                tally.outcomes["right"] / (time.perf_counter() - started),
                np.percentile(tally.seconds, [50, 99]),
            )
            figures = f"{rate:,.0f} requests/s, p50 {shown(p50)}, p99 {shown(p99)}"
            yield Row(f"HTTP `/density`, 1,000 points as JSON, {connections} at once", figures, "")
