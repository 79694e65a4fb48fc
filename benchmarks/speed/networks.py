"""The networks of systems against the finite volumes, on one thread."""

from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.solvers import scattered
from benchmarks.speed.timing import Row, faster, race
from surrogate.solvers import follow

QUERIES = 16
AIMS = (0.016, 0.008, 0.004, 0.002, 0.001)


def against_volumes(name: str) -> Row:
    """The solver gets the loosest aim at which its mean error is no larger than the network's."""
    model = surrogate.load(name, threads=1)
    (cells,), queries = model.cells, [query for _, query in model.query(**scattered(model, QUERIES)).each()]

    def solved(query: dict[str, float], aim: float):
        return follow(model.problem, query, aim).at(query["t"])[0]

    truths = [solved(query, 2e-4) for query in queries]
    points = [truth.sample(1000, np.random.default_rng(0), cells) for truth in truths]
    exact = np.array([truth.density(x, cells) for truth, x in zip(truths, points, strict=True)])
    cases = [(x, x.astype(np.float32, "C"), query) for x, query in zip(points, queries, strict=True)]

    def network() -> list[np.ndarray]:
        return [model.density(x, **query) for _, x, query in cases]

    def solver(aim: float) -> list[np.ndarray]:
        return [solved(query, aim).density(x, cells) for x, _, query in cases]

    def error(densities: list[np.ndarray]) -> float:
        return abs(densities / exact - 1).mean() / 2

    aim = next((aim for aim in AIMS if error(solver(aim)) <= error(network())), AIMS[-1])
    ours, theirs = race(lambda: [network() for _ in range(20)], lambda: solver(aim), rounds=3)
    work = f"`{name}`, 1,000 densities at a new query (TV {error(network()):.1e})"
    return faster(work, ours / 20 / QUERIES, theirs / QUERIES, f"finite volumes (TV {error(solver(aim)):.1e})")


def rows() -> Iterator[Row]:
    yield from map(against_volumes, ("expansion", "invasion"))
