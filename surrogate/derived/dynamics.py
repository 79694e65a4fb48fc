"""The paths of cells, by dX = b dt + sqrt(2 mu) dW with the model's own drift b, which needs no sum over pairs.

A step is the symmetric splitting of half the noise, half of a built-in flow, the rest of the drift at a predicted
midpoint, and the halves again. It has weak order two, for one evaluation of the drift. A cell that passes a wall
is reflected in it, which is of order one where the drift presses cells against that wall.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.derived.cores import Cores, compression
from surrogate.engines import noise
from surrogate.errors import InputError
from surrogate.physics.ambient import speed
from surrogate.physics.domain import fold
from surrogate.physics.problem import Problem
from surrogate.query import Given, ModelLike, Query
from surrogate.threads import share

SURVEY, PILOT = 32, 256  # the times at which the step is chosen, and the cells that choose it
GATHERING, SHEARING = 0.15, 0.25  # the most that the `compression` and the drift's gradient, times a step, may be
TURNING = 0.05  # in place of SHEARING for a user's flow, which is stepped and not followed exactly
PRESSING = 0.05  # the most that b^2 / mu, times a step, may be between walls
FEWEST, MOST = 4, 1200  # steps up to the final time. A core that would need more is redrawn.


def paths(
    model: ModelLike,
    n: int,
    times: ArrayLike,
    A: Given = None,
    seed: Any = None,
    *,
    start: int = 0,
    **parameters: Given,
) -> np.ndarray:
    """The cells numbered `start` onwards in the endless sequence of `seed`, at each time: Q + (len(times), n, dim)."""
    stops, query = _checked(model, times, A, parameters)
    n, start, seed = checks.whole(n, "n"), checks.whole(start, "start"), noise.as_seed(seed)
    positions = np.empty((*query.shape, len(stops), n, model.dim), model.dtype)
    for index, one in query.each() if n else ():
        walk = _Walk(model, one, n, seed, start)
        for row, leg in enumerate(_schedule(model, one, stops)):
            for step in leg:
                walk.advance(step, shown=step is leg[-1])
            positions[index][row] = walk.x
    return positions


def steps(model: ModelLike, times: ArrayLike, A: Given = None, **parameters: Given) -> int:
    """How many steps `paths` takes: for a batch, the most among its queries."""
    stops, query = _checked(model, times, A, parameters)
    return max((sum(map(len, _schedule(model, one, stops))) for _, one in query.each()), default=0)


def _checked(model: ModelLike, times: ArrayLike, A: Given, parameters: dict[str, Given]) -> tuple[list[float], Query]:
    stops = np.asarray(model.problem.time.check(times))
    if stops.ndim != 1 or not stops.size or (np.diff(stops) <= 0).any():
        raise InputError(f"times = {times!r:.60} must be a list of one or more increasing times", "times")
    return stops.tolist(), model.query(0.0, A, **parameters)


def _is_stepped(problem: Problem) -> bool:
    """Whether the flow is a user's, which stays part of the drift."""
    return problem.flow is not None and not problem.equation.parallel_flow


class Step(NamedTuple):
    begin: float
    end: float
    peak: float  # about the highest density then
    limit: float  # on the drift, which in the far tails of an extrapolated density could fling a cell away


