"""How widely the gradient of the likelihood would scatter from one experiment to the next.

The noise of a set's patches is a sum of components: white, blurred, or related over some distance; new in each frame,
fading, lasting or accumulating; each replicate's own, or shared by all. That of a first frame reaches the later ones
through the model. The components' sizes come from restricted maximum likelihood, which allows for what the fit has
taken out of the residuals. What varies within patches is judged by its own scatter among them.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrogate.inference.profiles.likelihood import Match
from surrogate.inference.profiles.patches import REPLICATES, Patches
from surrogate.inference.profiles.study import LINEAR, Series
from surrogate.search import Search
from surrogate.tables.cells import joined

REACHES = (1 / 25, 1 / 5)  # of the data's extent: the distances over which residuals may be related
BLURS = (1.5, 3)  # of the patches' spacing: the widths over which an image's noise may be smeared
FADING = 1 / 3  # of the experiment's duration: the time in which related noise may fade
EVIDENT = 1.0  # standard errors, by which a component must show before it is added
MOST_COMPONENTS = 4  # beside the white one
FEWEST_TELLING = 12  # With fewer patches to spare, all residuals are taken for independent.
UNSEEN = 0.4  # A noisy start also bends the model's slopes, which leaves the variance in doubt by this share.
PROBES = 8  # runs that show what the first frame's noise within patches does


class Scatter(NamedTuple):
    """A sum of covariances, each with its own error: one of `doubts` is a standard deviation of the sum."""

    variance: np.ndarray
    doubts: list[np.ndarray]


def of_gradient(match: Match, directions: list[np.ndarray]) -> Scatter:
    """`directions` are those of each series' expected values that the fit was free to move along."""
    parts = [
        part
        for index, series in enumerate(match.comparison.study.series)
        for part in _parts(match, index, series, directions[index])
    ]
    return Scatter(np.sum([part.variance for part in parts], axis=0), [each for part in parts for each in part.doubts])


def _parts(match: Match, index: int, series: Series, directions: np.ndarray) -> Iterator[Scatter]:
    loads = match.loads[index]
    patches = Patches(series, match.expected[index], loads)
    variances, own = patches.variances[series.fitted], patches.of[series.fitted]
    coarse = patches.fitted_sums(loads * variances) / patches.deviations
    carried = np.zeros((len(patches), len(patches)))  # by how much each patch's noise raises the model in each other
    for first, rises, gains in _responses(match, index, series, patches):
        carried[:, first] = rises[:, None] * (patches.replicate[:, None] == patches.replicate[first])
        coarse[:, first] = -gains[:, patches.replicate[first]]
    linear = [match.expected[index], np.ones(len(own))][: LINEAR[series.data.kind] * (not series.starts)]
    design = patches.fitted_sums(np.vstack([directions, *linear])) / patches.deviations
    among = _among(patches, coarse, carried, design)
    yield Scatter(among.variance, among.doubts + [UNSEEN * among.variance] * bool(series.starts))

    if patches.counts.max() > 1:
        fine = loads - (coarse / patches.deviations)[:, own]
        places = patches.places[series.fitted]
        sums = np.array([np.bincount(places, row) for row in fine * match.residuals[index]])
        white = fine * variances @ fine.T
        found = _sampled(sums)
        yield found if np.trace(np.linalg.pinv(white) @ found.variance) > len(white) else Scatter(white, [])
    if series.starts and patches.counts[patches.epoch == 0].max() > 1:
        falls = [_response(match, index, series, change)[1].sum(axis=1) for change in _probes(series, patches)]
        yield _sampled(np.transpose(falls) / np.sqrt(PROBES))


def _sampled(draws: np.ndarray) -> Scatter:
    """That of a sum of independent terms (parameters, terms) of mean 0, from one value of each."""
    return Scatter(draws @ draws.T, [np.sqrt(2 / 3) * np.outer(draw, draw) for draw in draws.T])


