"""The error to expect of a network at any query. Python, the graphs and native code all compute this one function."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from surrogate.accuracy.errors import Errors, Surfaces
from surrogate.accuracy.surface import features
from surrogate.kernel.forks import preparing
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.language.symbols import Value
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.physics.parameters import ROUNDING
from surrogate.physics.problem import Problem
from surrogate.storage import cache

TOLERANCE = 0.05  # by default
MEASURES = ("density", "sample", "paths", "chemical", "chemical_gradient", "drift")  # what an answer may be judged as
UNKNOWN = -1.0  # in the kernel language, where NaN cannot be tested for
SOME, MOST = 0.15, 0.5  # shares of the runs around a query
CHUNK = 256  # queries that are interpreted together


class Estimator:
    """That of a model whose `errors` may be unmeasured. Get one from `estimator`."""

    def __init__(self, problem: Problem, errors: Errors | None) -> None:
        self.problem, self.errors = problem, errors
        self._functions: dict[str, Kernel | Interpreter] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return estimator, (self.problem, self.errors)

    def at(self, table: np.ndarray, what: str = "density") -> np.ndarray:
        """For each row of t and the parameters: one of the `MEASURES`, "core_shift" or "blow_up". NaN is none."""
        if self.errors is None or not len(table):
            return np.full(len(table), np.nan)
        run = self._prepared(what)
        step, found = len(table) if isinstance(run, Kernel) else CHUNK, np.empty(len(table))
        for low in range(0, len(table), step):
            found[low : low + step] = run(table[low : low + step])[0].ravel()
        found[found == UNKNOWN] = np.nan
        return found

    def kernel(self, what: str) -> Kernel | None:
        """`symbolic` in float32, if it can be compiled here."""
        made = self._prepared(what)
        return made if isinstance(made, Kernel) else None

    def is_beyond(self, query: Sequence[Value], tolerance: Value, what: str) -> Value:
        """1 where the error is above the tolerance or unknown, and else 0. A tolerance of 1 admits anything."""
        error = self.symbolic(query, what)
        is_within = s.if_less(UNKNOWN, error, s.if_less(tolerance, error, 0.0, 1.0), 0.0)
        return s.if_less(tolerance, 1, 1 - is_within, s.if_less(0, tolerance, 0.0, 1.0))

    def symbolic(self, query: Sequence[Value], what: str) -> Value:
        """`at`, for one query in the kernel language, with `UNKNOWN` for none."""
        if self.errors is None:
            return UNKNOWN
        return _Estimate(self.problem, self.errors, self._surfaces, query).of(self._alike(what))

    @cached_property
    def _surfaces(self) -> Surfaces:
        assert self.errors
        return self.errors.surfaces or _fitted(self.errors, self.problem)

    def _alike(self, what: str) -> str:
        """Measures that come to the same for this model share one estimate."""
        if what == "sample" or (what == "paths" and self.problem.is_classical):
            return "sample" if self.errors and self.errors.shifts else "density"
        return "chemical" if what == "chemical_gradient" and self.problem.is_classical else what

    def _prepared(self, what: str) -> Kernel | Interpreter:
        what = self._alike(what)
        if what in self._functions:
            return self._functions[what]
        with preparing:
            scope = s.Scope()
            query = s.split(scope.input("query", 1 + len(self.problem.parameters)))
            function = Function(scope, {"estimate": self.symbolic(query, what)})
            try:
                self._functions[what] = Kernel(function, "float32")
            except (ImportError, OSError, RuntimeError):  # Nothing can be compiled here.
                self._functions[what] = Interpreter(function)
            return self._functions[what]


@lru_cache(maxsize=16)
def estimator(problem: Problem, errors: Errors | None) -> Estimator:
    """A model that is loaded or unpickled again finds its compiled estimates here."""
    return Estimator(problem, errors)


def _fitted(errors: Errors, problem: Problem) -> Surfaces:
    """For a bundle of an earlier format. That can take seconds, so it is kept."""

    def fit() -> bytes:
        from surrogate.accuracy import regression

        return regression.surfaces(errors, problem).model_dump_json().encode()

    key = errors.model_dump_json() + problem.model_dump_json()
    return Surfaces.model_validate_json(cache.remembered("surfaces-1", key, fit))


class _Estimate:
    """The arithmetic for one query."""

    def __init__(self, problem: Problem, errors: Errors, surfaces: Surfaces, query: Sequence[Value]) -> None:
        self._errors, self._surfaces = errors, surfaces
        self._times = np.array(errors.times) / errors.times[-1]
        self._t = s.minimum(query[0] / errors.times[-1], 1)
        runs = np.array(errors.runs)
        self._runs = np.hstack(features(runs, problem.parameters, errors.steep))
        self._here = self._strays = 0.0
        if query[1:]:
            values = s.join(query[1:])
            self._here = s.join(features(values, problem.parameters, errors.steep))
            slack = ROUNDING * np.abs(runs).max(0)
            is_high = s.if_less(runs.max(0) + slack, values, 1.0, 0.0)
            self._strays = s.total(s.if_less(values, runs.min(0) - slack, 1.0, is_high))

    def of(self, what: str) -> Value:
        surfaces = self._surfaces
        if what == "blow_up":
            return self._blow_up()
        if what == "core_shift":
            return self._with_core(self._bound("shifts"), UNKNOWN) if surfaces.shifts else UNKNOWN
        if what in ("paths", "chemical_gradient"):  # A system's "drift" covers the slopes of its fields.
            own, drift = self.of("density" if what == "paths" else "chemical"), self.of("drift")
            return s.if_less(s.minimum(own, drift), 0, UNKNOWN, s.maximum(own, drift))
        if what in ("chemical", "drift"):
            error = self._bound(what) if getattr(surfaces, what) else UNKNOWN
        elif not surfaces.plain:
            error = self._bound("tv")
        else:
            error = self._bound("plain")
            if what != "density":
                error = self._with_core(s.minimum(self._bound("tv"), error), error)
        return s.if_less(0, self._ignorance(), UNKNOWN, s.minimum(error, 1))

    def _ignorance(self) -> Value:
        """It is positive beyond all runs, before the first time, and where some of the runs around had stopped."""
        is_known = np.isfinite(self._errors.table("tv"))
        first = self._times[1:][is_known[:, 1:].any(0)].min(initial=1) * (1 - ROUNDING)
        is_early = s.if_less(0, self._t, s.if_less(self._t, first, 1.0, 0.0), 0.0)
        reached = np.where(is_known, self._times, -1).max(1) * (1 + ROUNDING)
        has_stopped = s.if_less(SOME, self._share_past(reached), 1.0, 0.0) if reached.min() < 1 else 0.0
        return self._strays + is_early + has_stopped

    def _with_core(self, then: Value, otherwise: Value) -> Value:
        """A run's core may have formed at any time after the last without one."""
        has_core = np.isfinite(self._errors.table("shifts"))
        since = np.where(has_core.any(1), self._times[np.maximum(has_core.argmax(1) - 1, 0)], 2)
        return s.if_less(SOME, self._share_past(since), then, otherwise)

    def _blow_up(self) -> Value:
        surface = self._surfaces.collapse
        if surface is None:
            return UNKNOWN
        time = self._errors.times[-1] / s.maximum(surface(surface.squares(self._here, self._runs)), 1)
        marks = np.array([-1.0 if each else 2.0 for each in self._errors.blow_up_times])
        return s.if_less(MOST, self._share_past(marks), time, UNKNOWN)

    def _share_past(self, times: np.ndarray) -> Value:
        """The share of the runs around the query for which it is past these times. The nearest count far the most."""
        surface = self._surfaces.plain or self._surfaces.tv
        weights = (surface.squares(self._here, self._runs) + 1e-5) ** -4
        return s.total(s.if_less(times, self._t, weights, 0.0)) / s.total(weights)

    def _bound(self, key: str) -> Value:
        """Between two times an error may not be monotone, so halfway it is taken as the larger of theirs."""
        surface = getattr(self._surfaces, key)
        levels = surface(surface.squares(self._here, self._runs))
        gaps, times = np.diff(self._times), self._times
        rising, falling = (self._t - times) / np.append(1, gaps), (times - self._t) / np.append(gaps, 1)
        shares = s.maximum(1 + s.minimum(rising, falling), 0)
        plateaus, is_odd = levels * s.minimum(2 * shares, 1), np.arange(len(times)) % 2 * 1.0
        larger = s.maximum(s.total(plateaus * is_odd), s.total(plateaus * (1 - is_odd)))
        return s.maximum(s.total(levels * shares), larger)
