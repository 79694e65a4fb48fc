"""The fused engine against our own graphs in ONNX Runtime, and its gradient against differences, on one thread."""

import os
from collections.abc import Iterator
from functools import partial
from unittest import mock

import surrogate
from benchmarks.speed.timing import Row, faster, race
from surrogate.kernel.llvm import machine

N = 10**6


def against_graphs(name: str, cpu: str) -> Iterator[Row]:
    with mock.patch.dict(os.environ, {machine.VARIABLE: cpu}):
        models = [surrogate.load(name, "cpu", 1, engine) for engine in ("fused", "onnx")]
        t, label = models[0].problem.final_time, f"`{name}`" + (", AVX2 forced" if cpu == "avx2" else "")
        x = models[0].sample(N, t, 100, seed=0)
        seconds = race(*(partial(model.log_density, x, t, 100) for model in models), rounds=5)
        yield faster(f"{label}, 10^6 densities", *seconds, "its graph in ONNX Runtime")
        seconds = race(*(partial(model.sample, N, t, 100, seed=0) for model in models), rounds=5)
        yield faster(f"{label}, 10^6 particles, noise included", *seconds, "the same")


def gradient(name: str, n: int = 10_000) -> Row:
    """Differences get float32 and one batch, which favours them: they would need float64 to be right."""
    model = surrogate.load(name, "cpu", 1)
    query = {"t": model.problem.final_time / 2} | model.parameters.typical()
    x, count = model.sample(n, seed=0, **query), 2 * (model.dim + len(query))
    seconds = race(
        partial(model.gradient, x, **query), partial(model.log_density, x, **query | {"t": [query["t"]] * count})
    )
    return faster(f"`{name}`, `gradient` at {n:,} points", *seconds, f"the {count} densities of central differences")


def rows() -> Iterator[Row]:
    for name, cpu in (("shear", "host"), ("shear", "avx2"), ("colony", "host")):
        yield from against_graphs(name, cpu)
    yield gradient("shear")
    yield gradient("colony")
