"""The likelihood of cells among which are strays.

Each cell is taken to come from (1 - e) p(x | t, theta) + e q(x), where p is the model and q is a wide background that
does not depend on theta. The share e goes to zero on clean data, which leaves the plain likelihood, and otherwise it
keeps a far point from outvoting all the others. In a view, this is divided by its integral there, (1 - e) P + e Q.
"""

import math

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.positions.densities import Probabilities

SHARES = (1e-7, 0.5)
_TINY = 1e-300


class Background:
    """A product of Cauchy distributions, twice as wide as the cloud, or as its far strays lie."""

    def __init__(self, study: CellStudy) -> None:
        low, middle, high = np.quantile(study.x, [0.25, 0.5, 0.75], axis=0)
        scale = 2 * np.maximum(high - low, study.spread)
        offsets = abs(study.x - middle)
        if (far := (offsets > 2 * scale).any(axis=1)).any():  # Too narrow a background would claim the cloud's fringe.
            scale = np.median(offsets[far], axis=0).clip(scale, 8 * scale)
        self.counts = study.counts
        self.log_q = -(np.log1p((offsets / scale) ** 2) + np.log(np.pi * scale)).sum(axis=1)
        self.Q = 1.0
        if study.view is not None:
            self.Q = float(np.prod(np.diff(np.arctan((study.view.T - middle) / scale), axis=0) / np.pi))

    def value(self, terms: Probabilities, share: float) -> np.ndarray:
        """The log-likelihood of each member of the batch."""
        cells = terms.cells
        if share:
            cells = np.log((1 - share) * self._ratio(terms) + share) + self.log_q
        return cells.sum(axis=-1) - np.log(self._inside(terms, share)) @ self.counts

    def weights(self, terms: Probabilities, share: float) -> np.ndarray:
        """The probability that each cell is no stray."""
        return 1 - share / ((1 - share) * self._ratio(terms) + share)

    def scores(self, terms: Probabilities, derivatives: Probabilities, share: float) -> np.ndarray:
        """The gradient of each cell's log-likelihood."""
        frames = (1 - share) * derivatives.frames / self._inside(terms, share)[..., None]
        return self.weights(terms, share)[..., None] * derivatives.cells - frames.repeat(self.counts, axis=-2)

    def best_share(self, terms: Probabilities) -> tuple[float, np.ndarray | None]:
        """The likeliest share for a batch of one and, unless it is at a limit, each cell's derivative in it."""
        from scipy.optimize import brentq

        ratio = self._ratio(terms)[0]

        def slopes(share: float) -> np.ndarray:
            frames = (self.Q - terms.frames[0]) / self._inside(terms, share)[0]
            return (1 - ratio) / ((1 - share) * ratio + share) - frames.repeat(self.counts)

        least, most = SHARES
        if slopes(least).sum() <= 0:
            return least, None
        if slopes(most).sum() >= 0:
            return most, None
        share = math.exp(brentq(lambda u: slopes(math.exp(u)).sum(), math.log(least), math.log(most), xtol=1e-4))
        return share, slopes(share)

    def _ratio(self, terms: Probabilities) -> np.ndarray:
        return np.exp((terms.cells - self.log_q).clip(-600, 600))

    def _inside(self, terms: Probabilities, share: float) -> np.ndarray:
        return np.maximum((1 - share) * terms.frames + share * self.Q, _TINY)
