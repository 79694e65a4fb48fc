"""The derivatives of the solver's log-density, by differences between runs that share their meshes and steps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from surrogate.engines.runs import Run
from surrogate.physics.domain import Axis, within
from surrogate.physics.parameters import Parameter
from surrogate.physics.problem import Problem
from surrogate.query import Query
from surrogate.solvers.course import Snapshot
from surrogate.threads import share

STEP = 2e-3  # of a parameter or of the time, relative to it. Some solvers round to float32, which rules out less.
SHIFT = 1e-4  # of a point, relative to the cells' width
SCOUTS = 64  # cells that tell that width
TINY = float(np.finfo(np.float64).tiny)

Nearby = Callable[[dict[str, float]], Snapshot]  # from values of the parameters


def logarithm(density: np.ndarray, is_start: bool) -> np.ndarray:
    """After the start it is finite, also in the tails that a mesh leaves out."""
    with np.errstate(divide="ignore"):
        return np.log(density if is_start else np.maximum(density, TINY))


class Slopes:
    """The gradient of a population's density. Next to a wall it is one-sided."""

    def __init__(self, snapshot: Snapshot, of: str, domain: tuple[Axis, ...]) -> None:
        self._density, self._domain = partial(snapshot.density, of=of), domain
        self._shift = 0.0
        total = snapshot.population(of)
        if total > 0:  # The cells' width is the side of a cube that would hold them at about their highest density.
            peak = self._density(snapshot.sample(SCOUTS, np.random.default_rng(0), of)).max()
            self._shift = SHIFT * (total / peak) ** (1 / len(domain))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        slopes = np.zeros(x.shape)
        for index, axis in enumerate(self._domain if self._shift else ()):
            shift = self._shift * np.eye(len(self._domain))[index]
            ahead, behind = within(self._domain, x + shift)[0], within(self._domain, x - shift)[0]
            gap = axis.nearest(ahead[:, index] - behind[:, index])
            slopes[:, index] = (self._density(ahead) - self._density(behind)) / np.maximum(gap, self._shift)
        return slopes


class Differences:
    """For one query, of a `run` that began at the time `begin`."""

    def __init__(
        self, problem: Problem, query: Query, of: str, run: Run, nearby: Nearby, begin: float, threads: int
    ) -> None:
        t, values = query["t"], {name: query[name] for name in problem.parameters}
        self._of, self._is_start = of, t == 0
        self._middle = run.at(t)[0]
        self._slopes = Slopes(self._middle, of, problem.axes)

        self._lapse = STEP * max(t - begin, 1e-3 * problem.final_time)
        first = max(t - 1.5 * self._lapse, begin)
        self._moments = [run.at(first + k * self._lapse)[0] for k in range(4)]

        self._stencils = {name: _stencil(each, values[name]) for name, each in problem.parameters.items()}
        self._neighbours: dict[tuple[str, float], Snapshot] = {}

        def solve(name: str, value: float) -> None:
            self._neighbours[name, value] = nearby(values | {name: value})

        share(solve, [(name, value) for name, stencil in self._stencils.items() for value in stencil], threads)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For points (n, dim), columns of the log-density and its derivatives in x, t and each parameter."""
        density = self._middle.density(x, self._of)
        slopes = list(self._slopes(x).T)
        # A run may change its mesh between two of the moments. The median slope is that of a lapse in which it did not.
        rises = np.diff([moment.density(x, self._of) for moment in self._moments], axis=0)
        slopes.append(np.median(rises, axis=0) / self._lapse)
        for name, stencil in self._stencils.items():
            terms = (weight * self._neighbours[name, value].density(x, self._of) for value, weight in stencil.items())
            slopes.append(sum(terms, np.zeros(len(x))))
        rates = np.array(slopes) / np.where(density > 0, density, np.nan)
        return np.column_stack([logarithm(density, self._is_start), *rates])


def _stencil(parameter: Parameter, value: float) -> dict[float, float]:
    """Values with their weights in a difference of second order.

    It is one-sided where it would pass an end of the range or 0, beyond which the physics may have no meaning.
    """
    low, high = parameter.range
    step = STEP * max(abs(value), (high - low) / 10)
    if parameter.sign == "positive":
        step = min(step, value / 10)
    if any(value - step < end <= value for end in (low, 0)):
        return {value: -1.5 / step, value + step: 2 / step, value + 2 * step: -0.5 / step}
    if value <= high < value + step:
        return {value: 1.5 / step, value - step: -2 / step, value - 2 * step: 0.5 / step}
    return {value - step: -0.5 / step, value + step: 0.5 / step}
