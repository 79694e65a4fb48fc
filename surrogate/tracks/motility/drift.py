"""The drifts that can be fitted without a model: uniform, or towards a point with any dependence on the distance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from surrogate.tracks.steps import Steps

KNOTS = (2, 6)  # the fewest and the most distances at which a pull is free,
TRACKS_EACH = 20  # with so many tracks for each
COVERED = (0.02, 0.98)  # the quantiles of the distance between which the knots lie
DIFFERENT = 0.001  # Groups get their own drifts if chance would set them so far apart this rarely,
GROUP_TRACKS = 5  # and if they have so many tracks on average. With fewer, their drifts would take up random motion.


@dataclass(frozen=True, eq=False)
class Drift:
    """The steps' mean displacements are `basis @ coefficients`, and each named value is `weights @ coefficients`."""

    basis: np.ndarray  # (n, dim, coefficients)
    weights: dict[str, np.ndarray]
    directions: np.ndarray  # (n, dim, values): the unit vector of each value at each step
    point: np.ndarray | None = None  # of a pull,
    knots: np.ndarray | None = None  # whose coefficients are its speeds at these distances

    @classmethod
    def uniform(cls, steps: Steps) -> Self:
        axes = np.eye(steps.dim)
        directions = np.broadcast_to(axes, (len(steps), *axes.shape))
        weights = {f"drift_{name}": axis for name, axis in zip("xyz", axes, strict=False)}
        return cls(directions * steps.lag[:, None, None], weights, directions)

    @classmethod
    def towards(cls, steps: Steps, point: np.ndarray) -> Self:
        """A pull that is linear in the distance between knots. Its value is its mean over where the cells were."""
        inward = np.zeros_like(steps.start)
        inward[:, : len(point)] = point - steps.start[:, : len(point)]
        distance = np.linalg.norm(inward, axis=1)
        directions = (inward / np.where(distance > 0, distance, 1)[:, None])[..., None]
        count = np.clip(len(steps.counts) // TRACKS_EACH, *KNOTS)
        knots = np.unique(np.quantile(distance, np.linspace(*COVERED, count)))
        shares = np.transpose([np.interp(distance, knots, alone) for alone in np.eye(len(knots))])
        weights = {"drift_inward": np.average(shares, axis=0, weights=steps.lag)}
        return cls(directions * (shares * steps.lag[:, None])[:, None], weights, directions, point, knots)

    def with_terms(self, terms: np.ndarray) -> Self:
        """With further mean displacements of shape (n, dim, terms), which leave the named values as they are."""
        weights = {name: np.pad(each, (0, terms.shape[-1])) for name, each in self.weights.items()}
        return replace(self, basis=np.concatenate([self.basis, terms], axis=-1), weights=weights)

    def by_group(self, steps: Steps) -> np.ndarray:
        """The displacements that come of each group's drift differing from the whole's, or 0 if they agree.

        Left in the steps, a drifting stage would pass for a velocity that never ends.
        """
        from scipy.special import fdtrc

        group = steps.group[steps.firsts]
        tracks, groups = len(group), steps.groups
        offsets = np.zeros((groups, len(self.weights)))
        if groups > 1 and tracks >= GROUP_TRACKS * groups:
            durations = np.bincount(group, steps.durations)
            travelled = steps.by_track(np.einsum("na,nak->nk", steps.displacement, self.directions))
            for index, moved in enumerate(travelled.T):
                speeds = np.bincount(group, moved) / durations
                apart = speeds - moved.sum() / durations.sum()
                scatter = np.square(moved - speeds[group] * steps.durations).sum() / durations.sum()
                between = durations @ np.square(apart) / (groups - 1)
                if scatter and fdtrc(groups - 1, tracks - groups, between / scatter) < DIFFERENT:
                    offsets[:, index] = apart
        return np.einsum("nak,nk->na", self.directions, offsets[steps.group]) * steps.lag[:, None]
