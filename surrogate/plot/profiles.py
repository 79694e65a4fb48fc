"""Measured profiles or images beside the fitted model, with their residuals."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import SubFigure

from surrogate.inference.peak import Z
from surrogate.inference.profiles.peak import ProfilesPeak
from surrogate.tables.cells import joined
from surrogate.tables.profiles import Profiles

CURVES, IMAGES = 8, 4  # the most frames that are shown of each
ACROSS = 4
INK, MARK = "#33628c", "#c8452d"


class Compared(NamedTuple):
    """One set. Each array has a number for each row of the data."""

    of: str
    data: Profiles
    runs: np.ndarray
    expected: np.ndarray
    doubts: np.ndarray  # the standard error of the model, from that of the parameters
    noises: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """Those of the frames that are shown."""
        times = np.unique(np.asarray(self.data.t))
        most = CURVES if len(self.data.axes) == 1 else IMAGES
        return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]

    @property
    def height(self) -> float:
        """In inches."""
        return 3.2 * -(-len(self.times) // ACROSS) if len(self.data.axes) == 1 else 6.5

    def draw(self, part: SubFigure) -> None:
        (_curves if len(self.data.axes) == 1 else _images)(part, self)


def compared(peak: ProfilesPeak) -> list[Compared]:
    match, found = peak.point, []
    for series, expected, slopes, variances in zip(
        peak.study.series, match.expected, match.slopes, match.variances, strict=True
    ):
        doubts = np.sqrt(((peak.covariance @ slopes) * slopes).sum(0)) * (not peak.rejections)
        runs = series.replicates[series.fitted] * bool(series.starts)
        found.append(Compared(series.of, series.data.rows(series.fitted), runs, expected, doubts, np.sqrt(variances)))
    return found


def _curves(part: SubFigure, each: Compared) -> None:
    data, times = each.data, each.times
    across, down = min(len(times), ACROSS), -(-len(times) // ACROSS)
    axes: Any = part.subplots(2 * down, across, sharex=True, sharey="row", squeeze=False, height_ratios=[3, 1] * down)
    part.suptitle(f"{each.of}: the model with its 95% band, and in grey that of the noise", parse_math=False, size=10)
    for place in range(across * down):
        row, column = divmod(place, across)
        above, below = axes[2 * row : 2 * row + 2, column]
        if place >= len(times):
            above.set_axis_off()
            below.set_axis_off()
            continue
        is_shown = data.t == times[place]
        for run in np.unique(each.runs[is_shown]):
            rows = np.flatnonzero(is_shown & (each.runs == run))
            rows = rows[np.argsort(data.x[rows, 0], kind="stable")]
            x, level, doubt = data.x[rows, 0], each.expected[rows], Z * each.doubts[rows]
            spread = np.hypot(doubt, Z * each.noises[rows])
            above.fill_between(x, level - spread, level + spread, color="0.9", linewidth=0)
            above.fill_between(x, level - doubt, level + doubt, color=MARK, alpha=0.3, linewidth=0, zorder=2)
            above.plot(x, level, color=MARK, linewidth=1)
        style = {"color": INK, "markersize": 3, "rasterized": True}
        above.plot(data.x[is_shown, 0], data.values[is_shown], ".", **style)
        below.plot(data.x[is_shown, 0], (data.values - each.expected)[is_shown], ".", **style)
        below.axhline(0, color=MARK, linewidth=1)
        above.set_title(f"t = {times[place]:.4g}", size=10)
        below.set_xlabel(data.axes if row == down - 1 else "")
        if not column:
            above.set_ylabel(data.kind)
            below.set_ylabel("residual")


def _images(part: SubFigure, each: Compared) -> None:
    data, times = each.data, each.times
    axes: Any = part.subplots(3, len(times), sharex=True, sharey=True, squeeze=False)
    across = f", as means along {data.axes[2]}" if len(data.axes) > 2 else ""
    part.suptitle(f"{each.of}{across}", parse_math=False, size=10)
    residuals = data.values - each.expected
    levels = {"vmin": min(data.values.min(), each.expected.min()), "vmax": data.values.max(), "cmap": "viridis"}
    reach = np.quantile(abs(residuals), 0.999)
    layers = {
        data.kind: (data.values, levels),
        "model": (each.expected, levels),
        "residual": (residuals, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    }
    for row, (label, (values, colours)) in zip(axes, layers.items(), strict=True):
        for ax, t in zip(row, times, strict=True):
            is_shown = data.t == t
            picture = _map(ax, data.x[is_shown, :2], values[is_shown], colours)
            ax.set(aspect="equal", title=f"t = {t:.4g}" if label == data.kind else "")
        row[0].set_ylabel(data.axes[1])
        part.colorbar(picture, ax=row, label=label, shrink=0.9)
    for ax in axes[-1]:
        ax.set_xlabel(data.axes[0])


def _map(ax: Any, x: np.ndarray, values: np.ndarray, colours: dict[str, Any]) -> Any:
    """As an image where the bins lie on a grid, and else as dots."""
    (across, columns), (up, rows) = (np.unique(along, return_inverse=True) for along in x.T)
    if len(across) * len(up) > 16 * len(x):
        return ax.scatter(*x.T, c=values, s=6, rasterized=True, **colours)
    places = joined(rows, columns)
    image = np.full((len(up), len(across)), np.nan)
    image[rows, columns] = (np.bincount(places, values) / np.bincount(places))[places]
    return ax.pcolormesh(across, up, image, shading="nearest", rasterized=True, **colours)
