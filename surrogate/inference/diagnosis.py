"""How far to trust a fit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surrogate.accuracy.assessment import Assessment
from surrogate.inference.peak import Peak, Z
from surrogate.physics.parameters import Parameter

MOMENTS = 32  # The most times at which the model is assessed.
ENTANGLED = 10  # The factor by which freeing the others must raise a parameter's variance.


def assessment(peak: Peak) -> Assessment:
    """The model's assessment at the estimate, in its worst frame. The last frame adds its warnings."""
    study = peak.study
    times = np.union1d(study.moments(MOMENTS)[0], study.times.max())
    frames = study.model.assess(times, **study.values(peak.point.theta.tolist())).tolist()
    worst = max(frames[::-1], key=lambda each: math.inf if each.expected_error is None else each.expected_error)
    notes = list(dict.fromkeys([*worst.warnings, *frames[-1].warnings]))
    return Assessment(worst.extrapolated, worst.expected_error, notes, worst.usable)


def inseparable(peak: Peak) -> list[list[str]]:
    """The groups of parameters that could each span its range if the others of the group made up for it."""
    from scipy.sparse.csgraph import connected_components

    study = peak.study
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
    study, point = peak.study, peak.point
    for group in groups:
        keys = {study.model.parameters[name].key for name in group}
        cause = (
            ": the cells' positions depend only on their product"
            if keys == {("chi",), ("mass",)}
            else " by these cells"
        )
        yield f"{', '.join(group[:-1])} and {group[-1]} cannot be separated{cause}; give one of them a value"
    misfits = list(peak.misfits(error))
    for each, value, interval in zip(study.free, point.theta, intervals, strict=True):
        if not any(each.name in group for group in groups):
            yield from _of_interval(each, value, *interval, fits=not misfits)
    yield from misfits
    yield from peak.caveats(error)
    if not peak.search.settled:
        yield "the search did not converge, so the estimate or its intervals may be off; free fewer parameters"


def _of_interval(parameter: Parameter, value: float, low: float, high: float, fits: bool) -> Iterator[str]:
    name, span, (least, most) = parameter.name, parameter.range[1] - parameter.range[0], parameter.allowed
    is_amplitude = parameter.key == ("flow", "A")
    if (high == most or high - low > max(value, span / 10)) if is_amplitude else high - low > span / 2:
        remedy = "; more cells or a later time would narrow it" if fits else ", and the model may be wrong for them"
        yield f"{name} is not identified: these cells allow anything from {low:.4g} to {high:.4g}{remedy}"
    elif high == most or (low == least and (least or parameter.sign == "any")):
        yield (
            f"the interval of {name} is cut off at {most if high == most else least:.4g}, where the model ends, and "
            "the truth may lie beyond; check the scales, or train a wider range"
        )