# The first frame


def _responses(
    match: Match, index: int, series: Series, patches: Patches
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each place: its patches in the first frame, and what one standard deviation more in those does."""
    is_first = patches.epoch == 0
    shares = patches.variances / patches.deviations[patches.of]
    for place in np.unique(patches.place[is_first]):
        chosen = is_first & (patches.place == place)
        rises, gains = _response(match, index, series, shares * chosen[patches.of])
        yield np.flatnonzero(chosen), patches.fitted_sums(rises[None])[0] / patches.deviations, gains


def _response(match: Match, index: int, series: Series, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise of the series' expected values, and the fall of the gradient through each replicate of all series."""
    comparison = match.comparison
    comparison.study.tick()
    changed = comparison.expected(match.theta[None], {series: change})
    rises = [there[0] - here for there, here in zip(changed, match.expected, strict=True)]
    gains = np.zeros((len(match.theta), REPLICATES))
    for each, loads, rise in zip(comparison.study.series, match.loads, rises, strict=True):
        gains += [np.bincount(each.replicates[each.fitted] % REPLICATES, row, REPLICATES) for row in loads * rise]
    return rises[index], gains


def _probes(series: Series, patches: Patches) -> Iterator[np.ndarray]:
    """Noise for the first frame that sums to 0 in each patch. It has the texture of a later frame's residuals."""
    random = np.random.default_rng(0)
    bins = joined(series.replicates, *series.data.x.T)
    frames = joined(np.asarray(series.data.t)[series.fitted])
    deviations = np.sqrt(patches.variances)
    for number in range(PROBES):
        rows = series.fitted[frames == number * (frames.max() + 1) // PROBES]
        texture = random.standard_normal(bins.max() + 1)
        if series.data.kind != "count":
            texture[bins[rows]] = patches.errors[rows] / deviations[rows]
        noise = texture[bins] * deviations * random.choice([-1, 1], len(patches))[patches.of]
        yield noise - patches.variances * (patches.sum(noise) / patches.deviations**2)[patches.of]


# Among the patches


def _among(patches: Patches, loads: np.ndarray, carried: np.ndarray, design: np.ndarray) -> Scatter:
    from scipy.linalg import orth

    seen, first = np.flatnonzero(patches.is_telling), np.flatnonzero(patches.epoch == 0)
    design = design[:, seen]
    design = orth(design.T / np.linalg.norm(design, axis=1).clip(min=1e-300), 1e-6) if len(seen) else design.T
    spare = len(seen) - design.shape[1]
    if spare < FEWEST_TELLING:
        rows = len(patches.of) - int(patches.counts[first].sum())
        white = loads @ loads.T * rows / max(rows - design.shape[1], 1)
        return Scatter(white, [white * np.sqrt(2 / max(rows - design.shape[1], 1))])
    carried = carried[np.ix_(seen, first)]
    kernels, variances = [], []
    for kernel in _kernels(patches):
        variances.append(loads @ kernel @ loads.T)
        rows = kernel[seen] - carried @ kernel[first]
        kernels.append(rows[:, seen] - rows[:, first] @ carried.T)
    sizes, errors = _sizes(_Residuals(patches.residuals[seen], design, np.array(kernels)))
    return Scatter(np.tensordot(sizes, variances, 1), list(np.tensordot(errors, variances, 1)))


def _kernels(patches: Patches) -> Iterator[np.ndarray]:
    """The covariance of each component. The first is white."""
    x, t = patches.x, patches.t
    extent = np.ptp(x, axis=0).max() or 1.0
    distances = np.sqrt(np.square(x[:, None] - x).sum(axis=-1)) / extent
    near, far = (np.exp(-distances / reach) for reach in REACHES)
    here = patches.place[:, None] == patches.place
    in_time = [patches.epoch[:, None] == patches.epoch]
    if np.ptp(patches.epoch):
        ages = (t - t.min()) / np.ptp(t) if patches.epoch.min() == 0 else t / t.max()
        in_time += [np.ones_like(in_time[0]), 2 * np.minimum.outer(ages, ages)]
        in_time += [np.exp(-np.abs(ages[:, None] - ages) / FADING)]
    own = patches.replicate[:, None] == patches.replicate
    for lasting in in_time:
        for spatial in here, near, far:
            yield (spatial * lasting * own).astype(float)
        if not own.all():
            yield near * lasting
            yield far * lasting
    spacing = np.median(np.where(here, 1, distances).min(axis=1))
    for blur in BLURS:
        yield np.exp(-np.square(distances / (blur * spacing))) * in_time[0] * own


class _Residuals(NamedTuple):
    values: np.ndarray
    design: np.ndarray  # orthonormal columns, along which the residuals show nothing
    kernels: np.ndarray


class _Sizes:
    """A point of the restricted likelihood of the components' sizes, with the average information."""

    def __init__(self, residuals: _Residuals, theta: np.ndarray) -> None:
        from scipy.linalg import lapack

        self.theta, self._kernels = theta, residuals.kernels
        present = np.flatnonzero(theta)
        covariance = np.tensordot(theta[present], residuals.kernels[present], 1)
        self._factor = lapack.dpotrf(covariance, lower=True)[0]
        solved = lapack.dpotrs(self._factor, np.column_stack([residuals.values, residuals.design]), lower=True)[0]
        inner = residuals.design.T @ solved[:, 1:]
        self._across, self._back = solved[:, 1:], np.linalg.solve(inner, solved[:, 1:].T)
        self._weighted = solved[:, 0] - self._across @ (self._back @ residuals.values)
        volume = 2 * np.log(self._factor.diagonal()).sum() + np.linalg.slogdet(inner)[1]
        self.value = float(-(volume + residuals.values @ self._weighted) / 2)

    @cached_property
    def _precision(self) -> np.ndarray:
        from scipy.linalg import lapack

        half = lapack.dpotri(self._factor, lower=True)[0]
        return half + np.tril(half, -1).T - self._across @ self._back

    @cached_property
    def _pulls(self) -> np.ndarray:
        return self._kernels @ self._weighted

    @cached_property
    def gradient(self) -> np.ndarray:
        return (self._pulls @ self._weighted - np.tensordot(self._kernels, self._precision, 2)) / 2

    @cached_property
    def information(self) -> np.ndarray:
        return self._pulls @ self._precision @ self._pulls.T / 2


def _sizes(residuals: _Residuals) -> tuple[np.ndarray, np.ndarray]:
    """Those of the components that show, and rows that are each one standard error of them all."""
    count = len(residuals.kernels)
    bounds = np.zeros((2, count))
    bounds[:, 0] = 1e-4, np.inf
    ranges = np.array([[0.0, 4.0]] * count)
    start = np.eye(count)[0] * max(np.mean(np.square(residuals.values)) / residuals.kernels[0].diagonal().mean(), 1e-4)
    point = _Sizes(residuals, start)
    for left in reversed(range(MOST_COMPONENTS + 1)):
        point = Search(lambda theta: _Sizes(residuals, theta), bounds, ranges).climb(point, gain=0.05)
        present, information = np.flatnonzero(point.theta > 1e-9), point.information + 1e-9 * np.eye(count)
        inverse = np.linalg.inv(information[np.ix_(present, present)])
        # The score test of each component that is absent, given those that are present
        shares = information[:, present] @ inverse
        unexplained = information.diagonal() - (shares * information[:, present]).sum(axis=1)
        scores = point.gradient / np.sqrt(unexplained.clip(min=1e-9)) * (bounds[1] == 0)
        if not left or scores.max() < EVIDENT:
            break
        bounds[1, scores.argmax()] = np.inf
    errors = np.zeros((len(present), count))
    errors[:, present] = np.linalg.cholesky(inverse).T
    return point.theta, errors
