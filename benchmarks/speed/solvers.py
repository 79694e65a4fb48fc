"""Against classical solvers, on one thread."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race
from surrogate.solvers import (
    CoreSolver,
    FourierSolver,
    GalerkinSolver,
    ParticleSolver,
    Solution,
    Unresolved,
    solve,
    solver,
)
from training.validation.cases import CORE
from training.validation.distance import around_core, between_samples, sampling_noise, summit

Density = Callable[..., Callable[[np.ndarray], np.ndarray]]  # from a query to a function of points


def scattered(model: surrogate.Model, count: int) -> dict[str, np.ndarray]:
    """A Latin hypercube of queries over the trained ranges."""
    rng = np.random.default_rng(0)
    time, *shares = ((rng.permutation(count) + 0.5) / count for _ in range(1 + len(model.parameters)))
    return {"t": time * model.problem.final_time} | model.parameters.spread(shares)


class Contest:
    """A model, and 1,000 cells and their true densities for each of some queries."""

    def __init__(self, name: str, count: int, resolution: float, tolerance: float = 0.05) -> None:
        self.model = surrogate.load(name, threads=1, tolerance=tolerance)
        self.queries = [query for _, query in self.model.query(**scattered(self.model, count)).each()]
        truths = [solver(self.model.problem, resolution=resolution).solve(**query) for query in self.queries]
        self.points = [truth.sample(1000, seed=0).astype(np.float32, "C") for truth in truths]
        self.exact = [truth.density(x) for truth, x in zip(truths, self.points, strict=True)]
        self.cores = [self._core(truth, x) for truth, x in zip(truths, self.points, strict=True)]
        self.ours = self.error(lambda **query: partial(self.model.density, **query))

    def _core(self, truth: Solution, x: np.ndarray) -> np.ndarray:
        """Its place, or NaN. As in validation, an error there is that of the shape."""
        if self.model.manifest.errors.reference == "core":
            top = summit(truth.density, x[truth.density(x).argmax()], x)
            if truth.density(top) >= CORE * self.model.summary(**self.queries[0] | {"t": 0.0}).peak:
                return top
        return np.full(self.model.dim, np.nan)

    def answers(self, density: Density) -> list[np.ndarray]:
        return [density(**query)(x) for x, query in zip(self.points, self.queries, strict=True)]

    def error(self, density: Density) -> float:
        cases = zip(self.exact, self.queries, self.points, self.cores, strict=True)
        try:
            return np.mean([around_core(exact, density(**query), x, core)[0] for exact, query, x, core in cases])
        except Unresolved:
            return math.inf

    def first_as_good(self, solvers: Iterable[CoreSolver | FourierSolver | GalerkinSolver]) -> Density | None:
        peers = (lambda each=each, **query: each.solve(**query).density for each in solvers)
        return next((peer for peer in peers if self.error(peer) <= self.ours), None)

    def rows(self, peer: Density, name: str) -> Iterator[Row]:
        """A solver has no use for a batch, so there it takes the same time for each query."""
        model, count, batch = self.model, len(self.queries), scattered(self.model, 256)
        cases = 10 * list(zip(self.points, self.queries, strict=True))
        single, batched, solved = race(
            lambda: [model.density(x, **query) for x, query in cases],
            lambda: model.density(self.points[0], **batch),
            lambda: self.answers(peer),
            rounds=9,
        )
        work = f"`{model.name}`, 1,000 densities at a new query (TV {self.ours:.1e})"
        yield faster(work, single / 10 / count, solved / count, f"{name} (TV {self.error(peer):.1e})")
        yield faster("... for each of a batch of 256 queries", batched / 256, solved / count, "the same")


def fourier(name: str, count: int, resolution: float) -> Iterator[Row]:
    """The solver gets the coarsest grid whose mean error over the queries is no larger than the model's."""
    contest = Contest(name, count, resolution)
    solvers = (FourierSolver(contest.model.problem, 0.5 * 1.04**step) for step in itertools.count())
    yield from contest.rows(contest.first_as_good(solvers), "Fourier solver")


def core(name: str, count: int) -> Iterator[Row]:
    """The solver gets the coarsest resolution whose mean error is no larger than the model's."""
    contest = Contest(name, count, resolution=1.4, tolerance=1)  # Or the solver would answer inside a moving core.
    solvers = (CoreSolver(contest.model.problem, 0.4 * 1.04**step, max_work=10**7) for step in itertools.count())
    yield from contest.rows(contest.first_as_good(solvers), "core solver")


def galerkin(name: str, count: int) -> Iterator[Row]:
    """The solver gets the fastest of its settings whose mean error is no larger than the model's.

    They are its own meshes or even ones of some sizes, each with the longest steps that will do.
    """
    contest = Contest(name, count, resolution=1.2)
    peers = {}
    for cells in (None, 10, 12, 14, 16, 18, 20, 23, 26, 30):
        solvers = (GalerkinSolver(contest.model.problem, each, cells=cells) for each in (0.15, 0.2, 0.3, 0.45, 0.7))
        if peer := contest.first_as_good(solvers):
            peers[f"Galerkin solver, {f'{cells} even cells' if cells else 'adaptive'}"] = peer
        if len(peers) == 3:  # Any finer mesh is slower.
            break
    seconds = race(*(partial(contest.answers, peer) for peer in peers.values()), rounds=1)
    best = list(peers)[np.argmin(seconds)]
    yield from contest.rows(peers[best], best)


def particles(name: str, n: int = 10_000, A: float = 100) -> Row:
    """The IPM gets the fewest steps at which its bias, in 64 bins, is no larger than its sampling noise."""
    model = surrogate.load(name, threads=1)
    t = model.problem.final_time
    truth = solve(model.problem, t, A).sample(2**18, seed=0)
    for steps in itertools.count(1):
        ipm = ParticleSolver(model.problem, n, t / steps, threads=1)
        distance = np.mean([between_samples(truth, ipm.solve(t, A, seed)) for seed in range(4)])
        if distance <= math.sqrt(2) * sampling_noise(len(truth), n):
            break
    ours, theirs = race(lambda: model.sample(n, t, A, seed=0), lambda: ipm.solve(t, A, 0), repeats=5)
    return faster(f"`{name}`, 10,000 particles at t = {t:g}, A = {A:g}", ours, theirs, f"IPM, dt = {t / steps:.3g}")


def rows() -> Iterator[Row]:
    yield from fourier("shear", 32, resolution=2)
    yield from fourier("colony", 32, resolution=2)
    yield from fourier("colony-3d", 8, resolution=1.3)
    yield from galerkin("chamber", 32)
    yield from core("aggregate", 32)
    yield particles("shear")
