"""A set's residuals, summed over few enough patches of space and time that any covariance among them can be fitted."""

import math

import numpy as np

from surrogate.inference.profiles.study import Series
from surrogate.tables.cells import joined

MOST = 600  # patches in all
MOST_PLACES, MOST_STARTING = 144, 48  # patches in one frame, and in one whose every patch costs a run
EPOCHS, REPLICATES = 6, 4  # More frames or replicates than these are pooled.
BANDS, BAND_ROWS = 5, 30  # the most bands of the expected value that each have a variance, and the fewest rows in one
FAINT = 0.01  # A patch with less than this share of the mean variance shows nothing of how residuals are related.
FEW_CELLS = 0.5  # Nor does a count that is expected to be below this.


class Patches:
    """Of all the rows of a series, those of a first frame included. The latter have no residual, but noise.

    `of` is each row's patch, `places` its place in space, and `variances` that of its noise. A patch's `residual` is
    the sum of its rows' over their standard deviation.
    """

    def __init__(self, series: Series, expected: np.ndarray, loads: np.ndarray) -> None:
        data = series.data
        levels = data.values.copy()
        levels[series.fitted] = expected
        self.errors = data.values - levels
        self.variances = _variances(series, levels, self.errors)
        is_first = np.ones(len(levels), bool)
        is_first[series.fitted] = False

        times, frames = np.unique(np.asarray(data.t)[series.fitted], return_inverse=True)
        epochs = np.zeros(len(levels), int)
        epochs[series.fitted] = 1 + frames * min(EPOCHS, len(times)) // len(times)
        self.replicates = series.replicates % REPLICATES
        layers = joined(self.replicates, epochs)
        most = min(MOST // (layers.max() + 1), MOST_STARTING if series.starts else MOST_PLACES)
        weights = np.zeros(len(levels))
        sizes = np.square(loads) * self.variances[series.fitted]
        weights[series.fitted] = (sizes / sizes.sum(axis=1, keepdims=True).clip(min=1e-300)).mean(axis=0)
        self.places = boxes(data.x, weights + 1 / len(levels), most)
        self.of = joined(layers, self.places)

        self.counts = np.bincount(self.of)
        self.deviations = np.sqrt(self.sum(self.variances))
        self.residuals = self.sum(self.errors) / self.deviations
        self.x = np.column_stack([self.sum(along) / self.counts for along in data.x.T])
        self.t = self.sum(np.asarray(data.t)) / self.counts
        one = np.unique(self.of, return_index=True)[1]
        self.place, self.replicate, self.epoch = self.places[one], self.replicates[one], epochs[one]
        self.is_telling = ~is_first[one] & (self.deviations**2 > FAINT * np.mean(self.deviations**2))
        if data.kind == "count":
            self.is_telling = ~is_first[one] & (self.sum(levels) > FEW_CELLS)
        self._fitted = self.of[series.fitted]

    def __len__(self) -> int:
        return len(self.counts)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of, values)

    def fitted_sums(self, rows: np.ndarray) -> np.ndarray:
        """From (any, fitted rows) to (any, patches)."""
        return np.array([np.bincount(self._fitted, row, len(self)) for row in rows]).reshape(len(rows), len(self))


def _variances(series: Series, levels: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The likelihood's, times a smooth function of the expected value: real noise often grows with it."""
    is_count = series.data.kind == "count"
    assumed = np.maximum(levels, 1e-4 * levels.mean()) if is_count else 1 / series.data.pixels
    rows = series.fitted
    if is_count and (levels[rows] > FEW_CELLS).sum() < BAND_ROWS:
        return assumed * max(np.square(errors[rows]).sum() / assumed[rows].sum(), 1)
    rows = rows[levels[rows] > FEW_CELLS] if is_count else rows
    rows = rows[np.argsort(levels[rows])]
    squares = np.square(errors[rows]) / assumed[rows]
    # The few high values often decide a fit, so they get their share of the bands.
    heights = np.square(levels[rows] - levels[rows[0]])
    shares = np.cumsum(heights / max(heights.sum(), 1e-300) + 1 / len(rows))
    count = min(max(len(rows) // BAND_ROWS, 1), BANDS)
    firsts = np.searchsorted(shares, shares[-1] * np.arange(count) / count)
    firsts = np.unique(np.minimum(firsts, len(rows) - BAND_ROWS * (count - np.arange(count))).clip(min=0))
    sizes = np.diff(firsts, append=len(rows))
    middles, means = (np.add.reduceat(each, firsts) / sizes for each in (levels[rows], squares))
    shape = np.interp(levels, middles, means)
    return assumed * np.maximum(shape, 1e-6 * shape.max() + 1e-300)


def boxes(x: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """Each row's box, on a grid of at most so many that is finer where the weights are."""
    columns = [np.unique(along, return_inverse=True)[1] for along in x.T]
    labels = []
    for done, column in enumerate(sorted(columns, key=np.max)):
        count = math.floor(most ** (1 / (len(columns) - done)) + 1e-9)
        if column.max() >= count:
            masses = np.bincount(column, weights)
            column = ((np.cumsum(masses) - masses / 2) / masses.sum() * count).astype(int)[column]
        labels.append(column)
        most //= len(np.unique(column))
    return joined(*labels)
