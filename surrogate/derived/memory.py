"""The modes of the chemical, from those of the density now and at a few earlier times.

Each obeys epsilon dc/dt = source rho - fading c, so it is the density's past under an exponential weight. That past
is taken as a polynomial in log(1 + t / T), for the time T that diffusion takes to change the start. An instant
chemical is the limit of the same formula.
"""

from functools import lru_cache

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.physics.classical import Classical
from surrogate.physics.problem import Problem

TIMES = 7  # in the past, now included. They crowd at both ends.
# The weights are tabulated against Z = fading t / epsilon. Outside these ends they no longer change.
LEAST, MOST, ENTRIES = 1e-3, 1e5, 96
FORGOTTEN = 14  # The past is cut off where its weight has fallen by exp(-14).


def shares(equation: Classical) -> np.ndarray:
    """Where the times lie between the start and now, on the logarithmic clock."""
    return np.ones(1) if equation.chemical.is_instant else (1 - np.cos(np.linspace(0, np.pi, TIMES))) / 2


def times(equation: Classical, t: Value) -> Value:
    """Those at which `modes` needs the density, the last being t."""
    if equation.chemical.is_instant:
        return t
    scale = equation.time_scale
    return s.minimum(scale * (s.exp(s.log(1 + t / scale) * shares(equation)) - 1), t)


def modes(equation: Classical, t: Value, eigenvalue: Value, past: list[Value], start: Value) -> Value:
    """The mode of c for one eigenvalue of -Lap, from the density's at the `times`, and from its own at t = 0."""
    chemical = equation.chemical
    fading, source = chemical.fading(eigenvalue), chemical.source(eigenvalue)
    lasting = s.if_less(0, fading, 1 / s.maximum(fading, 1e-300), 0)  # Without decay, an instant c has the mean 0.
    if chemical.is_instant:
        return source * lasting * past[-1]
    age = t / s.maximum(chemical.epsilon, 1e-100)
    z = fading * age
    filled = s.if_less(z, 1e-5, age * (1 - z / 2), (1 - s.exp(-z)) * lasting)
    remembering = source * filled * s.dot(_weights(equation, t, z), past) + start * s.exp(-z)
    return s.if_less(0, chemical.epsilon, remembering, source * lasting * past[-1])


@lru_cache(maxsize=16)
def function(family: Problem) -> Function:
    """`modes`, from a query and, for each mode, its eigenvalue, its `past` and its start."""
    scope = s.Scope()
    t, *values = s.split(scope.input("query", 1 + len(family.parameters)))
    equation = family.at(dict(zip(family.parameters, values, strict=True))).classical
    eigenvalue = scope.input("eigenvalue", varying=True)
    past = s.split(scope.input("past", len(shares(equation)), varying=True))
    start = scope.input("start", varying=True)
    return Function(scope, {"modes": s.spread(modes(equation, t, eigenvalue, past, start), start)})


def _weights(equation: Classical, t: Value, z: Value) -> list[Value]:
    """For each of the times, the mean of its Lagrange polynomial over the past, with the weight exp(-z lag / t)."""
    roots, rule = np.polynomial.legendre.leggauss(16)
    entries = np.geomspace(LEAST, MOST, ENTRIES)
    lags = np.outer((roots + 1) / 2, np.minimum(FORGOTTEN / entries, 1))
    weights = rule[:, None] * np.exp(-entries * lags)
    elapsed = s.maximum(t / equation.time_scale, 1e-9)
    clock = s.log(1 + elapsed * (1 - lags.ravel())) * (2 / s.log(1 + elapsed)) - 1
    term, means = (weights / weights.sum(0)).ravel(), []
    for _ in range(TIMES):
        means.append(s.matmul(np.ones(len(roots)), term, len(roots)))
        term = term * clock
    lagrange = np.linalg.inv(np.vander(2 * shares(equation) - 1, increasing=True)).T
    tables = s.split(s.matmul(lagrange.ravel(), s.join(means), TIMES), ENTRIES)
    position = s.log(s.clip(z, LEAST, MOST) / LEAST) * ((ENTRIES - 1) / np.log(MOST / LEAST))
    entry = s.clip(s.floor(position), 0, ENTRIES - 2)
    pairs = [[s.take(s.part(table, shift, ENTRIES - 1), entry) for shift in (0, 1)] for table in tables]
    return [low + (high - low) * (position - entry) for low, high in pairs]
