"""Densities, counts or intensities in bins, as laboratories measure populations whose cells they do not follow."""

import warnings
from typing import Any, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.cells import Observations, joined, track_labels
from surrogate.tables.columns import Warn
from surrogate.tables.profile_labels import KINDS
from surrogate.tables.units import Units

AXES = ("x", "y", "z", "xy", "xz", "yz", "xyz", "r")
_ROUNDING = 0.06  # of the spacing: what printing positions to two or three digits does to it
_TELLING_GAPS = 3  # A frame with fewer has the spacing of the others, since most of its bins may be missing.


class Profiles(Observations):
    """One value for each bin and time: a `density`, a `count` of cells, or a pixel's `intensity`.

    x: the bins' centres, of shape (n, axes) or (n,).
    t: the time of each row, or one for all.
    of: the population or field that was measured.
    groups: each row's replicate.
    width: of the bins: one number, one for each axis, or as `x`. Without it, it is the spacing of `x`.
    axes: what `x` holds, such as "y", or "r" for the distance from the model's origin. A bin spans the other axes.

    Rows whose value is masked or NaN are left out. The others are kept as `x`, `t`, `values` and `groups`, with their
    `kind`. Each bin reaches from `lower` to `upper`, which have the shape of `x`, and is a point where they are equal.
    Its value is the mean of so many `pixels`, which is 1 unless an image was binned.
    """

    def __init__(
        self,
        x: Any,
        t: Any = None,
        *,
        density: Any = None,
        count: Any = None,
        intensity: Any = None,
        of: str | None = None,
        groups: Any = None,
        width: Any = None,
        axes: str | None = None,
        counts_frames: bool = False,
    ) -> None:
        given = {kind: each for kind, each in zip(KINDS, (density, count, intensity), strict=True) if each is not None}
        if len(given) != 1:
            raise InputError("profiles take exactly one of density=, count= and intensity=", "density")
        [(self.kind, values)] = given.items()
        self.of = of
        self.counts_frames = counts_frames

        self.x = _reals(x, "x")
        if self.x.ndim == 1:
            self.x = self.x[:, None]
        if self.x.ndim != 2 or not 1 <= self.x.shape[1] <= 3 or not len(self.x):
            raise InputError(f"x has shape {self.x.shape}, but must have a row of 1 to 3 numbers for each bin", "x")
        rows, dim = self.x.shape
        self.axes = axes or "xyz"[:dim]
        if self.axes not in AXES or len(self.axes) != dim:
            raise InputError(f"axes = {axes!r} must name the {dim} column(s) of x, as one of {', '.join(AXES)}", "axes")
        if self.axes == "r" and self.x.min() < 0:
            raise InputError(f"a radius cannot be negative, as {self.x.min():g} is", "x")

        self.t = None if t is None else _each_row(_reals(t, "t"), rows, "t")
        self.groups = None if groups is None else _each_row(track_labels(groups), rows, "groups")
        self.values = _reals(values, self.kind, may_lack=True)
        if self.values.shape != (rows,):
            raise InputError(f"{self.kind} has shape {self.values.shape}, but x has {rows} rows", self.kind)
        if self.kind == "count" and (self.values < 0).any():
            raise InputError(f"a count cannot be negative, as {np.nanmin(self.values):g} is", "count")
        self.pixels = np.ones(rows)

        # The spacing is that of all bins, so the empty ones are left out only afterwards.
        half = (self._spacing() if width is None else self._checked_width(width)) / 2
        self.lower = np.maximum(self.x - half, 0) if self.axes == "r" else self.x - half
        self.upper = self.x + half
        if np.isnan(self.values).all():
            raise InputError(f"every {self.kind} is missing or masked", self.kind)
        vars(self).update(vars(self.rows(~np.isnan(self.values))))

    def __repr__(self) -> str:
        return f"Profiles({len(self.x)} bins of {self.kind} along {self.axes})"

    @property
    def width(self) -> np.ndarray:
        return self.upper - self.lower

    def rows(self, kept: np.ndarray) -> Self:
        return self._with(**{name: each[kept] for name, each in vars(self).items() if isinstance(each, np.ndarray)})

    def measuring(self, of: str | None) -> Self:
        """The same data, as those of this population or field."""
        return self._with(of=of)

    def covering(self, lower: np.ndarray, upper: np.ndarray, pixels: np.ndarray) -> Self:
        """The same values, as the means of so many pixels in these bins."""
        return self._with(lower=lower, upper=upper, pixels=pixels)

    def scaled(self, units: Units, dim: int | None = None, warn: Warn = warnings.warn) -> Self:
        """The same data in the model's units. A density is per length to the power `dim`; with 0 it stays as it is."""
        along = units.along(self.axes)
        ends = along.points(self.lower), along.points(self.upper)
        values = self.values
        if self.kind == "density":
            values = values * units.volume(len(self.axes) if dim is None else dim, self.axes)
        return self._with(
            x=along.points(self.x),
            lower=np.minimum(*ends),
            upper=np.maximum(*ends),
            t=self._model_times(units, warn),
            counts_frames=False,
            values=values,
        )

    def _checked_width(self, given: Any) -> np.ndarray:
        width = _reals(given, "width")
        if width.shape == (len(self.x),) and self.x.shape[1] == 1:
            width = width[:, None]
        if width.shape not in ((), self.x.shape[1:], self.x.shape):
            raise InputError(f"width has shape {width.shape}: give one number, one for each axis, or as x", "width")
        if (width < 0).any() or (self.kind == "count" and (width == 0).any()):
            raise InputError(f"a bin cannot be {width.min():g} wide", "width")
        return width

    def _spacing(self) -> np.ndarray:
        """The width of each bin along each axis, from the distances between the centres in its frame."""
        frames = joined(np.zeros(len(self.x)), *(each for each in (self.t, self.groups) if each is not None))
        widths = []
        for axis, centres in zip(self.axes, self.x.T, strict=True):
            width, is_even = _widths(centres, frames)
            if self.kind == "count" and not is_even:  # A count is proportional to the width, so none is guessed.
                cause = f"the bins are not evenly spaced along {axis}, so their sizes are unknown"
                raise InputError(f"{cause}; give them as width=, or in a column `width`", "width")
            widths.append(width)
        return np.column_stack(widths)


