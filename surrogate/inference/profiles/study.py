"""A study of profiles: checked, in the model's units, and with the runs that they are compared with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.inference.profiles import bins
from surrogate.inference.profiles.start import FirstFrame
from surrogate.inference.study import Study, checked_times, checked_view, unknowns
from surrogate.query import Given, ModelLike
from surrogate.solvers.course import Restart
from surrogate.tables.cells import joined
from surrogate.tables.columns import Warn
from surrogate.tables.profiles import Profiles
from surrogate.tables.reader import as_profiles
from surrogate.tables.units import Units

MOST_BEYOND = 0.2  # If a greater share of the bins lies beyond the walls, the units are wrong.
MOST_RUNS = 64  # replicates that each start from their own first frame
FEWEST_SPARE = 4  # values beyond the numbers that are fitted, without which the noise is unknown
LINEAR = {"density": 0, "count": 1, "intensity": 2}  # how many of a factor and a background are fitted


class Gauge(NamedTuple):
    """A measured value is the background plus the factor times the model's mean, or for a count its content."""

    factor: float = 1.0
    background: float = 0.0


@dataclass(frozen=True, eq=False)
class Series:
    """One set of profiles. Its rows are `fitted`, or else start a run."""

    data: Profiles
    of: str
    is_field: bool
    volumes: np.ndarray
    replicates: np.ndarray  # numbered from 0. With a start from the data, each has the run of its number.
    fitted: np.ndarray
    starts: Mapping[int, tuple[np.ndarray, FirstFrame]]  # by run, with their rows

    @cached_property
    def values(self) -> np.ndarray:
        return self.data.values[self.fitted]

    @cached_property
    def exposure(self) -> np.ndarray:
        """What a mean is multiplied by before the gauge, for each row."""
        return self.volumes if self.data.kind == "count" else np.ones(len(self.volumes))

    @property
    def extras(self) -> int:
        """How many numbers of its gauge bear on the runs themselves, and so cannot be solved for afterwards."""
        return LINEAR[self.data.kind] * bool(self.starts)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileStudy(Study):
    """`begins` has the time at which each run starts from the data, and is empty if the problem's start serves.

    `gauges` turn each first frame into a start. `extras` shift them: a logarithm of each factor, and each background in
    units of the data's range.
    """

    series: list[Series]
    begins: list[float]
    gauges: tuple[Gauge, ...]

    @classmethod
    def of(
        cls,
        model: ModelLike,
        sets: Sequence[Profiles],
        /,
        t: ArrayLike | None = None,
        *,
        initial: str | None = None,
        free: str | Sequence[str] | None = None,
        method: str = "positions",
        tracks: ArrayLike | None = None,
        view: ArrayLike | None = None,
        units: Units | Mapping[str, Any] | None = None,
        **parameters: Given,
    ) -> Self:
        if method not in ("positions", "profiles") or tracks is not None:
            raise InputError('profiles follow no cells, so they take neither tracks nor the method "steps"', "method")
        if initial is not None:
            checks.choice(initial, "initial", ("data",))
            model = model.solver()
        time = checks.reals(t) if t is not None else None
        if t is not None and (time is None or time.ndim):
            raise InputError(f"t = {t!r:.60} must be one number: the times of many frames go into the Profiles", "t")
        opened, fixed = unknowns(model, free, parameters)
        notes: list[str] = []
        units = Units.of(units)
        box = checked_view(view, units, model.dim)
        timed = [each.at(None if time is None else float(time), notes.append) for each in sets]
        series = [_series(model, each, units, box, notes.append) for each in timed]
        begins: list[float] = []
        if initial:
            series, begins = _started(series, model, notes.append)
        size = sum(len(each.values) for each in series)
        if any(len(each.values) < len(opened) + LINEAR[each.data.kind] + FEWEST_SPARE for each in series):
            later = " after the first frame" * bool(initial)
            fewest = min(len(each.values) for each in series)
            raise InputError(f"{fewest} values{later} are too few to fit {len(opened)} parameters and the noise", "x")
        return cls(
            model=model,
            free=opened,
            fixed=fixed,
            method="profiles",
            size=size,
            times=np.unique(np.concatenate([np.asarray(each.data.t)[each.fitted] for each in series])),
            units=units,
            notes=notes,
            series=series,
            begins=begins,
            gauges=(Gauge(),) * len(series),
        )

    @property
    def extras(self) -> int:
        return sum(each.extras for each in self.series)

    def shifted(self, extras: np.ndarray) -> tuple[Gauge, ...]:
        numbers = iter(extras.tolist())
        gauges = []
        for series, (factor, background) in zip(self.series, self.gauges, strict=True):
            if series.extras:
                factor *= np.exp(next(numbers))
            if series.extras > 1:
                background += np.ptp(series.data.values) * next(numbers)
            gauges.append(Gauge(factor, background))
        return tuple(gauges)

    def gaugings(self, theta: np.ndarray) -> Iterator[Self]:
        """With guesses of the gauges: those that give the first frames about the heights of the problem's starts."""
        for share in (1, 0.3, 0.1, 3) if self.extras else (1,):
            for heights in product(*(self._heights(each, theta) for each in self.series)):
                pairs = zip(self.series, heights, strict=True)
                yield replace(self, gauges=tuple(_gauge(each, share * height) for each, height in pairs))

    def _heights(self, series: Series, theta: np.ndarray) -> list[float]:
        if not series.extras:
            return [1.0]
        rows = next(iter(series.starts.values()))[0]
        points = np.zeros((len(rows), self.model.dim))
        points[:, ["xyz".index(name) for name in series.data.axes.replace("r", "x")]] = series.data.x[rows]
        what = "chemical" if series.is_field else "density"
        height = np.nanmax(self.model.part(series.of).evaluate(what, points, self.query(0.0, theta)), initial=0)
        if height > 0:
            return [float(height)]
        if sum(each.extras > 0 for each in self.series) > 1:
            raise InputError(
                f"{series.of}: give it a `start` of about the data's height in the problem file", "initial"
            )
        return np.geomspace(1e-10, 1e10, 11).tolist()

    @cached_property
    def runs(self) -> list[ModelLike]:
        """A model for each run, on the meshes of the anchor."""
        if not self.begins:
            return [self._anchored]
        assert self.anchor is not None
        query = self.query(0.0, self.anchor)
        return [self.model.restarted(restart).held(query) for restart in self._restarts(self.gauges, {})]

    def restarted(self, gauges: Sequence[Gauge], changes: Mapping[Series, np.ndarray]) -> list[ModelLike]:
        """The same with other gauges, and with some changes to the values of a series."""
        if not self.begins or (tuple(gauges) == self.gauges and not changes):
            return self.runs
        return [run.restarted(each) for run, each in zip(self.runs, self._restarts(gauges, changes), strict=True)]

    def _restarts(self, gauges: Sequence[Gauge], changes: Mapping[Series, np.ndarray]) -> list[Restart]:
        starts: list[dict[str, Any]] = [{} for _ in self.begins]
        bends: list[dict[str, Any]] = [{} for _ in self.begins]
        for series, (factor, background) in zip(self.series, gauges, strict=True):
            for run, (rows, frame) in series.starts.items():
                values = series.data.values[rows] + (changes[series][rows] if series in changes else 0)
                starts[run][series.of] = frame.through((values - background) / (factor * series.exposure[rows]))
                bends[run][series.of] = frame.bends
        return list(map(Restart, self.begins, starts, bends))


