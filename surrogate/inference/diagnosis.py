"""How far to trust a fit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surrogate.bundles.manifest import Assessment
from surrogate.inference.peak import FEW_TRACKS, Peak, Z
from surrogate.physics.parameters import Parameter

MANY_STRAYS = 0.1
FALSE_ALARMS = 1e-3  # How often cells that do follow the model may be said to fit badly.
SIMULATED_CELLS = 32_768
MOMENTS = 32  # The most times at which the model is assessed and simulated.
ENTANGLED = 10  # The factor by which freeing the others must raise a parameter's variance.


def assessment(peak: Peak) -> Assessment:
    """The model's assessment at the estimate, in its worst frame. The last frame adds its warnings."""
    study = peak.search.study
    times = np.union1d(study.moments(MOMENTS)[0], study.times.max())
    frames = study.model.assess(times, **study.values(peak.point.theta.tolist())).tolist()
    worst = max(frames[::-1], key=lambda each: math.inf if each.expected_error is None else each.expected_error)
    notes = list(dict.fromkeys([*worst.warnings, *frames[-1].warnings]))
    return Assessment(worst.extrapolated, worst.expected_error, notes, worst.usable)


def inseparable(peak: Peak) -> list[list[str]]:
    """The groups of parameters that could each span its range if the others of the group made up for it."""
    from scipy.sparse.csgraph import connected_components

    study = peak.search.study
    variances = np.diag(np.linalg.inv(peak.information))
    entangled = variances * np.diag(peak.information) > ENTANGLED
    loose = entangled & (2 * Z * np.sqrt(np.diag(peak.covariance)) > peak.search.sizes(peak.point.theta))
    product = np.array([each.key in (("chi",), ("mass",)) for each in study.free])  # exactly so, even at chi = 0
    linked = (np.outer(loose, entangled) & (abs(peak.correlations) > 0.8)) | np.outer(product, product)
    count, labels = connected_components(linked, directed=False)
    groups = [np.array(study.names)[labels == label].tolist() for label in range(count)]
    return [group for group in groups if len(group) > 1]


def warnings(
    peak: Peak, intervals: Sequence[tuple[float, float]], groups: list[list[str]], error: float
) -> Iterator[str]:
    study, point = peak.search.study, peak.point
    for group in groups:
        keys = {study.model.parameters[name].key for name in group}
        cause = (
            ": the cells' positions depend only on their product"
            if keys == {("chi",), ("mass",)}
            else " by these cells"
        )
        yield f"{', '.join(group[:-1])} and {group[-1]} cannot be separated{cause}; give one of them a value"
    for each, value, interval in zip(study.free, point.theta, intervals, strict=True):
        if not any(each.name in group for group in groups):
            yield from _of_interval(each, value, *interval)
    if point.is_stray.any():
        yield (
            f"stray cells were given almost no weight: {point.is_stray.sum()} of {len(study.x)} lie where the model "
            f"has next to none, the first being point {study.rows[point.is_stray].min()} (counting from 0)"
        )
    if point.is_stray.mean() > MANY_STRAYS or _differs(peak, error):
        yield (
            f"the model fits these cells badly, even at the best {', '.join(study.names)}: "
            "check t, the units, the origin, the field of view and the parameters that are not free"
        )
    # A shift by k standard errors of the mean of n cells is a total variation of about k / sqrt(2 pi n).
    if error * math.sqrt(2 * math.pi * peak.effective_tracks) > 2:
        yield (
            f"the interval may be too narrow: it covers sampling noise only, and with {len(study.x)} cells "
            f"the model's own error ({error:.2g}) can matter more"
        )
    if study.tracks is not None and peak.effective_tracks < FEW_TRACKS:
        yield "there are too few tracks to measure how their frames are related, so each was counted as one cell"
    if not peak.resolved:
        yield "the density is too sharp for the quadrature over the view, which may bias the estimate"
    if not peak.search.settled:
        yield "the search did not converge, so the estimate or its intervals may be off; free fewer parameters"


def _of_interval(parameter: Parameter, value: float, low: float, high: float) -> Iterator[str]:
    name, span, (least, most) = parameter.name, parameter.range[1] - parameter.range[0], parameter.allowed
    is_amplitude = parameter.key == ("flow", "A")
    if (high == most or high - low > max(value, span / 10)) if is_amplitude else high - low > span / 2:
        yield (
            f"{name} is not identified: these cells allow anything from {low:.4g} to {high:.4g}; "
            "more cells or a later time would narrow it"
        )
    elif high == most or (low == least and (least or parameter.sign == "any")):
        yield (
            f"the interval of {name} is cut off at {most if high == most else least:.4g}, where the model ends, and "
            "the truth may lie beyond; check the scales, or train a wider range"
        )


def _differs(peak: Peak, error: float) -> bool:
    """Whether Kolmogorov-Smirnov tests, on each coordinate and on the log-density, tell the cells from the model's.

    Total variation bounds each of these distances, so the model's own error is allowed on top of the noise.
    """
    study, point = peak.search.study, peak.point
    model, values = study.model, study.values(point.theta.tolist())
    frames, weights, inside = [], [], 1.0
    for index, (t, share) in enumerate(zip(*study.moments(MOMENTS), strict=True)):
        query = model.query(t, **values)
        x = model.draw(count := math.ceil(share * SIMULATED_CELLS), query, 2**40 + index)
        if study.view is not None:
            x = x[((study.view[:, 0] <= x) & (x <= study.view[:, 1])).all(axis=1)]
        if len(x):
            log_prob = model.evaluate("log_density", x, query) - math.log(model.problem.at(query).mass)
            frames.append(np.column_stack([x, log_prob]))
            weights.append(np.full(len(x), share / len(x)))
            inside = min(inside, len(x) / count)
    if not frames:
        return True
    observed, weight = np.column_stack([study.x, point.log_prob])[~point.is_stray], np.concatenate(weights)
    both = np.vstack([observed, *frames])
    both[:, -1] = both[:, -1].round(3)  # Rounding keeps a flat density flat.
    signed = np.r_[np.full(len(observed), 1 / len(observed)), -weight / weight.sum()]
    distance = max(abs(np.bincount(np.unique(each, return_inverse=True)[1], signed).cumsum()).max() for each in both.T)
    variance = len(study.x) / len(observed) / peak.effective_tracks + weight @ weight
    return bool(distance > math.sqrt(math.log(2 * both.shape[1] / FALSE_ALARMS) / 2 * variance) + error / inside)
