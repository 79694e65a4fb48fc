"""Whether profiles reject the model.

Real cells never follow an equation exactly, so a misfit that is merely significant only widens the intervals. One that
is also large beside the profiles themselves rejects the fit.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surrogate.inference.profiles.likelihood import Match
from surrogate.inference.profiles.patches import EPOCHS, boxes
from surrogate.inference.profiles.study import ProfileStudy, Series
from surrogate.tables.cells import joined

REGIONS = {1: 8, 2: 25, 3: 27}  # in a frame, by the number of the data's axes
LARGE = 0.2  # of the profiles' size: the most that the regions' means may be off, beyond their noise
RELATED = 4  # Noise that is related from bin to bin may raise the variance of a region's mean so many times.
PLAIN, SMOOTH = 0.1, 30  # A smaller misfit counts if its square is so many times that of the noise between neighbours.
NOTABLE = 0.12  # From this misfit on, a fit that stands says so.


class Misfit(NamedTuple):
    """Root mean squares, as shares of the profiles' size."""

    broad: float  # of the regions' means, beyond their noise
    whole: float
    noise: float  # as far as it differs between neighbours
    worst: str

    @property
    def rejects(self) -> bool:
        return self.broad > LARGE or self.whole > max(PLAIN, math.sqrt(SMOOTH) * self.noise)


def misfit(series: Series, expected: np.ndarray) -> Misfit:
    data = series.data.rows(series.fitted)
    times, replicates = np.asarray(data.t), series.replicates[series.fitted]
    errors = series.values - expected
    background = expected.min() if data.kind == "intensity" else 0.0
    size = math.sqrt(np.mean(np.square(series.values - background)))

    noises = np.square(errors)
    frames = joined(times)
    order = np.lexsort((*data.x.T, frames, replicates))
    is_pair = (np.diff(frames[order]) == 0) & (np.diff(replicates[order]) == 0)
    noises[order[1:][is_pair]] = np.square(np.diff(errors[order]))[is_pair] / 2
    epochs = frames * min(EPOCHS, frames.max() + 1) // (frames.max() + 1)
    regions = joined(epochs, boxes(data.x, np.ones(len(errors)), REGIONS[len(data.axes)]))
    counts = np.bincount(regions)
    means = np.bincount(regions, errors) / counts
    chance = np.minimum(RELATED, counts) * np.bincount(regions, noises) / counts**2
    excess = np.average(np.square(means) - chance, weights=counts)
    excess -= 3 * math.sqrt(2 * np.square(chance * counts).sum()) / counts.sum() / math.sqrt(RELATED)

    is_worst = regions == np.argmax(np.square(means) - chance)
    place = ", ".join(f"{name} = {along[is_worst].mean():.3g}" for name, along in zip(data.axes, data.x.T, strict=True))
    side = "above" if errors[is_worst].mean() > 0 else "below"
    worst = f"most of all around {place} at t = {times[is_worst].max():.4g}, where the data lie {side} it"
    broad, whole, noise = np.sqrt([max(excess, 0), np.square(errors).mean(), noises.mean()]) / size
    return Misfit(broad, whole, noise, worst)


def rejections(study: ProfileStudy, match: Match) -> Iterator[str]:
    for series, expected in zip(study.series, match.expected, strict=True):
        if (found := misfit(series, expected)).rejects:
            remedies = [f"free some of {', '.join(study.fixed)}"] * bool(study.fixed)
            remedies += ['start from the first frame with initial="data"'] * (not study.begins and len(study.times) > 1)
            remedies += ["check the units, the origin and the parameters' ranges", "change the equation"]
            yield (
                f"the model fits the profiles of {series.of} badly, even at the best {', '.join(study.names)}: it is "
                f"off by {found.whole:.0%} of their size, where their noise is {found.noise:.0%}, {found.worst}; "
                f"{', or '.join(remedies)}"
            )


def misfits(study: ProfileStudy, match: Match) -> Iterator[str]:
    for series, expected in zip(study.series, match.expected, strict=True):
        if (found := misfit(series, expected)).broad > NOTABLE and not found.rejects:
            yield (
                f"the model misses the profiles of {series.of} by {found.broad:.0%} of their size, {found.worst}; "
                "the intervals allow for that as for noise"
            )
