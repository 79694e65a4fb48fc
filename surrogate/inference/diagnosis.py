"""How far to trust a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrogate.errors import InputError
from surrogate.inference.peak import Peak, Z
from surrogate.physics.parameters import Parameter
from surrogate.solvers.course import TOLERANCE

ENTANGLED = 10  # The factor by which freeing the others must raise a parameter's variance.
WIGGLE = 2  # Across a parameter's range, a model's error can change by so many times its size.
SUSPECT = 20  # A network's may change so much faster near one point. Then the solver is asked.


def undetermined(peak: Peak) -> list[list[str]]:
    """The groups of parameters that could each span its range if the others of the group made up for it.

    A difference that is no larger than the model's own error does not tell them apart, however many data show it. A
    parameter that only such a difference would determine is a group of its own.
    """
    groups = _groups(peak, peak.information, WIGGLE * peak.error)
    if not peak.study.is_solved and _groups(peak, peak.information, SUSPECT * peak.error) != groups:
        try:
            return _groups(peak, peak.solved_information() + peak.vague, WIGGLE * TOLERANCE)
        except InputError:
            return groups
    return groups


def _groups(peak: Peak, information: np.ndarray, error: float) -> list[list[str]]:
    study, inverse = peak.study, np.linalg.inv(information)
    variances = np.diag(inverse)
    spans = 2 * Z * np.sqrt(variances) / peak.search.sizes(peak.point.theta)
    is_wide = spans * np.sqrt(peak.widening) > 1
    is_loose = spans * np.sqrt(peak.widening + (error * peak.signal) ** 2) > 1
    is_entangled = variances * np.diag(information) > ENTANGLED
    correlations = inverse / np.sqrt(np.outer(variances, variances))
    product = np.array([each.key in (("chi",), ("mass",)) for each in study.free])  # exactly so, even at chi = 0
    linked = np.outer(is_loose & is_entangled, is_entangled) & (abs(correlations) > 0.8)
    linked |= np.outer(product, product) & (study.method != "profiles")
    reach = np.linalg.matrix_power(linked | linked.T | np.eye(len(linked), dtype=bool), len(linked))
    rows = reach[(reach.sum(axis=1) > 1) | (is_loose & ~is_wide)]
    return [list(group) for group in dict.fromkeys(tuple(np.array(study.names)[row].tolist()) for row in rows)]


def warnings(peak: Peak, intervals: Sequence[tuple[float, float]], groups: list[list[str]]) -> Iterator[str]:
    study = peak.study
    data = "profiles" if study.method == "profiles" else "cells"
    for group in groups:
        is_product = {study.model.parameters[name].key for name in group} == {("chi",), ("mass",)}
        cause = f": the {data} depend only on their product" if is_product else f" by these {data}"
        yield f"{', '.join(group[:-1])} and {group[-1]} cannot be separated{cause}; give one of them a value"
    misfits = [*peak.rejections, *peak.misfits()]
    remedy = ", and the model may be wrong for them" if misfits else f"; more {data} or a later time would narrow it"
    for each, value, (low, high), bounds in zip(study.free, peak.point.theta, intervals, study.bounds.T, strict=True):
        if any(each.name in group for group in groups):
            continue
        if _is_vague(each, value, low, high):
            yield f"{each.name} is not identified: these {data} allow anything from {low:.4g} to {high:.4g}{remedy}"
        elif not peak.rejections:
            yield from _cut_off(each, low, high, bounds)
        else:
            yield from _cut_off(each, value, value, bounds)
    yield from misfits
    yield from peak.caveats()
    if not peak.search.settled:
        yield "the search did not converge, so the estimate or its intervals may be off; free fewer parameters"


def _is_vague(parameter: Parameter, value: float, low: float, high: float) -> bool:
    span = parameter.range[1] - parameter.range[0]
    if parameter.key == ("flow", "A"):
        return high == parameter.allowed[1] or high - low > max(value, span / 10)
    return high - low > span / 2


def _cut_off(parameter: Parameter, low: float, high: float, bounds: np.ndarray) -> Iterator[str]:
    least, most = bounds
    is_natural = least == 0 and not (parameter.sign == "any" and parameter.is_bounded)
    if high == most or (low == least and not is_natural):
        where = "the model" if parameter.is_bounded else "its range in the problem file"
        yield (
            f"the interval of {parameter.name} is cut off at {most if high == most else least:.4g}, where {where} "
            f"ends, and the truth may lie beyond; check the scales, or {'train' if parameter.is_bounded else 'give'} "
            "a wider range"
        )
