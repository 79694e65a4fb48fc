"""A picture of summaries over a sweep."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from surrogate.accuracy.assessment import Assessment
from surrogate.accuracy.notes import digest
from surrogate.derived import Summary
from surrogate.model import Model
from surrogate.physics.parameters import show
from surrogate.plot import labels

NAMED = 10  # More curves than this share one colour, and get no legend.


def curves(
    model: Model,
    asked: dict[str, np.ndarray],
    found: Summary,
    radii: Sequence[float],
    assessments: Sequence[Assessment],
) -> Figure:
    """Each quantity against t or else the first parameter that varies, with a curve for each setting of the others."""
    across, *others = [name for name, column in asked.items() if np.ptp(column)] or ["t"]
    groups = defaultdict(list)
    for row in np.argsort(asked[across], kind="stable"):
        groups[tuple(asked[name][row] for name in others)].append(row)
    variance = np.trace(found.covariance, axis1=1, axis2=2)
    panels = {"peak density": found.peak, "variance (sum over the axes)": variance}
    for axis, mean in zip("xyz", found.mean.T, strict=False):
        if np.ptp(mean) > 0.01 * math.sqrt(variance.max()):  # The others would show only the model's error.
            panels[f"mean {axis}"] = mean
    panels |= {f"mass inside r = {radius:g}": mass for radius, mass in zip(radii, found.mass_inside.T, strict=True)}

    width = 2 if len(panels) in (2, 4) else 3
    height = math.ceil(len(panels) / width)
    picture = Figure(figsize=(3.6 * width + 1.2, 2.7 * height + 0.9), layout="constrained")
    doubtful = np.array([bool(each.warnings) for each in assessments])
    for place, (label, values) in enumerate(panels.items(), start=1):
        ax = picture.add_subplot(height, width, place, xlabel=across, ylabel=label)
        for number, (setting, rows) in enumerate(groups.items()):
            x, y, colour = asked[across][rows], values[rows], f"C{number * (len(groups) <= NAMED)}"
            ax.plot(x, y, "o-", c=colour, ms=3.5, lw=1, label=show(dict(zip(others, setting, strict=True))))
            ax.plot(x[doubtful[rows]], y[doubtful[rows]], "o", c=colour, ms=4.5, mfc="w")
    if found.peak.max() > 30 * found.peak.min():
        picture.axes[0].set_yscale("log")
    if 1 < len(groups) <= NAMED:
        picture.legend(*picture.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)

    fixed = {name: column[0] for name, column in asked.items() if name not in (across, *others)}
    picture.suptitle(labels.title(model, fixed, model.of))
    warnings = [f"open circles have warnings, such as: {warning}" for warning in digest(assessments)[:1]]
    picture.supxlabel(labels.wrapped([*labels.errors(assessments), *warnings], 130), fontsize=8)
    return picture
