"""The picture of a fit: the cells over the fitted density, and the posterior."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from surrogate import plot
from surrogate.inference.cells import CellStudy as Study
from surrogate.inference.estimate import Fit
from surrogate.inference.wording import estimates

FRAMES = 4  # The most that are shown,
CELLS = 1500  # and the most cells in each.
WIDTH = 10  # inches
INK, MARK = "#33628c", "#c8452d"


def figure(study: Study, fit: Fit, draws: Mapping[str, np.ndarray] | None = None) -> Figure:
    """Some frames from first to last, in the model's units, above each parameter's posterior and each pair's."""
    times = np.sort(study.times)
    times = times[np.unique(np.linspace(0, len(times) - 1, FRAMES).round().astype(int))]
    across = min(len(times), 2)
    heights = [
        (3.4 if across > 1 else 5.5) * -(-len(times) // across),
        *([min(1.5 + 1.5 * len(draws), 9)] if draws else []),
    ]
    notes = [textwrap.fill(note, 150) for note in (*estimates(fit), *fit.warnings)]
    picture = Figure(figsize=(WIDTH, sum(heights) + 0.17 * len(notes)), layout="constrained")
    parts = picture.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    picture.supxlabel("\n".join(notes), fontsize=8, parse_math=False)

    values, frame = study.values(fit.values.values()), study.times.repeat(study.counts)
    box = _extent(study, study.model.sample(20_000, times, seed=0, **values).reshape(-1, study.model.dim))
    for place, t in enumerate(times.tolist(), start=1):
        ax, cells = parts[0].add_subplot(-(-len(times) // across), across, place), study.x[frame == t]
        plot.draw(study.model, t, ax=ax, cells=cells[:: -(-len(cells) // CELLS)], view=box, caption=False, **values)
        ax.set_title(f"t = {t:.4g}: {len(cells)} cells", fontsize=10)
        if study.view is not None:
            low, high = study.view[:2].T.clip(box[:, 0] - 1, box[:, 1] + 1)
            if study.model.dim == 1:
                ax.axvspan(low[0], high[0], color=INK, alpha=0.1)
            else:
                ax.add_patch(Rectangle(low, *(high - low), fill=False, edgecolor="w", linestyle="--"))
    if draws:
        _corner(parts[1], fit, draws)
    return picture


def _extent(study: Study, simulated: np.ndarray) -> np.ndarray:
    """A box in x and y around the model's cells, and around the observed ones but for far strays."""
    ends = np.vstack([np.quantile(simulated, [0.001, 0.999], axis=0), np.quantile(study.x, [0.05, 0.95], axis=0)])
    box = np.column_stack([ends.min(axis=0), ends.max(axis=0)])[:2]
    return box + 0.1 * np.diff(box) * [-1, 1]


def _corner(part: SubFigure, fit: Fit, draws: Mapping[str, np.ndarray]) -> None:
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
