"""A picture of the time of collapse: a curve over one parameter, or a map over two."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from surrogate.accuracy.assessment import Assessment
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.plot import labels
from surrogate.solvers.growth import COLLAPSED

NONE = "#dfe3e8"  # the colour of no collapse


def axes(asked: dict[str, np.ndarray]) -> list[str]:
    """The parameters that vary, in the model's order. The first lies across the picture."""
    names = [name for name, column in asked.items() if np.ptp(column)]
    if not 1 <= len(names) <= 2:
        varying = f"{', '.join(names)} do" if names else "none does"
        raise InputError(f"--plot needs one or two parameters that vary, but {varying}", "plot")
    distinct = np.unique([asked[name] for name in names], axis=1)
    if distinct.shape[1] < np.prod([len(np.unique(values)) for values in distinct]):
        raise InputError(f"--plot needs every combination of the values of {' and '.join(names)}", "plot")
    return names


def picture(
    model: Model,
    asked: dict[str, np.ndarray],
    names: list[str],
    times: np.ndarray,
    peak: float | None,
    assessments: Sequence[Assessment],
) -> Figure:
    """`names` are those that `axes` gives. Answers that should not be used are crossed out."""
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    ax = figure.add_subplot(xlabel=names[0])
    columns, final = [asked[name] for name in names], model.problem.final_time
    places = (_curve if len(names) == 1 else _map)(ax, columns, times, final)
    ax.set_ylabel(names[1] if len(names) == 2 else "time of collapse")
    fixed = {name: column[0] for name, column in asked.items() if name not in names}
    ax.set_title(labels.title(model, fixed, model.of))

    keys: list = [Patch(color=NONE, label=f"no collapse by t = {final:g}")] if np.isinf(times).any() else []
    if (unusable := np.array([not each.usable for each in assessments])).any():
        keys += ax.plot(*(line[unusable] for line in places), "x", c="#b3261e", ms=3, label="should not be used")
    if keys:
        ax.legend(handles=keys, loc="best" if len(names) == 1 else "lower right", fontsize=8)
    height = f"{COLLAPSED} times the start's" if peak is None else f"{peak:g}"
    notes = [f"collapse is when the peak density reaches {height}", *labels.errors(assessments)]
    figure.supxlabel(labels.wrapped(notes, 110), fontsize=8)
    return figure


def _curve(ax: Axes, columns: list[np.ndarray], times: np.ndarray, final: float) -> list[np.ndarray]:
    order = np.argsort(columns[0])
    x, y = columns[0][order], times[order]
    ax.plot(x, np.where(np.isinf(y), np.nan, y), "o-", ms=3, lw=1.2)
    ax.fill_between(x, 0, final, where=np.isinf(y).tolist(), color=NONE)
    ax.set(xlim=(x[0], x[-1]), ylim=(0, final))
    return [columns[0], np.minimum(times, final)]


def _map(ax: Axes, columns: list[np.ndarray], times: np.ndarray, final: float) -> list[np.ndarray]:
    (x, across), (y, up) = (np.unique(column, return_inverse=True) for column in columns)
    grid = np.empty((len(y), len(x)))
    grid[up, across] = times
    known = np.ma.masked_invalid(grid)
    ax.set_facecolor(NONE)
    mesh = ax.pcolormesh(x, y, known, cmap="magma_r", vmin=min(times.min(), 0.99 * final), vmax=final, rasterized=True)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if known.count() > 1 and known.min() < known.max():
        ax.clabel(ax.contour(x, y, known, 5, colors="#2a9d9f", linewidths=0.7), fontsize=7)
    ax.figure.colorbar(mesh, ax=ax, label="time of collapse")
    return columns
