"""The picture of a motility: the tracks, the mean squared displacement against the fit, and the drift by place."""

import textwrap
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from surrogate.tracks import lags
from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.motility.result import Motility, estimates

TRACKS = 150  # the most that are drawn
SQUARES = 4  # the most along each side of the map of the drift,
TRACKS_EACH = 10  # with so many tracks for each square
WIDTH, ROW, LINE = 13, 4.1, 0.15  # inches
INK, MARK, FAINT = "#33628c", "#c8452d", "#9aa5b1"


def figure(found: Motility, analyses: list[Analysis]) -> Figure:
    """A row for the cells, and one for any control, above the report."""
    lines = [*estimates(found), *(f"warning: {note}" for note in found.warnings)]
    caption = "\n".join(textwrap.fill(line, 200) for line in lines)
    height = ROW * len(analyses) + LINE * (caption.count("\n") + 1)
    picture = Figure(figsize=(WIDTH, height), layout="constrained")
    picture.supxlabel(caption, x=0.01, ha="left", fontsize=8, parse_math=False)

    length, time = found.units["noise"], found.units["persistence"]
    rows = picture.subplots(len(analyses), 3, squeeze=False)
    results = [found, *filter(None, [found.control])]
    for (left, middle, right), analysis, result in zip(rows, analyses, results, strict=True):
        name = "Tracks" if result is found else "The control's tracks"
        _tracks(left, analysis, name, length)
        _spread(middle, analysis, result.scales is not None, length, time)
        if analysis.drift.knots is None:
            _drift_by_place(right, analysis, length, time)
        else:
            _drift_by_distance(right, analysis, analysis.drift.knots, length, time)
    return picture


def _tracks(ax: Axes, analysis: Analysis, name: str, length: str) -> None:
    steps = analysis.steps.along(analysis.plane)
    ends = np.stack([steps.start, steps.start + steps.displacement], axis=1)
    if steps.dim == 1:
        ends = np.dstack([ends, np.column_stack([steps.t, steps.t + steps.lag])])
    every = -(-len(steps.counts) // TRACKS)
    shown = steps.track % every == 0
    colours = steps.track[shown] // every % 10
    ax.add_collection(LineCollection(list(ends[shown]), array=colours, cmap="tab10", linewidths=0.7, rasterized=True))
    ax.plot(*ends[steps.firsts + steps.counts - 1, 1][::every].T, ".", color="k", markersize=2)
    if analysis.drift.point is not None and analysis.plane == [0, 1]:
        ax.plot(*analysis.drift.point[:2], "*", color=MARK, markersize=14, markeredgecolor="w")
    ax.set_title(f"{name}: {len(steps.counts[::every])} of {len(steps.counts)}, with a dot at each end", fontsize=10)
    _label_plane(ax, analysis, length, "time")


def _spread(ax: Axes, analysis: Analysis, is_known: bool, length: str, time: str) -> None:
    best = analysis.choice.best
    points = [
        (each.lag.mean(), each.square.mean(), best.motion.variance(each.lag).mean())
        for each in lags.stretches(best.steps.less(best.mean))
    ]
    lag, observed, fitted = np.transpose(points)
    ax.loglog(lag, observed, "o", color=INK, markersize=4, label="observed")
    ax.loglog(lag, fitted, color=MARK, marker="_" if len(lag) == 1 else "", label="fitted")
    if is_known:
        ax.loglog(lag, 2 * best.motion.diffusivity * lag, "--", color=FAINT, label="long-time diffusion")
    ax.set(xlabel=f"lag ({time})", ylabel=f"along one axis, less the drift ({length}²)")
    ax.set_title("Mean squared displacement", fontsize=10)
    ax.legend(frameon=False, fontsize=9)


def _drift_by_place(ax: Axes, analysis: Analysis, length: str, time: str) -> None:
    """An arrow for each square of a grid, fitted with the same motion."""
    steps = analysis.drifting.steps
    side = int(np.clip(np.sqrt(len(steps.counts) / TRACKS_EACH), 1, SQUARES))
    edges = np.quantile(steps.start, np.linspace(0, 1, side + 1)[1:-1], axis=0)
    columns = (steps.start[:, None] > edges).sum(axis=1)
    square = np.unique(columns @ side ** np.arange(steps.dim), return_inverse=True)[1]
    inside = square[:, None] == np.arange(square.max() + 1)
    basis = np.einsum("n,ns,ab->nasb", steps.lag, inside, np.eye(steps.dim)).reshape(len(steps), steps.dim, -1)
    fit = replace(analysis.drifting, steps=steps.ungrouped(), basis=basis)
    speeds = fit.coefficients.reshape(-1, steps.dim)
    margins = np.reshape([fit.mean_margin(each) for each in np.eye(speeds.size)], speeds.shape)
    centres = inside.T @ steps.start / inside.sum(axis=0)[:, None]
    if steps.dim == 1:
        ax.errorbar(centres[:, 0], speeds[:, 0], margins[:, 0], fmt="o", color=INK)
        ax.set_title("Drift by place, with 95% intervals", fontsize=10)
        _label_plane(ax, analysis, length, f"drift ({length}/{time})")
        return
    fastest = np.linalg.norm(speeds, axis=1).max()
    reach = 0.6 * np.ptp(steps.start, axis=0).max() / (side + 1)  # of the longest arrow, which stays near its square
    colours = np.where((np.abs(speeds) > margins).any(axis=1), INK, FAINT)
    ax.quiver(*centres.T, *speeds.T, color=colours, angles="xy", scale_units="xy", scale=fastest / reach or 1)
    ax.update_datalim([steps.start.min(axis=0), steps.start.max(axis=0)])
    ax.set_title(f"Drift by place, up to {fastest:.2g} {length}/{time}; grey may be 0", fontsize=10)
    _label_plane(ax, analysis, length, "")


def _drift_by_distance(ax: Axes, analysis: Analysis, knots: np.ndarray, length: str, time: str) -> None:
    fit = analysis.drifting
    margins = [fit.mean_margin(each) for each in np.eye(len(fit.coefficients))[: len(knots)]]
    ax.axhline(0, color=FAINT, linewidth=0.8)
    ax.errorbar(knots, fit.coefficients[: len(knots)], margins, fmt="o-", color=INK, markersize=4, capsize=3)
    ax.set(xlabel=f"distance from the point ({length})", ylabel=f"inward drift ({length}/{time})")
    ax.set_title("Drift by distance, with 95% intervals", fontsize=10)


def _label_plane(ax: Axes, analysis: Analysis, length: str, other: str) -> None:
    """Label the plane's axes. Where the cells move along only one, the second shows something `other`."""
    labels = [*(f"{'xyz'[axis]} ({length})" for axis in analysis.plane), other]
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.autoscale_view()
    if len(analysis.plane) == 2:
        ax.set_aspect("equal", adjustable="datalim")
