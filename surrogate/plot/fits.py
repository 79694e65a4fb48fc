"""The picture of a fit: the data over the model, each parameter's profile likelihood, and the posterior."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from surrogate.inference.cells import CellStudy
from surrogate.inference.estimate import Fit
from surrogate.inference.peak import Peak, Z
from surrogate.inference.profiles.peak import ProfilesPeak
from surrogate.inference.wording import estimates
from surrogate.model import Model
from surrogate.plot.figures import draw
from surrogate.plot.profiles import INK, MARK, compared

FRAMES = 4  # The most that are shown,
CELLS = 1500  # and the most cells in each.
WIDTH = 10  # inches
VALUES = 5  # of a parameter on either side of its estimate, in its profile likelihood

Section = tuple[float, Callable[[SubFigure], None]]  # its height in inches, and what draws it


def figure(model: Model, fit: Fit, peak: Peak, draws: Mapping[str, np.ndarray] | None = None) -> Figure:
    """Some frames from first to last, in the model's units, above what is known of the parameters."""
    sections: list[Section]
    if isinstance(peak, ProfilesPeak):
        sections = [(each.height, each.draw) for each in compared(peak)]
    else:
        assert isinstance(peak.study, CellStudy)
        times = peak.study.some_times(FRAMES)
        sections = [(3.4 * -(-len(times) // 2) if len(times) > 1 else 5.5, partial(_cells, model, peak.study, fit))]
    if not fit.rejected:
        sections.append((2.2, partial(_likelihoods, fit, peak)))
    if draws:
        sections.append((min(1.5 + 1.5 * len(draws), 9), partial(_corner, fit, draws)))
    heights = [height for height, _ in sections]
    notes = "\n".join(textwrap.fill(note, 150) for note in (*estimates(fit), *fit.warnings))
    picture = Figure(figsize=(WIDTH, sum(heights) + 0.17 * len(notes.splitlines())), layout="constrained")
    picture.supxlabel(notes, fontsize=8, parse_math=False)
    parts = picture.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    for (_, fill), part in zip(sections, parts, strict=True):
        fill(part)
    return picture


def _cells(model: Model, study: CellStudy, fit: Fit, part: SubFigure) -> None:
    times, values = study.some_times(FRAMES), study.values(fit.values.values())
    across, frame = min(len(times), 2), study.times.repeat(study.counts)
    box = _extent(study, model.sample(20_000, times, seed=0, **values).reshape(-1, model.dim))
    for place, t in enumerate(times.tolist(), start=1):
        ax, cells = part.add_subplot(-(-len(times) // across), across, place), study.x[frame == t]
        draw(model, t, ax=ax, cells=cells[:: -(-len(cells) // CELLS)], view=box, caption=False, **values)
        ax.set_title(f"t = {t:.4g}: {len(cells)} cells", fontsize=10)
        if study.view is not None:
            low, high = study.view[:2].T.clip(box[:, 0] - 1, box[:, 1] + 1)
            if model.dim == 1:
                ax.axvspan(low[0], high[0], color=INK, alpha=0.1)
            else:
                ax.add_patch(Rectangle(low, *(high - low), fill=False, edgecolor="w", linestyle="--"))


def _likelihoods(fit: Fit, peak: Peak, part: SubFigure) -> None:
    axes: Any = part.subplots(1, len(fit.values), sharey=True, squeeze=False)[0]
    part.suptitle("Profile likelihoods. The 95% interval is where each lies above the dashed line", fontsize=10)
    for index, (ax, (name, value)) in enumerate(zip(axes, fit.values.items(), strict=True)):
        ends = (value + 1.25 * (np.array(fit.intervals[name]) - value)).clip(*peak.study.bounds[:, index])
        values = np.unique(np.linspace(value, ends, VALUES + 1))
        ax.plot(values, -peak.profile(index, values), ".-", color=INK)
        ax.axhline(-(Z**2) / 2, color="0.5", linestyle="--", linewidth=1)
        ax.axvline(value, color=MARK, linewidth=1)
        ax.set(xlabel=name, ylim=(-4, 0.3))
    axes[0].set_ylabel("log-likelihood")


def _extent(study: CellStudy, simulated: np.ndarray) -> np.ndarray:
    """A box in x and y around the model's cells, and around the observed ones but for far strays."""
    ends = np.vstack([np.quantile(simulated, [0.001, 0.999], axis=0), np.quantile(study.x, [0.05, 0.95], axis=0)])
    box = np.column_stack([ends.min(axis=0), ends.max(axis=0)])[:2]
    return box + 0.1 * np.diff(box) * [-1, 1]


def _corner(fit: Fit, draws: Mapping[str, np.ndarray], part: SubFigure) -> None:
    axes: Any = part.subplots(len(draws), len(draws), sharex="col", squeeze=False)
    part.suptitle("The posterior, with the maximum-likelihood estimate in red", fontsize=10)
    for row, (name, values) in enumerate(draws.items()):
        for column, (other, others) in enumerate(draws.items()):
            ax = axes[row, column]
            if column > row:
                ax.set_axis_off()
                continue
            if column == row:
                ax.hist(values.ravel(), 25, color=INK)
                ax.axvline(fit.values[name], color=MARK)
                ax.set_yticks([])
            else:
                ax.hist2d(others.ravel(), values.ravel(), 25, cmap="Blues", rasterized=True)
                ax.plot(fit.values[other], fit.values[name], "+", color=MARK, clip_on=False)
                ax.set_ylabel("" if column else name)
            ax.tick_params(labelsize=8, labelleft=not column)
        axes[-1, row].set_xlabel(name)
