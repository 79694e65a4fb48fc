"""The two graphs of a model.

Each gives NaN for a row that holds NaN, and for every row of a query that is out of range or beyond the tolerance.
"""

import math

import numpy as np

from surrogate.accuracy.estimator import TOLERANCE, Estimator
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.trained import Trained
from training.export.writer import Writer

DEFAULTS = {"tolerance": TOLERANCE}


def sample(model: Trained, estimator: Estimator) -> bytes:
    scope, noise, query, flaw = _inputs(estimator, "sample", "z", model.architecture.typical.prior.noise_dim)
    x = s.join([coordinate + flaw for coordinate in model.sample(noise, query, tabulated=True)])
    return Writer(Function(scope, {"x": x})).model(_metadata(model), DEFAULTS, flat=False)


def log_density(model: Trained, estimator: Estimator) -> bytes:
    scope, x, query, flaw = _inputs(estimator, "density", "x", model.architecture.problem.dim)
    value = model.log_density(x, query, tabulated=True) + flaw
    return Writer(Function(scope, {"log_density": value})).model(_metadata(model), DEFAULTS)


def _inputs(estimator: Estimator, what: str, name: str, columns: int) -> tuple[s.Scope, Point, list[Value], Value]:
    """A row and a query that are safe to index tables with, and NaN where there is to be no answer, else 0."""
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
    flaw = s.if_less(-1, size, s.if_less(0, refusals, math.nan, 0), math.nan)
    return scope, [s.if_less(-1, size, x, 0) for x in row], s.split(safe), flaw


def _metadata(model: Trained) -> dict[str, str]:
    problem, parameters = model.architecture.problem, model.architecture.problem.parameters
    facts: dict[str, object] = {
        "name": problem.name,
        "dim": problem.dim,
        "noise_dim": model.architecture.typical.prior.noise_dim,
    }
    facts |= {"t_max": problem.final_time, "parameters": ",".join(parameters), "tolerance_default": TOLERANCE}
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
