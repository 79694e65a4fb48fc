"""The likelihood of profiles, as if their residuals were independent.

Densities and intensities have Gaussian noise of one size for each set. Counts have Poisson's, with a factor of 1 or
more on the variance, as in Efron's double Poisson distribution. Each set's noise, factor and background take their
likeliest values.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from surrogate.inference.objective import Extras
from surrogate.inference.profiles.bins import Rule
from surrogate.inference.profiles.study import Gauge, ProfileStudy, Series, open_across
from surrogate.inference.study import NUDGE
from surrogate.query import ModelLike, Query
from surrogate.tables.cells import joined

WASTE = 4  # All frames share their bins, unless that takes so many times as many as were measured.
STRAY = 1e-4  # of the mean count. So many are expected anywhere, or one cell in an empty place would outvote all.
QUIETEST = 1e-5  # of the values' size: the least noise, for data that have none
POINTS = 2**18  # A network's batches of parameters are cut to about so many points.


class Block(NamedTuple):
    """Rows of a series that one call of the model serves."""

    run: int
    times: np.ndarray
    rule: Rule
    rows: np.ndarray  # among the fitted ones
    frames: np.ndarray  # each row's place among the times,
    bins: np.ndarray  # and in the rule


@dataclass(frozen=True, eq=False)
class Comparison:
    """The evidence of profiles. With `extras` it is a function of theta, and without them of a joint vector.

    `noises` holds each set's variance still, where it would otherwise follow the residuals.
    """

    study: ProfileStudy
    blocks: list[list[Block]]  # for each series
    noises: Sequence[float] | None = None
    extras: Extras | None = None

    @classmethod
    def of(cls, study: ProfileStudy, fineness: int = 1) -> Self:
        return cls(study, [_blocks(study, series, fineness) for series in study.series])

    @property
    def points(self) -> int:
        """Those at which the model is read for one value."""
        return sum(len(block.times) * block.rule.weights.size for blocks in self.blocks for block in blocks)

    @property
    def batch(self) -> int:
        return 1 if self.study.is_solved else max(POINTS // self.points, 1)

    def values(self, theta: np.ndarray) -> np.ndarray:
        return self.log_likelihoods(self._near(theta[0]).expected(theta))

    def gradients(self, theta: np.ndarray) -> np.ndarray:
        return np.array([self._near(row).at(row).gradient for row in theta])

    def at(self, theta: np.ndarray) -> "Match":
        """On the anchor's meshes, however far that is."""
        return Match(self, theta)

    def _near(self, theta: np.ndarray) -> "Comparison":
        if self.study.is_near(theta):
            return self
        return Comparison(self.study.held(theta), self.blocks, self.noises, self.extras)

    def joint(self, theta: np.ndarray) -> np.ndarray:
        return self.extras.joint(theta) if self.extras and self.study.extras else theta

    def expected(self, theta: np.ndarray, changes: Mapping[Series, np.ndarray] | None = None) -> list[np.ndarray]:
        """For each series, the values that each row of theta leads to. `changes` are added to the first frames."""
        study, count = self.study, len(self.study.free)
        joint = np.array([self.joint(row) for row in theta])
        found = [np.empty((len(theta), len(series.fitted))) for series in study.series]
        alike: dict[tuple[Gauge, ...], list[int]] = {}
        for number, row in enumerate(joint):
            alike.setdefault(study.shifted(row[count:]), []).append(number)
        for gauges, numbers in alike.items():
            runs = study.restarted(gauges, changes or {})
            for series, blocks, gauge, into in zip(study.series, self.blocks, gauges, found, strict=True):
                for number, levels in zip(numbers, self._levels(series, blocks, runs, joint[numbers]), strict=True):
                    into[number] = _gauged(series, levels, gauge if series.starts else likeliest(series, levels))
        return found

    def gauges(self, theta: np.ndarray) -> list[Gauge]:
        study, joint = self.study, self.joint(theta)
        gauges = study.shifted(joint[len(study.free) :])
        runs = study.restarted(gauges, {})
        return [
            likeliest(series, self._levels(series, blocks, runs, joint[None])[0])
            if series.data.kind != "density" and not series.starts
            else gauge
            for series, blocks, gauge in zip(study.series, self.blocks, gauges, strict=True)
        ]

    def _levels(self, series: Series, blocks: list[Block], runs: list[ModelLike], joint: np.ndarray) -> np.ndarray:
        """The model's means or contents, as (rows of joint, fitted rows)."""
        values = self.study.values(joint.T[: len(self.study.free), :, None])
        levels = np.empty((len(joint), len(series.fitted)))
        for run, times, rule, rows, frames, bins in blocks:
            what = "chemical" if series.is_field else "density"
            found = runs[run].part(series.of).evaluate(what, rule.nodes, Query(t=times, **values))
            means = np.einsum("qtbn,bn->qtb", np.nan_to_num(found, copy=False), rule.weights)
            levels[:, rows] = means[:, frames, bins]
        return levels * series.exposure[series.fitted]

    def log_likelihoods(self, expected: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(len(expected[0]))
        for index, (series, values) in enumerate(zip(self.study.series, expected, strict=True)):
            deviances = _deviances(series, values)
            noise = self.noises[index] if self.noises else _noise(series, deviances)
            total += self._saturated[index] - (deviances / noise + len(series.fitted) * np.log(noise)) / 2
        return total

    @cached_property
    def _saturated(self) -> list[float]:
        """Each set's log-likelihood if it were met exactly, and its noise were 1."""
        from scipy.special import gammaln, xlogy

        return [
            float((xlogy(each.values, each.values) - each.values - gammaln(each.values + 1)).sum())
            if each.data.kind == "count"
            else float(np.log(each.data.pixels[each.fitted] / (2 * math.pi)).sum() / 2)
            for each in self.study.series
        ]


class Match:
    """A point of the likelihood, whose derivatives are found only if they are read. Its lists go by series."""

    def __init__(self, comparison: Comparison, theta: np.ndarray) -> None:
        self.comparison, self.theta = comparison, theta
        self._series = comparison.study.series
        expected = comparison.expected(theta[None])
        self.value = float(comparison.log_likelihoods(expected)[0])
        self.expected = [each[0] for each in expected]

    @cached_property
    def noises(self) -> Sequence[float]:
        pairs = zip(self._series, self.expected, strict=True)
        return self.comparison.noises or [float(_noise(each, _deviances(each, values))) for each, values in pairs]

    @cached_property
    def variances(self) -> list[np.ndarray]:
        """Those that the likelihood assumes."""
        triples = zip(self._series, self.expected, self.noises, strict=True)
        return [
            noise * values if each.data.kind == "count" else noise / each.data.pixels[each.fitted]
            for each, values, noise in triples
        ]

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """Of the expected values, as (parameters, rows)."""
        study = self.comparison.study
        nudges = np.full(len(self.theta), NUDGE)
        nudges[: len(study.free)] = study.nudges(self.theta[: len(study.free)])
        ahead = self.comparison.expected(self.theta + np.diag(nudges))
        return [(there - here) / nudges[:, None] for there, here in zip(ahead, self.expected, strict=True)]

    @cached_property
    def loads(self) -> list[np.ndarray]:
        """The gradient is the sum of these times the residuals."""
        return [slopes / variances for slopes, variances in zip(self.slopes, self.variances, strict=True)]

    @cached_property
    def residuals(self) -> list[np.ndarray]:
        return [series.values - values for series, values in zip(self._series, self.expected, strict=True)]

    @cached_property
    def gradient(self) -> np.ndarray:
        return np.sum([loads @ residuals for loads, residuals in zip(self.loads, self.residuals, strict=True)], axis=0)

    @cached_property
    def information(self) -> np.ndarray:
        return np.sum([loads @ slopes.T for loads, slopes in zip(self.loads, self.slopes, strict=True)], axis=0)


def likeliest(series: Series, levels: np.ndarray) -> Gauge:
    if series.data.kind == "density":
        return Gauge()
    if series.data.kind == "count":
        return Gauge(float(series.values.sum() / max(levels.sum(), 1e-300)))
    weights = series.data.pixels[series.fitted]
    level, value = (np.average(each, weights=weights) for each in (levels, series.values))
    gaps = levels - level
    factor = float(weights * gaps @ series.values / max(weights * gaps @ gaps, 1e-300))
    return Gauge(factor, float(value - factor * level))


def _gauged(series: Series, levels: np.ndarray, gauge: Gauge) -> np.ndarray:
    strays = STRAY * series.values.mean() if series.data.kind == "count" else 0
    return gauge.factor * levels + (gauge.background + strays)


def _deviances(series: Series, expected: np.ndarray) -> np.ndarray:
    from scipy.special import kl_div

    if series.data.kind == "count":
        return 2 * kl_div(series.values, expected).sum(axis=-1)
    return np.square(series.values - expected) @ series.data.pixels[series.fitted]


def _noise(series: Series, deviances: np.ndarray) -> np.ndarray:
    least = 1.0 if series.data.kind == "count" else QUIETEST**2 * series.values.var() + 1e-300
    return np.maximum(deviances / len(series.fitted), least)


def _blocks(study: ProfileStudy, series: Series, fineness: int) -> list[Block]:
    model, data = study.model, series.data.rows(series.fitted)
    runs = series.replicates[series.fitted] * bool(study.begins)
    places = joined(*data.lower.T, *data.upper.T)
    is_shared = len(np.unique(np.asarray(data.t))) * (places.max() + 1) <= WASTE * len(places)
    labels = runs if is_shared else joined(runs, np.asarray(data.t))
    center = model.problem.equation.center
    is_round = center == (0.0,) * model.dim and all(each.data.axes == "r" for each in study.series if each.starts)
    spans = {}
    if spanned := open_across(data, model):
        assert study.anchor is not None
        query = study.query(study.some_times(3), study.anchor)
        cells = study.runs[0].part(series.of).draw(512, query, 0).reshape(-1, model.dim).astype(float)
        spans = {axis: (cells[:, axis].mean(), cells[:, axis].std()) for axis in spanned}
    blocks = []
    order = np.argsort(labels, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        times, frames = np.unique(np.asarray(data.t)[rows], return_inverse=True)
        _, first, bins = np.unique(places[rows], return_index=True, return_inverse=True)
        rule = Rule.of(data.rows(rows[first]), model.problem.axes, spans, is_round, fineness)
        blocks.append(Block(int(runs[rows[0]]), times, rule, rows, frames, bins))
    return blocks