def sets_in(x: Any, dim: int) -> list[Profiles]:
    """The profiles that a user gave, alone or in a list. There are none if those are cells."""
    if not isinstance(x, list | tuple):
        return [found] if (found := as_profiles(x, dim)) else []
    sets = [each for each in x if isinstance(each, Profiles)]
    if 0 < len(sets) < len(x):
        raise InputError("a list of data sets must hold only Profiles", "x")
    return sets


def _series(model: ModelLike, data: Profiles, units: Units, view: np.ndarray | None, warn: Warn) -> Series:
    domain, part = model.problem.axes, model.part(data.of)
    is_field = part.of in model.fields
    of = part.chosen("field" if is_field else "population")
    if not set(data.axes) <= {"r", *"xyz"[: model.dim]}:
        raise InputError(f"the profiles run along {data.axes}, but model {model.name!r} has {model.dim} axes", "x")
    spanned = open_across(data, model)
    if is_field and (spanned or data.kind == "count"):
        cause = "it cannot be counted" if data.kind == "count" else "it has no mean across an open axis"
        raise InputError(f"{of} is a field, so {cause}", "of")
    data = data.scaled(units, 0 if is_field else model.dim - len(spanned), warn)
    checked_times(model, np.asarray(data.t))
    if view is not None:
        if data.axes == "r":
            raise InputError("a view is a box, so it does not go with radii: leave those rows out", "view")
        low, high = view[["xyz".index(name) for name in data.axes]].T
        data = data.rows(((low <= data.x) & (data.x <= high)).all(axis=1))
        if not len(data.x):
            raise InputError("no bin lies inside the view, which is in the same units as the data", "view")
    volumes = bins.volumes(data, domain)
    if (beyond := int((volumes <= 0).sum())) > MOST_BEYOND * len(volumes):
        seen = " by ".join(f"{each.min():.4g} to {each.max():.4g}" for each in data.x.T)
        box = " by ".join(f"{axis.low:g} to {axis.high:g}" for axis in domain)
        raise InputError(
            f"{beyond} of {len(volumes)} bins lie beyond the walls. In the model's units they span {seen}, and its "
            f"domain is {box}: give the positions' origin and scale (--origin, --scale and --y-down, or units)",
            "x",
        )
    if beyond:
        warn(f"{beyond} of {len(volumes)} bins lie beyond a wall, and were left out")
        data, volumes = data.rows(volumes > 0), volumes[volumes > 0]
    if not (data.values.any() if data.kind != "intensity" else np.ptp(data.values)):
        raise InputError(f"every {data.kind} is {data.values[0]:g}, so there is nothing to fit", data.kind)
    replicates = np.zeros(len(data.x), int) if data.groups is None else joined(data.groups)
    return Series(data, of, is_field, volumes, replicates, np.arange(len(data.x)), {})


