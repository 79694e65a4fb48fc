"""Observed cells: where they were, when, and on which track."""

import copy
import unicodedata
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Warn
from surrogate.tables.units import Units

SAME_TIME = 1e-6  # Times this close, relative to their size, are one: a float32 keeps no more.
_LONGEST_LABEL = 100  # An array of text gives every label the room of the longest.


class Observations(ABC):
    """Rows that were each seen at a place `x` and perhaps at a time `t`, which may only count frames."""

    x: np.ndarray
    t: np.ndarray | None
    counts_frames: bool

    @abstractmethod
    def rows(self, kept: np.ndarray) -> Self: ...

    def at(self, t: float | None, warn: Warn = warnings.warn) -> Self:
        """The rows that were seen at `t`. Those of a single frame, or without a time, are put at `t`."""
        if t is None:
            if self.t is None:
                raise InputError("the data have no time column, so give the time t at which they were seen", "t")
            return self
        if self.t is None or (self.counts_frames and np.ptp(self.t) == 0):
            return self._with(t=np.full(len(self.x), t), counts_frames=False)
        same = _seen_at(self.t, t)
        if not same.any():
            first, *later = np.unique(self.t)
            held = f"the data were seen or drawn at t = {first:.15g}; leave t out"
            if later:
                kind = "frames" if self.counts_frames else "times"
                held = f"the table has {len(later) + 1} {kind}, from {first:.15g} to {later[-1]:.15g}; "
                held += "name one of those, or leave t out to use each row's own"
            raise InputError(f"no row has t = {t:.15g}: {held} (with --columns t= no column is the time)", "t")
        if not same.all():
            warn(f"only the {same.sum()} of {len(same)} rows at t = {t:.15g} were used; leave t out to use them all")
        return self.rows(same)._with(t=np.full(same.sum(), t))

    def _model_times(self, units: Units, warn: Warn) -> np.ndarray | None:
        if self.t is None:
            return None
        if self.counts_frames:
            frames = f"the table counts frames, from {self.t.min():g} to {self.t.max():g}"
            if units.time_scale is None:
                remedy = "give the number of frames in one unit of the model's time, as --time-scale or time_scale"
                raise InputError(f"{frames}: {remedy}{'' if np.ptp(self.t) else ', or give the time t'}", "units")
            if units.time_origin is None and self.t.min() == 1:
                remedy = "give the frame at t = 0 as --time-origin or time_origin: 1 if the tool counts from 1, else 0"
                raise InputError(f"{frames}: {remedy}", "units")
            if units.time_origin is None and self.t.min() > 0:
                warn(f"{frames}, and frame 0 was taken for the start; if another is, give it as the time origin")
        return units.times(self.t)

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


@dataclass(frozen=True, eq=False)
class Cells(Observations):
    """Positions `x` of shape (n, dim), and `t`, `tracks` and `groups` of shape (n,) where they are known.

    `counts_frames` says that `t` is no time but a frame's number. A cell on no track has NaN or "" for its label.
    `groups` tells movies, wells or fields apart. No track spans two groups, even if they use the same label.
    """

    x: np.ndarray
    t: np.ndarray | None = None
    tracks: np.ndarray | None = None
    counts_frames: bool = False
    groups: np.ndarray | None = None

    def rows(self, kept: np.ndarray) -> Self:
        t, tracks, groups = (None if each is None else each[kept] for each in (self.t, self.tracks, self.groups))
        return replace(self, x=self.x[kept], t=t, tracks=tracks, groups=groups)

    def scaled(self, units: Units, warn: Warn = warnings.warn) -> Self:
        """The same cells in the model's units."""
        return replace(self, x=units.points(self.x), t=self._model_times(units, warn), counts_frames=False)


def track_labels(given: Any) -> np.ndarray:
    """Labels as numbers if they all are, and otherwise as text. One that is missing becomes NaN or ""."""
    labels = np.asarray(given)
    if labels.dtype.kind in "fiu":
        return labels
    places: dict[str, int] = {}
    texts = map(str, labels.flat if labels.dtype.hasobject else labels.astype(str).flat)
    which = np.array([places.setdefault(text, len(places)) for text in texts], int).reshape(labels.shape)
    names = [_spelling(name) for name in places]
    values = [numbers.parse(name) if name else np.nan for name in names]
    if None not in values and len(set(values)) >= len(set(names)):  # Long numbers may round to one.
        return np.array(values)[which]
    return np.array(names, str if max(map(len, names)) <= _LONGEST_LABEL else object)[which]


def track_numbers(tracks: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """A number from 0 for each track of each group, and -1 where the label is missing or negative."""
    tracked = tracks >= 0 if tracks.dtype.kind in "fiu" else tracks != ""
    found = np.full(len(tracks), -1)
    found[tracked] = joined(tracks[tracked]) if groups is None else joined(groups[tracked], tracks[tracked])
    return found


def joined(*labels: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of labels that occurs, in their order."""
    first, *rest = (np.unique(each, return_inverse=True)[1] for each in labels)
    for codes in rest:
        first = np.unique(first * len(codes) + codes, return_inverse=True)[1]
    return first


def _spelling(label: str) -> str:
    """One spelling for labels that only programs write differently, as 7 and 7.0."""
    if label.endswith(".0") and label[:-2].isdecimal():
        return label[:-2]
    return "" if numbers.is_absent(label) else unicodedata.normalize("NFC", label)


def _seen_at(times: np.ndarray, t: float) -> np.ndarray:
    """Which of the times are `t`, but for rounding."""
    # A clock that started long ago, as Unix time did, is far finer than its size suggests.
    size = min(abs(t), max(float(np.ptp(times)), 1.0)) if len(times) else 0.0
    same = np.abs(times - t) <= SAME_TIME * size
    with np.errstate(over="ignore"):
        was_float32 = not same.any() and (times == times.astype(np.float32)).all() and (times % 1).any()
        return times == np.float32(t) if was_float32 else same
