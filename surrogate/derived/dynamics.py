"""The paths of marked cells, by dX = b dt + sqrt(2 D) dW with the model's own drift b, which needs no sum over pairs.

A step is the symmetric splitting of half the noise, half of a built-in flow, the rest of the drift at a predicted
midpoint, and the halves again. Where D is constant it has weak order two, for one evaluation of the drift. A cell that
passes a wall is reflected in it, which is of order one where the drift presses cells against that wall.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.derived.batches import for_each
from surrogate.derived.cores import POOL, SHOWN_POOL, Cores, compression
from surrogate.derived.mesh import diffusivity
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
# A system's laws may change in time, and its diffusivity from place to place, which makes a step of order one. It has
# no cores that could be redrawn, so paths that would need more steps than this are refused.
FEWEST_IN_SYSTEM, MOST_IN_SYSTEM = 200, 20_000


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
    n, start = checks.whole(n, "n"), checks.whole(start, "start")
    seeds = np.broadcast_to(np.asarray(noise.as_seeds(seed, query.shape), object), query.shape)
    positions = np.empty((*query.shape, len(stops), n, model.dim), model.dtype)

    def follow(model: ModelLike, index: tuple[int, ...], one: Query) -> None:
        walk = _Walk(model, one, n, seeds[index], start)
        for row, leg in enumerate(_schedule(model, one, stops)):
            for step in leg:
                walk.advance(step, shown=step is leg[-1])
            positions[index][row] = walk.x

    if n:
        for_each(model, query, _by_solver(model, query, stops), follow)
    return positions


class Effort(NamedTuple):
    """What the paths of one query will take, told before any cell is moved. No seed bears on it."""

    steps: int
    pooled: int  # at most so many cells are drawn to find cores and refill them

    @classmethod
    def of(cls, model: ModelLike, times: ArrayLike, A: Given = None, **parameters: Given) -> Self:
        stops, query = _checked(model, times, A, parameters)
        problem = model.problem.at(query)
        legs = _schedule(model.answerer(bool(_by_solver(model, query, stops))), query, stops)
        sought = [[Cores.are_sought(problem, problem.final_time / MOST, step.peak) for step in leg] for leg in legs]
        return cls(sum(map(len, legs)), sum(POOL * sum(leg) + SHOWN_POOL * sum(leg[-1:]) for leg in sought))

    @classmethod
    def utmost(cls, times: int) -> Self:
        """No query of a trained model takes more. Each time on the way may cut a step in two."""
        return cls(MOST + times, POOL * (MOST + times) + SHOWN_POOL * times)


def _checked(model: ModelLike, times: ArrayLike, A: Given, parameters: dict[str, Given]) -> tuple[list[float], Query]:
    stops = np.asarray(model.time.check(times))
    if stops.ndim != 1 or not stops.size or (np.diff(stops) <= 0).any():
        raise InputError(f"times = {times!r:.60} must be a list of one or more increasing times", "times")
    return stops.tolist(), model.query(0.0, A, **parameters)


def _by_solver(model: ModelLike, query: Query, stops: list[float]) -> np.ndarray:
    along = {name: np.expand_dims(value, -1) for name, value in query.items()}
    return model.by_solver("paths", Query(along, t=np.array(stops)))[..., 0]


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
    edges = np.linspace(0, stops[-1], SURVEY + 1)
    rates, peaks, limits = _survey(model, Query(query, t=edges[1:]))
    numbers = np.append(0, np.cumsum(rates * np.diff(edges)))
    if not model.problem.is_classical and not numbers[-1] <= MOST_IN_SYSTEM:
        cause = f"would need {numbers[-1]:.3g} steps, and may take {MOST_IN_SYSTEM:,}"
        raise InputError(f"times: paths up to t = {stops[-1]:g} {cause}; end them sooner", "times")
    schedule = []
    for begin, end in pairwise([0.0, *stops]):
        first, last = np.interp([begin, end], edges, numbers)
        between = np.interp(np.linspace(first, last, math.ceil(last - first) + 1)[1:-1], numbers, edges).tolist()
        ends = [*between, end] if end > begin else []
        seen = np.searchsorted(edges[1:], ends)
        schedule.append(list(map(Step, [begin, *between], ends, peaks[seen].tolist(), limits[seen].tolist())))
    return schedule


def _survey(model: ModelLike, survey: Query) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each of one member's times: the steps needed in a unit of time, the peak density, and a limit on the drift."""
    problem = model.problem.at(survey)
    cells = model.draw(PILOT, survey, seed=0)
    peaks = model.evaluate("density", cells, survey, paired=True).max(1)
    # The gradient is taken over a finite length, so that a core, whose pull is local, does not count here.
    if problem.is_classical:
        lengths = np.full(SURVEY, 0.1 * problem.classical.size)
    else:
        lengths = 0.02 * (model.total(survey) / peaks) ** (1 / model.dim)
    directions = noise.normal_rows(1, 0, PILOT // 4, model.dim)
    offsets = np.multiply.outer(lengths, directions / np.linalg.norm(directions, axis=1, keepdims=True))
    scouts = cells[:, : len(directions)]
    around = fold(problem.axes, np.stack([scouts + offsets, scouts - offsets], 1))
    ahead, behind = model.evaluate("drift", around, survey, paired=True).swapaxes(0, 1)
    gradients = np.quantile(np.linalg.norm(ahead.astype(float) - behind, axis=-1), 0.8, axis=1) / (2 * lengths)
    rates = gradients / (TURNING if _is_stepped(problem) else SHEARING)

    walled = [index for index, axis in enumerate(problem.axes) if axis.kind == "walls"]
    if walled:
        spreading = model.evaluate("diffusivity", scouts, survey, paired=True).mean(1, dtype=float)
        pressing = np.square(ahead[..., walled]).mean((1, 2)) / (PRESSING * np.where(spreading > 0, spreading, np.inf))
        # Where cells hardly diffuse, the layer at a wall is too thin to be worth ever more steps.
        rates = np.fmax(rates, np.minimum(pressing, MOST / problem.final_time))
    if not problem.is_classical:
        return np.fmax(rates, FEWEST_IN_SYSTEM / (survey["t"][-1] or 1)), peaks, np.full(SURVEY, np.inf)

    gathering = compression(problem.classical, peaks)
    rates = np.fmax(rates, gathering / GATHERING).clip(FEWEST / problem.final_time, MOST / problem.final_time)
    pulls = gathering * (problem.classical.mass / peaks) ** (1 / model.dim)
    return rates, peaks, pulls + 4 * np.quantile(np.abs(ahead).max(-1), 0.95, axis=1)


class _Walk:
    """The state of some cells. Each depends on its own number alone, so a sequence can be drawn in any pieces."""

    def __init__(self, model: ModelLike, query: Query, n: int, seed: int, start: int) -> None:
        self._model, self._query, self._problem = model, query, model.problem.at(query)
        self._domain, self._parallel = self._problem.equation.domain, self._problem.equation.parallel_flow
        self._seeds, self._start = np.random.SeedSequence(seed, spawn_key=(0, 0)), start
        self.x = model.draw(n, query, seed, start)
        self._drift, self._held = np.zeros_like(self.x), np.zeros(n, bool)
        self._cores: Cores | None = None
        if _is_stepped(self._problem) or not self._problem.is_classical:
            soon = 0.0 if model.engine == "solver" else 1e-6 * self._problem.final_time  # A KRnet has no drift at 0.
            self._drift = model.evaluate("drift", self.x, Query(query, t=soon))
            self._drift[:, 0] -= self._flow(self.x)
        walls = self._problem.equation.cells[model.chosen("population")].boundary
        self._exits = [wall for wall, condition in walls.items() if condition.kind == "value"]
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
            normals = noise.normal_rows(kicks, low, high, 2 * dim + (bool(cores) or bool(self._exits)))
            free = np.flatnonzero(~held) if held.any() else slice(None)
            before = x[free].copy() if self._exits else x
            x[free], drift[free] = self._moved(x[free], drift[free], normals[free], step, cores or self._cores)
            if cores:
                drift[cores.redraw(x, held, normals[:, -1])] = 0
            elif self._exits:
                x[free], held[free] = self._leaving(before, x[free], normals[free, -1], step)
            else:
                held[:] = False

        share(move, self._blocks, self._model.threads)
        self._cores = cores

    def _moved(
        self, x: np.ndarray, drift: np.ndarray, normals: np.ndarray, step: Step, cores: Cores | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions after one step, and the drift less a built-in flow, from which the next step predicts."""
        dim, half = x.shape[1], (step.end - step.begin) / 2
        x = self._kicked(x, normals[:, :dim], half, step.begin)
        x[:, 0] += half * self._flow(x)
        middle = fold(self._domain, x + half * drift)
        drift = self._model.evaluate("drift", middle, Query(self._query, t=step.begin + half))
        drift[:, 0] -= self._flow(middle)
        drift = drift.clip(-step.limit, step.limit)
        if cores:
            drift = cores.tamed(drift)
        x = fold(self._domain, x + 2 * half * drift)
        x[:, 0] += half * self._flow(x)
        return self._kicked(x, normals[:, dim : 2 * dim], half, step.end), drift

    def _kicked(self, x: np.ndarray, normals: np.ndarray, lapse: float, t: float) -> np.ndarray:
        """After the noise of a `lapse`."""
        lengths = np.sqrt(2 * lapse * diffusivity(self._model, Query(self._query, t=t), x)).astype(x.dtype)
        # It is added a column at a time. On rows this short, NumPy's own order is several times slower.
        return fold(self._domain, np.add(x, lengths[..., None] * normals, out=np.empty_like(x), order="F"))

    def _leaving(
        self, before: np.ndarray, x: np.ndarray, normals: np.ndarray, step: Step
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions, and which cells left in this step. They stay on the wall that they left through.

        A wall at which the density is held trades cells with a reservoir, so any that touches it is gone. Between two
        places, a reflected Brownian path has touched it with the chance 2 q / (1 + q), for q = exp(-a b / D t).
        """
        from scipy.special import ndtr

        spread = (step.end - step.begin) * diffusivity(self._model, Query(self._query, t=step.end), x)
        lots, gone = ndtr(normals), np.zeros(len(x), bool)
        for axis, side in self._exits:
            wall = self._domain[axis][side]
            with np.errstate(all="ignore"):
                q = np.nan_to_num(np.exp(-np.abs((before[:, axis] - wall) * (x[:, axis] - wall)) / spread))
            lots -= 2 * q / (1 + q)
            x[(lots < 0) & ~gone, axis] = wall
            gone = lots < 0
        return x, gone

    def _flow(self, x: np.ndarray) -> Any:
        """The speed along x of a built-in flow."""
        flow = self._parallel
        return flow.A * speed(flow, list(x.T[1:])) if flow else 0.0