def _schedule(model: ModelLike, query: Query, stops: list[float]) -> list[list[Step]]:
    """The steps that lead up to each stop. No seed bears on them."""
    problem, edges = model.problem.at(query), np.linspace(0, stops[-1], SURVEY + 1)
    equation, survey = problem.equation, Query(query, t=edges[1:])
    cells = model.draw(PILOT, survey, seed=0)
    peaks = model.evaluate("density", cells, survey, paired=True).max(1)
    # The gradient is taken over a finite length, so that a core, whose pull is local, does not count here.
    length, directions = 0.1 * equation.size, noise.normal_rows(1, 0, PILOT // 4, model.dim)
    offsets = length * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    ahead, behind = (
        model.evaluate("drift", fold(equation.domain, cells[:, : len(offsets)] + x), survey, paired=True)
        for x in (offsets, -offsets)
    )
    gradients = np.quantile(np.linalg.norm(ahead.astype(float) - behind, axis=-1), 0.8, axis=1) / (2 * length)
    gathering = compression(equation, peaks)
    rates = np.fmax(gathering / GATHERING, gradients / (TURNING if _is_stepped(problem) else SHEARING))
    if walled := [index for index, axis in enumerate(equation.domain) if axis.kind == "walls"]:
        rates = np.fmax(rates, np.square(ahead[..., walled]).mean((1, 2)) / (PRESSING * problem.mu))
    rates = rates.clip(FEWEST / problem.final_time, MOST / problem.final_time)
    pulls = gathering * (problem.mass / peaks) ** (1 / model.dim)
    limits = pulls + 4 * np.quantile(np.abs(ahead).max(-1), 0.95, axis=1)
    numbers, schedule = np.append(0, np.cumsum(rates * np.diff(edges))), []
    for begin, end in pairwise([0.0, *stops]):
        first, last = np.interp([begin, end], edges, numbers)
        between = np.interp(np.linspace(first, last, math.ceil(last - first) + 1)[1:-1], numbers, edges).tolist()
        ends = [*between, end] if end > begin else []
        seen = np.searchsorted(edges[1:], ends)
        schedule.append(list(map(Step, [begin, *between], ends, peaks[seen].tolist(), limits[seen].tolist())))
    return schedule


class _Walk:
    """The state of some cells. Each depends on its own number alone, so a sequence can be drawn in any pieces."""

    def __init__(self, model: ModelLike, query: Query, n: int, seed: int, start: int) -> None:
        self._model, self._query, self._problem = model, query, model.problem.at(query)
        self._domain, self._parallel = self._problem.equation.domain, self._problem.equation.parallel_flow
        self._seeds, self._start = np.random.SeedSequence(seed, spawn_key=(0, 0)), start
        self.x = model.draw(n, query, seed, start)
        self._drift, self._held = np.zeros_like(self.x), np.zeros(n, bool)
        self._cores: Cores | None = None
        if _is_stepped(self._problem):
            self._drift = model.evaluate("drift", self.x, Query(query, t=1e-6 * self._problem.final_time))
        cuts = range(start - start % noise.BLOCK + noise.BLOCK, start + n, noise.BLOCK)
        self._blocks = list(pairwise([start, *cuts, start + n]))

    def advance(self, step: Step, shown: bool) -> None:
        """Move every cell. If the end of the step is `shown`, cores are redrawn from a larger pool."""
        problem, dim = self._problem, self._model.dim
        kicks, pool = (int(each.generate_state(1, np.uint64)[0]) for each in self._seeds.spawn(2))
        finest = problem.final_time / MOST
        cores = Cores.find(self._model, Query(self._query, t=step.end), finest, step.peak, pool, shown)

        def move(low: int, high: int) -> None:
            rows = slice(low - self._start, high - self._start)
            x, drift, held = self.x[rows], self._drift[rows], self._held[rows]
            normals = noise.normal_rows(kicks, low, high, 2 * dim + bool(cores))
            free = np.flatnonzero(~held) if held.any() else slice(None)
            x[free], drift[free] = self._moved(x[free], drift[free], normals[free], step, cores or self._cores)
            if cores:
                drift[cores.redraw(x, held, normals[:, -1])] = 0
            else:
                held[:] = False

        share(move, self._blocks, self._model.threads)
        self._cores = cores

    def _moved(
        self, x: np.ndarray, drift: np.ndarray, normals: np.ndarray, step: Step, cores: Cores | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions after one step, and the drift less a built-in flow, from which the next step predicts."""
        dim, half = x.shape[1], (step.end - step.begin) / 2
        kicks = math.sqrt(2 * self._problem.mu * half) * normals
        x = fold(self._domain, _kicked(x, kicks[:, :dim]))
        x[:, 0] += half * self._flow(x)
        middle = fold(self._domain, x + half * drift)
        drift = self._model.evaluate("drift", middle, Query(self._query, t=step.begin + half))
        drift[:, 0] -= self._flow(middle)
        drift = drift.clip(-step.limit, step.limit)
        if cores:
            drift = cores.tamed(drift)
        x = fold(self._domain, x + 2 * half * drift)
        x[:, 0] += half * self._flow(x)
        return fold(self._domain, _kicked(x, kicks[:, dim : 2 * dim])), drift

    def _flow(self, x: np.ndarray) -> Any:
        """The speed along x of a built-in flow."""
        flow = self._parallel
        return flow.A * speed(flow, list(x.T[1:])) if flow else 0.0


def _kicked(x: np.ndarray, kicks: np.ndarray) -> np.ndarray:
    """`x + kicks`, a column at a time. On rows this short that lie apart, NumPy's own order is several times slower."""
    return np.add(x, kicks, out=np.empty_like(x), order="F")
