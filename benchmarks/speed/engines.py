"""The fused engine against our own graphs in ONNX Runtime, and its gradient against differences, on one thread."""

from collections.abc import Iterator
from functools import partial

import surrogate
from benchmarks.speed.timing import Row, faster, race, within

N = 10**6


def against_graphs(name: str) -> Iterator[Row]:
    models = [surrogate.load(name, "cpu", 1, engine) for engine in ("fused", "onnx")]
    t = models[0].problem.final_time
    x = models[0].sample(N, t, 100, seed=0)
    seconds = race(*(partial(model.log_density, x, t, 100) for model in models), rounds=5)
    yield faster(f"`{name}`, 10^6 densities", *seconds, "its graph in ONNX Runtime")
    seconds = race(*(partial(model.sample, N, t, 100, seed=0) for model in models), rounds=5)
    yield faster(f"`{name}`, 10^6 particles, noise included", *seconds, "the same")


def particles(name: str) -> Row:
    model = surrogate.load(name, "cpu", 1)
    t = model.problem.final_time
    sample = partial(model.sample, N, t, 100, seed=0)
    seconds = race(sample, partial(model.density, sample(), t, 100))
    return within(f"`{name}`, 10^6 particles", *seconds, "its 10^6 densities")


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
    yield from against_graphs("shear")
    yield from against_graphs("colony")
    yield particles("colony")
    yield gradient("shear")
    yield gradient("colony")
