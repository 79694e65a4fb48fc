"""What every inference starts from: a model, and its parameters that are free and fixed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError, Unresolved
from surrogate.physics.parameters import Parameter
from surrogate.query import Given, ModelLike, Query
from surrogate.search import Height, P, Search
from surrogate.solvers import budget
from surrogate.tables.units import Units

NEAR = 0.25  # of a parameter's scale: meshes and steps that are held serve this far from where they were chosen
NUDGE = 1e-3  # of that scale, for a difference. Some engines round to float32, which rules out less.
ROUNDS = 4  # the most times that a climb holds the meshes anew
SCREENING_WORK = budget.WORK / 10  # A start that takes more is passed over.

T = TypeVar("T")


def _nothing() -> None:
    pass


class Tilt(NamedTuple):
    """What the solver's log-likelihood has over the network's near `theta`, to first order, and the solver's error.

    The network's error changes slowly with the parameters, so with this added it gives the solver's peak and posterior.
    """

    theta: np.ndarray
    value: float
    slope: np.ndarray
    error: float

    def __call__(self, theta: np.ndarray) -> Any:
        return self.value + (theta - self.theta) @ self.slope


class Tilted:
    """A point of a likelihood, with a tilt added. It keeps whatever else the point holds."""

    def __init__(self, point: Height, tilt: Tilt) -> None:
        self._point, self._tilt = point, tilt
        self.value = point.value + float(tilt(point.theta))

    @property
    def gradient(self) -> np.ndarray:
        return self._point.gradient + self._tilt.slope

    def __getattr__(self, name: str) -> Any:
        return getattr(self._point, name)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Each kind of data adds its own, in the model's units. `theta` always holds the free parameters, in order.

    A solver is held on the meshes and steps of the `anchor`, which makes the likelihood smooth around that.
    """

    model: ModelLike
    free: list[Parameter]
    fixed: dict[str, float]
    method: str
    size: int  # how many cells or bins there are
    times: np.ndarray  # of the frames
    units: Units
    notes: list[str]
    anchor: np.ndarray | None = None
    tilt: Tilt | None = None
    tick: Callable[[], None] = _nothing  # It is called at each evaluation, to show the progress.

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.free]

    @property
    def is_solved(self) -> bool:
        """Whether the solver answers, so that each evaluation is dear."""
        return self.model.engine == "solver"

    @property
    def ranges(self) -> np.ndarray:
        """Those of the problem file, as (k, 2)."""
        return np.array([each.range for each in self.free], float)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest theta. A solver allows anything, so the file's ranges bound it."""
        return np.transpose([each.allowed if each.is_bounded else each.range for each in self.free]).astype(float)

    def values(self, theta: Any) -> dict[str, Any]:
        """Every parameter's value in the model's order, given those of the free ones."""
        known = self.fixed | dict(zip(self.names, theta, strict=True))
        return {name: known[name] for name in self.model.parameters}

    def query(self, t: Any, theta: np.ndarray) -> Query:
        return Query(t=t, **self.values(theta.tolist()))

    def some_times(self, most: int) -> np.ndarray:
        """Those of so many frames at most, from the first to the last."""
        return np.unique(np.quantile(self.times, np.linspace(0, 1, most), method="nearest"))

    def guess(self) -> np.ndarray:
        """The defaults or else the middles of the ranges, on a log scale where those are positive."""
        low, high = self.ranges.T
        middles = np.where(low > 0, np.sqrt(abs(low * high)), (low + high) / 2)
        defaults = np.array([each.default for each in self.free], float)
        return np.where(np.isnan(defaults), middles, defaults).clip(low, high)

    def starts(self) -> np.ndarray:
        """Points that fill the ranges, and a ladder of amplitudes up to the largest that is allowed."""
        from scipy.stats.qmc import Halton

        count = len(self.free)
        typical = np.array([each.typical for each in self.free]).clip(*self.bounds)
        low, high = self.ranges.T
        found = [typical, *(low + Halton(count, scramble=False).random(12 * count) * (high - low))]
        for index, each in enumerate(self.free):
            if each.key == ("flow", "A") and 0 < high[index] < self.bounds[1, index]:
                ladder = np.geomspace(high[index], self.bounds[1, index], 24)
                found += [np.where(np.arange(count) == index, A, typical) for A in ladder]
        return np.array(found)

    def screened(self, height: Callable[[np.ndarray], float], starts: np.ndarray) -> np.ndarray:
        """The starts from the highest down, without those that cannot be solved soon. One is always left."""

        def limited(start: np.ndarray) -> float:
            with budget.limited(SCREENING_WORK):
                return height(start)

        if len(starts) == 1:
            return starts
        heights = np.array([self.attempt(limited, start) for start in starts], float)
        return starts[np.argsort(-heights, kind="stable")[: max(np.isfinite(heights).sum(), 1)]]

    def search(self, likelihood: Callable[[np.ndarray], P]) -> Search[P]:
        def tilted(theta: np.ndarray) -> Any:
            point = self.attempt(likelihood, theta)
            return Tilted(point, self.tilt) if point and self.tilt else point

        return Search(tilted, self.bounds, self.ranges)

    def attempt(self, function: Callable[[np.ndarray], T], theta: np.ndarray) -> T | None:
        """None at trial values that the solver refuses, unless it is a caller's budget that has run out."""
        self.tick()
        try:
            return function(theta)
        except InputError as error:
            is_spent = isinstance(error, Unresolved) and error.blow_up_time is None and budget.left() < budget.WORK
            if is_spent or not self.is_solved:
                raise
            return None

    def nudges(self, theta: np.ndarray) -> np.ndarray:
        """A small change of each parameter, for a difference, within its bounds."""
        steps = np.minimum(NUDGE * scale(self.ranges, theta), np.ptp(self.bounds, axis=0) / 2)
        return np.where(theta + steps > self.bounds[1], -steps, steps)

    def held(self, theta: np.ndarray) -> Self:
        return replace(self, anchor=theta)

    def is_near(self, theta: np.ndarray) -> bool:
        """Whether the anchor's meshes serve there. A network has none."""
        if self.anchor is None or not self.is_solved:
            return not self.is_solved
        return bool((abs(theta - self.anchor) <= NEAR * scale(self.ranges, self.anchor)).all())

    def near(self, theta: np.ndarray) -> ModelLike:
        """The model, with answers that are accurate at theta and smooth around it."""
        return self._anchored if self.is_near(theta) else self.held(theta)._anchored

    @cached_property
    def _anchored(self) -> ModelLike:
        return self.model if self.anchor is None else self.model.held(self.query(0.0, self.anchor))


