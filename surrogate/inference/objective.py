"""The log-likelihood as a plain function, for optimisers and samplers."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.inference.study import Study, scale
from surrogate.search import Height, sizes
from surrogate.threads import share

FRINGE = 1e-3  # of a parameter's size: so far beyond a bound the likelihood is continued, for finite differences
NUDGE = 1e-7  # of a parameter's scale, for a difference of the extras


class Evidence(Protocol):
    """The log-likelihood of one kind of data. It takes rows of parameters within their bounds, `batch` at most."""

    @property
    def study(self) -> Study: ...

    @property
    def batch(self) -> int: ...

    def values(self, theta: np.ndarray) -> np.ndarray: ...

    def gradients(self, theta: np.ndarray) -> np.ndarray: ...

    def at(self, theta: np.ndarray) -> Height: ...


class Extras(NamedTuple):
    """Numbers of order 1 that are fitted beside the parameters. A joint vector has them after theta.

    They follow their likeliest values to first order. That is in the logarithms of the positive parameters, since many
    an extra is nearly proportional to a power of one.
    """

    peak: np.ndarray  # a joint vector
    response: np.ndarray  # (parameters, extras)
    ranges: np.ndarray  # of the parameters
    bounds: np.ndarray  # of a joint vector

    @classmethod
    def of(cls, study: Study, peak: Height, bounds: np.ndarray) -> Self:
        count = len(study.free)
        across, within = peak.information[:count, count:], peak.information[count:, count:]
        return cls(peak.theta, -across @ np.linalg.inv(within + np.eye(len(within))), study.ranges, bounds)

    def joint(self, theta: np.ndarray) -> np.ndarray:
        centre, extras = np.split(self.peak, [len(theta)])
        offsets = theta - centre
        positive = self.bounds[0, : len(theta)] > 0
        offsets[positive] = centre[positive] * np.log(theta[positive] / centre[positive])
        return np.r_[theta, (extras + offsets @ self.response).clip(*self.bounds[:, len(theta) :])]

    def directions(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of the joint vector in each parameter, as rows."""
        nudges = NUDGE * scale(self.ranges, theta)
        return np.array([self.joint(row) - self.joint(theta) for row in theta + np.diag(nudges)]) / nudges[:, None]


class Tempering(NamedTuple):
    """For related data, the fall from the peak is scaled, direction by direction, to give the sandwich's curvature."""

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

    `names` gives the order in theta. A little beyond the `bounds`, and where the solver refuses, the value is minus
    infinity and the gradient is NaN.
    """

    def __init__(self, evidence: Evidence, peak: Tempering | None = None) -> None:
        study = evidence.study
        self.names = study.names
        self.bounds = [(low, high) for low, high in study.bounds.T.tolist()]
        self._evidence = evidence
        self._tempering = None
        if peak:  # The evidence may be more precise than the one that was climbed.
            self._tempering = peak._replace(value=float(self(peak.theta)))

    def __repr__(self) -> str:
        return f"<Likelihood of {', '.join(self.names)}, from {self._evidence.study.size} observations>"

    def __call__(self, theta: ArrayLike) -> Any:
        theta = self._checked(theta)
        rows, inside = self._inside(theta)
        values = self._each(self._values, inside, np.full(len(rows), -np.inf))
        beyond = np.isfinite(values) & (rows != inside).any(axis=1)
        if beyond.any():  # Mirrored through the bound, it keeps its slope there.
            values[beyond] = 2 * values[beyond] - self(2 * inside[beyond] - rows[beyond])
        return values.reshape(theta.shape[:-1])[()]

    def gradient(self, theta: ArrayLike) -> np.ndarray:
        """The derivatives in each free parameter, of shape (..., k)."""
        theta = self._checked(theta)
        _, inside = self._inside(theta)
        return self._each(self._gradients, inside, np.full(inside.shape, np.nan)).reshape(theta.shape)

    def _values(self, theta: np.ndarray) -> np.ndarray:
        values = self._untempered(theta)
        if tempering := self._tempering:
            return tempering.value + (values - tempering.value) * tempering.ratio(theta)[0]
        return values

    def _gradients(self, theta: np.ndarray) -> np.ndarray:
        tilt = self._evidence.study.tilt
        gradients = self._evidence.gradients(theta) + (tilt.slope if tilt else 0)
        if tempering := self._tempering:
            ratio, slope = tempering.ratio(theta)
            fall = self._untempered(theta) - tempering.value
            return ratio[:, None] * gradients + fall[:, None] * slope
        return gradients

    def _untempered(self, theta: np.ndarray) -> np.ndarray:
        tilt = self._evidence.study.tilt
        return self._evidence.values(theta) + (tilt(theta) if tilt else 0)

    def _checked(self, theta: ArrayLike) -> np.ndarray:
        if (array := checks.reals(theta)) is None or np.atleast_1d(array).shape[-1] != len(self.names):
            raise InputError(f"theta must be real numbers of shape (..., {len(self.names)}), for {self.names}", "theta")
        return np.atleast_1d(array)

    def _inside(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the nearest within the bounds, which are NaN for those beyond the fringe."""
        study, rows = self._evidence.study, theta.reshape(-1, len(self.names))
        inside = rows.clip(*study.bounds)
        fringe = np.minimum(FRINGE * sizes(study.ranges, inside), np.ptp(study.bounds, axis=0) / 2)
        return rows, np.where(abs(rows - inside) <= fringe, inside, np.nan)

    def _each(self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, into: np.ndarray) -> np.ndarray:
        """Fill in the rows that are not NaN. A network shares each batch among threads, and a solver takes one each."""
        study, size = self._evidence.study, self._evidence.batch
        numbers = np.flatnonzero(~np.isnan(rows).any(axis=1))

        def fill(batch: np.ndarray) -> None:
            found = study.attempt(function, rows[batch])
            if found is not None:
                into[batch] = found

        batches = [(numbers[first : first + size],) for first in range(0, len(numbers), size)]
        share(fill, batches, study.model.threads if study.is_solved else 1)
        return into
