"""What validation measured of a model: its errors at some runs and times."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from surrogate.accuracy.surface import Surface
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Record

Entries = tuple[tuple[float | None, ...], ...]  # a row for each run and a column for each time; None is not measured
TABLES = ("tv", "plain", "shifts", "chemical", "drift")


class Surfaces(Record):
    """Bounds between the runs, for each table that there is. `collapse` smooths the times of blow-up."""

    tv: Surface
    plain: Surface | None = None
    shifts: Surface | None = None
    chemical: Surface | None = None
    drift: Surface | None = None
    collapse: Surface | None = None


class Errors(Record):
    """Distances to a reference solution, for the parameters `runs[i]` at `times[j]`.

    A sharp core can be a thousand times narrower than its journey, and a shift by its width makes the total-variation
    distance nearly 1. So where there is one, `tv` is that distance after moving the model's core onto the true one,
    `shifts` is the length of the move, and `plain` the distance without it. `chemical` is the relative error of the
    field or of its gradient, whichever is larger, and `drift` that of the drift. `noise_floor` is the smallest distance
    that the reference can tell from zero. Only format 1 measured against "ipm".
    """

    reference: Literal["core", "fourier", "galerkin", "radial", "volumes", "ipm"]
    times: tuple[float, ...]
    runs: tuple[tuple[float, ...], ...]
    tv: Entries
    plain: Entries | None = None
    shifts: Entries | None = None
    chemical: Entries | None = None
    drift: Entries | None = None
    blow_up_times: tuple[float | None, ...]
    noise_floor: float = 0.0
    steep: tuple[int, ...] = ()  # places among the parameters, for `features`
    surfaces: Surfaces | None = None  # Without them, they are fitted when first needed.

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_formats(cls, fields: Any) -> Any:
        """Up to format 3 the errors were a grid over the amplitudes, or else a family's with a smoothing of its own."""
        if not isinstance(fields, dict) or ("runs" in fields and "margin" not in fields):
            return fields
        kept = {key: fields[key] for key in cls.model_fields.keys() & fields.keys()}
        try:
            if "margin" in fields:
                return kept | {"shifts": (fields.get("cores") or {}).get("shifts")}
            runs = [(A,) for A in fields.get("amplitudes") or ()] or [()]
            tables = {key: list(zip(*fields[key], strict=True)) for key in ("tv", "shifts") if key in fields}
        except (AttributeError, TypeError) as error:
            raise ValueError(f"are in no known layout: {error}") from None
        # A grid kept only the earliest blow-up, which concerns the amplitudes at which the solver then stopped.
        blown = [len(runs) == 1 or row[-1] is None for row in tables.get("tv", ())]
        times = [fields.get("blow_up_time") if is_so else None for is_so in blown]
        return kept | tables | {"runs": runs, "blow_up_times": times}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        n, count = len(self.runs), len(self.runs[0]) if self.runs else 0
        tables = [(self.runs, count), *((getattr(self, key), len(self.times)) for key in TABLES)]
        for key, surface in self.surfaces or ():
            outputs = 1 if key == "collapse" else len(self.times)
            if surface and (len(surface.scales), len(surface.mean)) != (2 * count, outputs):
                raise ValueError("a surface needs two scales for each parameter, and a mean for each time")
            tables.append((surface and surface.weights, outputs))
        shapes = ([*map(len, rows)] == [width] * n for rows, width in tables if rows is not None)
        if not (n and len(self.blow_up_times) == n and all(shapes)):
            raise ValueError("each run needs its parameters, its errors, its weights and its time of blow-up")
        if len(self.times) < 2 or any(early >= late for early, late in pairwise(self.times)):
            raise ValueError("times must increase")
        if not set(self.steep) <= set(range(count)):
            raise ValueError("steep must hold places among the parameters")
        return self

    def table(self, key: str) -> np.ndarray:
        """One of the `TABLES`, with NaN where nothing was measured."""
        return np.array(getattr(self, key) or np.full((len(self.runs), len(self.times)), np.nan), float)

    def measured(self) -> Iterator[tuple[float, tuple[float, ...], float | None, float | None]]:
        """Each entry that was sought, as its time, its parameters, its `tv` and the time of blow-up.

        The earliest times are sought for some runs only.
        """
        for values, row, blow_up in zip(self.runs, self.tv, self.blow_up_times, strict=True):
            first = next((index for index, error in enumerate(row[1:], 1) if error is not None), 1)
            for index in (0, *range(first, len(row))):
                yield self.times[index], values, row[index], blow_up

    def is_trained(self, problem: Problem) -> np.ndarray:
        """Whether each run lies in the trained ranges."""
        parameters = problem.parameters
        return np.array([not parameters.extrapolated(dict(zip(parameters, run, strict=True))) for run in self.runs])

    def overview(self, problem: Problem) -> dict[str, Any]:
        """A few figures in place of the tables: the runs and their errors after t = 0, in and past the ranges."""
        trained = self.is_trained(problem)
        figures: dict[str, Any] = {"reference": self.reference, "noise_floor": self.noise_floor, "times": self.times}
        for name, rows in (("trained", trained), ("extrapolated", ~trained)):
            is_known = np.isfinite(self.table("tv")[rows, 1:])
            is_sought = np.maximum.accumulate(is_known, axis=1) | ~is_known.any(1, keepdims=True)
            counts = {"runs": len(is_known), "measured": int(is_known.sum())}
            figures[name] = counts | {"unknown": int((is_sought & ~is_known).sum())} | self._spread("tv", rows)
            for label, key in (("core_shift", "shifts"), ("chemical", "chemical"), ("drift", "drift")):
                if (spread := self._spread(key, rows))["worst"] is not None:
                    figures[name][label] = spread
        return figures

    def _spread(self, key: str, rows: np.ndarray) -> dict[str, float | None]:
        entries = self.table(key)[rows, 1:]
        known = entries[np.isfinite(entries)]
        levels = np.quantile(known, [0.5, 0.95, 1]).round(6).tolist() if known.size else [None] * 3
        return dict(zip(("median", "percentile_95", "worst"), levels, strict=True))
