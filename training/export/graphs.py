"""The graphs of a model: two for each population, and for a system one of its fields.

Each gives NaN for a row that holds NaN, and for every row of a query that is out of range or beyond the tolerance.
"""

import math

import numpy as np

from surrogate.accuracy.estimator import TOLERANCE, Estimator
from surrogate.bundles.weights import Network
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.taught.system import Taught
from training.export.writer import Writer

DEFAULTS = {"tolerance": TOLERANCE}


def sample(model: Network, estimator: Estimator) -> bytes:
    scope, noise, query, flaw, _ = _inputs(estimator, "sample", "z", model.noise_dim)
    x = s.join([coordinate + flaw for coordinate in model.sample(noise, query, tabulated=True)])
    return Writer(Function(scope, {"x": x})).model(_metadata(model), DEFAULTS, flat=False)


def log_density(model: Network, estimator: Estimator) -> bytes:
    scope, x, query, flaw, refusal = _inputs(estimator, "density", "x", model.problem.dim)
    results = {"log_density": model.log_density(x, query, tabulated=True) + flaw}
    if isinstance(model, Taught):
        results["population"] = model.total(query) + refusal
    return Writer(Function(scope, results)).model(_metadata(model), DEFAULTS)


def fields(model: Taught, estimator: Estimator) -> bytes:
    """It has an output for each field, by its name."""
    scope, x, query, flaw, _ = _inputs(estimator, "chemical", "x", model.problem.dim)
    results = {name: model.part(name).level(x, query) + flaw for name in model.problem.fields}
    return Writer(Function(scope, results)).model(_metadata(model), DEFAULTS)


def _inputs(
    estimator: Estimator, what: str, name: str, columns: int
) -> tuple[s.Scope, Point, list[Value], Value, Value]:
    """A row and a query that are safe to index tables with. Then NaN if the row is to have no answer, and else 0, and
    the same for the query."""
    scope, problem = s.Scope(), estimator.problem
    row = s.split(scope.input(name, columns, varying=True))
    ranges = [problem.time, *problem.parameters.values()]
    query = s.join([scope.input(each.name) for each in ranges])
    (low, high), (below, above) = (
        np.array([getattr(each, ends) for each in ranges]).T for ends in ("allowed", "slack")
    )
    beyond = np.nextafter(np.float32(high + above), np.float32(math.inf))
    faults = s.total(s.if_less(query, low - below, 1, s.if_less(query, beyond, 0, 1)))
    safe = s.if_less(0, faults, np.array([each.typical for each in ranges]), s.clip(query, low, high))
    refusals = faults + estimator.is_beyond(s.split(safe), scope.input("tolerance"), what)
    size = sum(map(abs, row))
    refusal = s.if_less(0, refusals, math.nan, 0)
    flaw = s.if_less(-1, size, refusal, math.nan)
    return scope, [s.if_less(-1, size, x, 0) for x in row], s.split(safe), flaw, refusal


def _metadata(model: Network) -> dict[str, str]:
    problem, parameters = model.problem, model.problem.parameters
    facts: dict[str, object] = {
        "name": problem.name,
        "dim": problem.dim,
        "noise_dim": model.noise_dim,
    }
    facts |= {"t_max": problem.final_time, "parameters": ",".join(parameters), "tolerance_default": TOLERANCE}
    if problem.is_system:
        facts |= {"cells": ",".join(problem.cells), "fields": ",".join(problem.fields)}
    else:
        facts |= {"mass_parameter": mass.name} if (mass := parameters.at_key("mass")) else {"mass": problem.mass}
    if problem.domain:
        lower, upper, kinds = (",".join(map(str, each)) for each in zip(*problem.domain.axes, strict=True))
        facts |= {"domain_lower": lower, "domain_upper": upper, "domain_boundary": kinds}
    for name, each in parameters.items():
        ends = zip(
            ("min", "max", "trained_min", "trained_max", "default"),
            (*each.allowed, *each.range, each.default),
            strict=True,
        )
        facts |= {f"{name}_{end}": value for end, value in ends if value is not None}
    return {key: str(value) for key, value in facts.items()}