def scale(ranges: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """What changes of each parameter are measured against: its value, unless that is next to 0."""
    low, high = ranges.T
    return np.maximum(abs(theta), np.where(low > 0, 0, (high - low) / 10))


def unknowns(
    model: ModelLike, free: str | Sequence[str] | None, parameters: Mapping[str, Given]
) -> tuple[list[Parameter], dict[str, float]]:
    """The parameters that are free, and the values of the others."""
    known, given = model.parameters, {name: value for name, value in parameters.items() if value is not None}
    if not known:
        raise InputError(f"model {model.name!r} has no parameters, so there is no A to fit, nor any other", "model")
    if free is None:
        free = [name for name, each in known.items() if name not in given and each.default is None]
    names = [name.strip() for name in free.split(",")] if isinstance(free, str) else list(free)
    known.require([*names, *given])
    if not names:
        raise InputError(f"nothing is left to fit: name some of {known.listing()} as free", "free")
    for name in names:
        if name in given or names.count(name) > 1:
            raise InputError(f"{name} is free, so it cannot be given a value or be named again", "free")
    fixed = known.resolve(given | {name: known[name].typical for name in names})
    for name, value in fixed.items():
        if np.ndim(value):
            raise InputError(f"{name} must be one number for all the cells", name)
    return [known[name] for name in names], {name: value for name, value in fixed.items() if name not in names}


def checked_times(model: ModelLike, t: np.ndarray) -> np.ndarray:
    for end in (t.min(), t.max()):
        try:
            model.time.check(float(end))
        except InputError as error:
            hint = "times in other units need a time scale and a time origin"
            raise InputError(f"{error}, in the model's units; {hint}", "t") from None
    return model.time.check(t)


def checked_view(view: ArrayLike | None, units: Units, dim: int) -> np.ndarray | None:
    """The field of view in the model's units, as (dim, 2)."""
    if view is None:
        return None
    box = checks.reals(view)
    if box is None or box.shape != (dim, 2) or not (box[:, 0] < box[:, 1]).all():
        raise InputError(f"view = {view!r:.80} must be {dim} pairs (low, high), one for each axis", "view")
    return np.sort(units.points(box.T).T)