def _widths(centres: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, bool]:
    """The width at each centre, and whether all lie on lattices. Off a lattice, it is the distance to the nearest."""
    order = np.lexsort((centres, frames))
    gaps = np.diff(centres[order])
    is_gap = (np.diff(frames[order]) == 0) & (gaps > 1e-6 * np.ptp(centres))  # Closer ones differ by rounding.
    if not is_gap.any():
        return np.zeros(len(centres)), True
    owners = frames[order][1:][is_gap]
    gaps = gaps[is_gap]

    count = frames.max() + 1
    least = np.full(count, np.inf)
    np.minimum.at(least, owners, gaps)
    least[np.bincount(owners, minlength=count) < _TELLING_GAPS] = gaps.min()
    # Rounded positions give the spacing best as the mean over all neighbours.
    is_single = gaps < 1.5 * least[owners]
    singles = np.bincount(owners, is_single, count)
    spacing = np.where(singles > 0, np.bincount(owners, gaps * is_single, count) / np.maximum(singles, 1), least)
    multiples = gaps / spacing[owners]
    if (np.abs(multiples - multiples.round()) <= _ROUNDING * multiples.round()).all():
        return spacing[frames], True

    is_first = np.concatenate([[True], is_gap | (np.diff(frames[order]) != 0)])
    steps = np.where(np.diff(frames[order][is_first]) == 0, np.diff(centres[order][is_first]), np.inf)
    nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    widths = np.empty(len(centres))
    widths[order] = np.nan_to_num(nearest, posinf=0.0)[np.cumsum(is_first) - 1]
    return widths, False


def _reals(given: Any, name: str, may_lack: bool = False) -> np.ndarray:
    """As floats, with NaN for what is masked."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        values = np.ma.filled(np.ma.asarray(given).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers", name) from None
    if np.isinf(values).any() or (np.isnan(values).any() and not may_lack):
        raise InputError(f"{name} must hold finite numbers", name)
    return np.asarray(values)


def _each_row(values: np.ndarray, rows: int, name: str) -> np.ndarray:
    if values.shape not in ((), (1,), (rows,)):
        raise InputError(
            f"{name} has shape {values.shape}, but must be one value, or one for each of {rows} rows", name
        )
    return np.broadcast_to(values, rows).copy()
