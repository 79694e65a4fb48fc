"""The log-likelihood as a plain function, for optimisers and samplers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.inference.evidence import Evidence
from surrogate.inference.peak import Peak
from surrogate.inference.positions import Positions


class Tempering(NamedTuple):
    """For tracked cells, the fall from the peak is scaled, direction by direction, to give the sandwich's curvature."""

    theta: np.ndarray
    value: float
    information: np.ndarray
    precision: np.ndarray

    def ratio(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scale at each row, and its gradient."""
        offset = theta - self.theta
        wanted, found = offset @ self.precision, offset @ self.information
        size = np.maximum((found * offset).sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        ratio = (wanted * offset).sum(axis=-1, keepdims=True) / size
        return ratio[:, 0], 2 * (wanted - ratio * found) / size


class Likelihood:
    """A function from theta of shape (..., k) to the log-likelihood of shape (...). Get one from `model.likelihood`.

    `names` gives the order in theta. Outside `bounds` the value is minus infinity and the gradient is NaN.
    """

    def __init__(self, evidence: Evidence, peak: Peak | None = None) -> None:
        study = evidence.study
        self.names, self.bounds = study.names, [each.allowed for each in study.free]
        self._evidence = evidence
        self._tempering = None
        if peak and study.tracks is not None:
            top = float(self(peak.point.theta))
            self._tempering = Tempering(peak.point.theta, top, peak.information, np.linalg.inv(peak.covariance))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle holds the parts of its evidence, which is always that of positions."""
        if densities := state.pop("_densities", None):
            state["_evidence"] = Positions(densities.study, state.pop("_strays"), densities.fineness)
            del state["_mixture"]
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"<Likelihood of {', '.join(self.names)}, from {len(self._evidence.study.x)} cells>"

    def __call__(self, theta: ArrayLike) -> Any:
        theta = self._checked(theta)
        values = np.full(theta.shape[:-1], -np.inf)
        for rows, part in self._batches(theta):
            value = self._evidence.values(part)
            if tempering := self._tempering:
                value = tempering.value + (value - tempering.value) * tempering.ratio(part)[0]
            values.reshape(-1)[rows] = value
        return values[()]

    def gradient(self, theta: ArrayLike) -> np.ndarray:
        """The derivatives in each free parameter, of shape (..., k)."""
        theta = self._checked(theta)
        gradients = np.full(theta.shape, np.nan)
        for rows, part in self._batches(theta):
            gradient = self._evidence.gradients(part)
            if tempering := self._tempering:
                ratio, slope = tempering.ratio(part)
                fall = self._evidence.values(part) - tempering.value
                gradient = ratio[:, None] * gradient + fall[:, None] * slope
            gradients.reshape(-1, len(self.names))[rows] = gradient
        return gradients

    def _checked(self, theta: ArrayLike) -> np.ndarray:
        if (array := checks.reals(theta)) is None or np.atleast_1d(array).shape[-1] != len(self.names):
            raise InputError(f"theta must be real numbers of shape (..., {len(self.names)}), for {self.names}", "theta")
        return np.atleast_1d(array)

    def _batches(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows that are within the bounds, by number and by value."""
        table, (low, high), size = theta.reshape(-1, len(self.names)), np.array(self.bounds).T, self._evidence.batch
        inside = np.flatnonzero(((low <= table) & (table <= high)).all(axis=1))
        for first in range(0, len(inside), size):
            yield inside[first : first + size], table[inside[first : first + size]]