def open_across(data: Profiles, model: ModelLike) -> list[int]:
    """The open axes that the bins span."""
    spanned = [index for index in range(model.dim) if data.axes != "r" and "xyz"[index] not in data.axes]
    return [index for index in spanned if model.problem.axes[index].kind == "open"]


def _started(sets: list[Series], model: ModelLike, warn: Warn) -> tuple[list[Series], list[float]]:
    """Each replicate is a run, which the sets of different parts share. A further set of one part has further runs."""
    runs: dict[tuple[int, Any], int] = {}
    numbered = []
    for index, series in enumerate(sets):
        repeat = sum(each.of == series.of for each in sets[:index])
        labels = [None] if series.data.groups is None else np.unique(series.data.groups).tolist()
        own = np.array([runs.setdefault((repeat, str(label)), len(runs)) for label in labels])
        numbered.append(replace(series, replicates=own[series.replicates]))
    if len(runs) > MOST_RUNS:
        raise InputError(f'initial = "data" takes up to {MOST_RUNS} replicates, not {len(runs)}', "initial")
    begins = np.full(len(runs), np.inf)
    for series in numbered:
        np.minimum.at(begins, series.replicates, np.asarray(series.data.t))
        if series.is_field and model.problem.equation.fields[series.of].given:
            raise InputError(f"{series.of} is given by a formula, so it cannot start from the data", "initial")

    started = []
    for series in numbered:
        data, starts = series.data, {}
        is_first = data.t == begins[series.replicates]
        if open_across(data, model) and is_first.any():
            cause = "the bins span an open axis, so they do not tell how the cells start along it"
            raise InputError(f'initial = "data": {cause}', "initial")
        for run in np.unique(series.replicates[is_first]).tolist():
            rows = np.flatnonzero(is_first & (series.replicates == run))
            starts[run] = rows, FirstFrame(data.rows(rows), series.volumes[rows], model.problem.axes, series.is_field)
        started.append(replace(series, fitted=np.flatnonzero(~is_first), starts=starts))
    if begins.max() > 0 and (
        others := [each for each in (*model.cells, *model.fields) if _is_unseen(each, sets, model)]
    ):
        warn(f"{', '.join(others)} began as in the problem file, but at the first frame's time, t = {begins.max():g}")
    return started, begins.tolist()


def _is_unseen(name: str, sets: list[Series], model: ModelLike) -> bool:
    field = model.problem.equation.fields.get(name)
    return all(each.of != name for each in sets) and not (field and (field.instant or field.given))


def _gauge(series: Series, height: float) -> Gauge:
    if not series.extras:
        return Gauge()
    rows = np.concatenate([rows for rows, _ in series.starts.values()])
    levels = series.data.values[rows] / series.exposure[rows]
    background = float(np.quantile(levels, 0.1)) if series.extras > 1 else 0.0
    rise = levels.max() - background or np.ptp(series.data.values / series.exposure)
    return Gauge(float(rise / height), background)
