"""Soak the service: start one on loopback, send it mixed requests, and check every answer against the Python API.

    python -m benchmarks.soak [--requests 100000] [--connections 64]

It fails on a wrong answer, on a 5xx other than load shedding, and on memory that grows.
"""

import asyncio
import io
import random
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click
import numpy as np
import orjson

import surrogate
from benchmarks.server import NPY, Case, send, server
from surrogate.bundles import bundle
from surrogate.errors import AccuracyWarning

MOST_GROWTH = 0.1  # of the server's memory, from the second quarter of the run to the last


def holds(key: str | None, expected: Any) -> Callable[[bytes], bool]:
    """A check that a field of a JSON answer, or else a .npy answer, is exactly the expected array."""

    def check(body: bytes) -> bool:
        found = orjson.loads(body)[key] if key else np.load(io.BytesIO(body))
        return np.array_equal(np.asarray(found, np.asarray(expected).dtype), expected)

    return check


def refused(weight: float, path: str, body: bytes | None, status: int, cause: str) -> Case:
    return Case(weight, path, body, lambda answer: cause in orjson.loads(answer)["error"]["message"], status)


def queries(model: surrogate.Model, rng: random.Random, n: int, weight: float) -> Iterator[Case]:
    """Each form of request, for `n` cells at a random time and parameters, which may be extrapolated."""
    parameters = model.parameters.spread([rng.uniform(0, 1.2) for _ in model.parameters])
    at = {"t": rng.uniform(0, model.problem.final_time)} | parameters
    seed = rng.randrange(2**32)
    x = model.sample(n, **at, seed=seed)
    rho = model.density(x, **at)

    def json(**fields: Any) -> bytes:
        return orjson.dumps({"model": model.name, "t": at["t"], "parameters": parameters, **fields})

    np.save(file := io.BytesIO(), x)
    path = "/density?" + "&".join(f"{name}={value}" for name, value in {"model": model.name, **at}.items())
    yield Case(weight, path, file.getvalue(), holds(None, rho), headers={"Content-Type": NPY, "Accept": NPY})
    yield Case(weight, "/sample", json(n=n, seed=seed), holds(None, x), headers={"Accept": NPY})
    if n > 1000:
        return
    yield Case(weight, "/sample", json(n=n, seed=seed), holds("particles", x))
    yield Case(weight, "/density", json(points=x.tolist()), holds("density", rho))
    grid = {"lower": [-2] * model.dim, "upper": [2] * model.dim, "shape": [5] * model.dim}
    nodes = np.moveaxis(np.indices(grid["shape"]), 0, -1) - 2
    yield Case(weight, "/density", json(grid=grid), holds("density", model.density(nodes, **at)))
    times = [at["t"] / 2, at["t"]]
    batch = model.density(x, times, **parameters)
    yield Case(weight, "/density", json(t=times, points=x.tolist()), holds(None, batch), headers={"Accept": NPY})
    message = {"name": model.name, "input": [list(at.values())], "config": {"points": x.tolist()}}
    yield Case(weight, "/Evaluate", orjson.dumps(message), holds("output", [rho]))


def derived(model: surrogate.Model, weight: float) -> Iterator[Case]:
    """Each of the costlier calls, for the default model."""
    at: dict[str, Any] = {"t": 0.02, "A": 30}
    x = model.sample(200, **at, seed=0)
    located, slopes = orjson.dumps(at | {"points": x.tolist()}), np.column_stack(list(model.gradient(x, **at).values()))
    yield Case(weight, "/gradient", located, holds(None, slopes), headers={"Accept": NPY})
    yield Case(weight, "/chemical", located, holds("chemical", model.chemical(x, **at)))
    yield Case(weight, "/summary", orjson.dumps(at), holds("covariance", model.summary(**at).covariance))
    following: dict[str, Any] = {"n": 50, "times": [0.01, 0.02], "A": 30, "seed": 0}
    yield Case(weight, "/paths", orjson.dumps(following), holds("paths", model.paths(**following)))
    yield Case(weight, "/fit", orjson.dumps({"t": 0.02, "points": x.tolist()}), holds("A", model.fit(x, t=0.02).A))


def mix(rng: random.Random) -> list[Case]:
    warnings.simplefilter("ignore", AccuracyWarning)  # The service must repeat an unusable answer just as exactly.
    models = [surrogate.load(name, tolerance=1) for name in bundle.shipped()]
    cases = [case for model in models for n in (1, 10, 50, 200) for case in queries(model, rng, n, 2.5 / len(models))]
    cases += queries(models[0], rng, 1000, weight=0.5)
    cases += queries(models[0], rng, 200_000, weight=0.1)
    return [
        *cases,
        *derived(models[0], weight=0.05),
        Case(5, "/readyz"),
        Case(0.2, "/metrics", is_right=lambda body: b"surrogate_requests_total" in body),
        refused(2, "/sample", b'{"t": 5, "A": 1, "n": 1}', 400, "t = 5"),
        refused(2, "/density", b'{"t": 0, "A": 1, "points": [[NaN, 0]]}', 400, "finite"),
        refused(2, "/density", b'{"t": 0, "A": 1, "points": [[', 400, "JSON"),
        refused(2, "/sample", b'{"t": 0, "A": 1, "n": 1e12}', 413, "n:"),
        refused(2, "/models/{index}/sample.onnx", None, 404, "not served"),
        refused(2, "/{index}", None, 404, "no route"),
    ]


@click.command(help=__doc__)
@click.option("--requests", default=100_000, type=click.IntRange(min=100))
@click.option("--connections", default=64, type=click.IntRange(min=1))
def soak(requests: int, connections: int) -> None:
    rng = random.Random(0)
    cases = mix(rng)
    schedule = cases + rng.choices(cases, [case.weight for case in cases], k=max(0, requests - len(cases)))
    with server("--tolerance", "1") as (url, process):
        asyncio.run(send(url, process, cases, connections))  # Lazy imports and first allocations are not growth.
        started = time.perf_counter()
        tally = asyncio.run(send(url, process, schedule[:requests], connections))
        elapsed = time.perf_counter() - started

    p50, p99 = 1000 * np.percentile(tally.seconds, [50, 99])
    quarters = [statistics.median(part) for part in np.array_split(tally.megabytes, 4)]
    click.echo(
        f"{requests} requests at {connections} connections in {elapsed:.0f} s; p50 {p50:.0f} ms, p99 {p99:.0f} ms"
    )
    click.echo(", ".join(f"{tally.outcomes[outcome]} {outcome}" for outcome in ("right", "shed", "wrong")))
    click.echo("server memory by quarter, MB: " + ", ".join(f"{megabytes:.0f}" for megabytes in quarters))
    if tally.outcomes["wrong"]:
        raise click.ClickException("some answers were wrong")
    if quarters[3] > (1 + MOST_GROWTH) * quarters[1]:
        raise click.ClickException("the server's memory grew")


if __name__ == "__main__":
    soak()
