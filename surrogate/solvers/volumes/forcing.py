"""The moments at which formulas do something that a step could pass over unawares.

A pulse is written around the zero of a sum, as in exp(-(t - 50)^2) or sign(0.1 - abs(t - 3)), and that zero is easy to
find however short the pulse is.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.physics.equation import Equation
from surrogate.physics.laws import Site
from surrogate.solvers.volumes.member import Family, Member

SAMPLES = 4096  # in the time up to `final_time`
MOST_SAMPLES = 2**18  # in each later doubling of the time
SECTIONS, ROUNDS = 32, 4  # by which a zero is closed in
GENERIC = 0.6180339887  # a value at which no formula happens to vanish


def stops(member: Member, doubling: int) -> np.ndarray:
    """The times at which steps must end: up to `final_time`, or in a later doubling of it. The last is that end."""
    return _stops(member.family, member.setting(member.family.timing), doubling)


@lru_cache(256)
def _stops(family: Family, setting: tuple[float, ...], doubling: int) -> np.ndarray:
    problem = family.problem
    values = {**problem.parameters.typical(), **family.switches, **dict(zip(family.timing, setting, strict=True))}
    equation = problem.at(values).equation
    end = problem.final_time * 2**doubling
    times = np.linspace(end / 2 if doubling else 0, end, min(SAMPLES << max(doubling - 1, 0), MOST_SAMPLES) + 1)
    t = s.Scope().input("t", varying=True)
    x = [GENERIC if axis.kind == "open" else axis.low + GENERIC * axis.length for axis in equation.domain]
    site = generic_site(equation, x, t)
    with np.errstate(all="ignore"):
        results = [law(site) for law in equation.laws() if "t" in law.names]
    nodes = [node for node in s.ancestry(results) if node.varying]
    found = [times[-1:], _zeros(t, nodes, times).ravel()]
    # A step may not pass over more than half of a wave's height.
    waves = [node for node in nodes if node.op in ("sin", "cos", "exp", "tanh")]
    for wave in np.nan_to_num(_evaluated(t, waves, times), posinf=0):
        travelled = np.cumsum(np.abs(np.diff(wave))) / (np.ptp(wave) or 1)
        found.append(times[1:-1][np.diff(np.floor(2.01 * travelled)) > 0])
    return np.unique(np.concatenate(found))


def generic_site(equation: Equation, x: Sequence[Value], t: Value) -> Site:
    """With levels and slopes at which a law shows how it varies in space or time."""
    levels = {name: GENERIC**k for k, name in enumerate(equation.parts, 1)}
    return Site(x, t, levels, {name: [GENERIC] * len(x) for name in levels})


def _zeros(t: Symbol, nodes: Sequence[Symbol], times: np.ndarray) -> np.ndarray:
    """The times just before and just after each, as two rows. A jump then falls within one tiny step."""
    switches = [node.args[0] - node.args[1] for node in nodes if node.op in ("if_less", "minimum", "maximum")]
    signals = [*switches, *(node for node in nodes if node.op in ("add", "subtract", "sin", "cos"))]
    which, index = np.nonzero(np.diff(_evaluated(t, signals, times) > 0))
    lows = times[index]
    width = times[1] - times[0]
    for _ in range(ROUNDS if len(lows) else 0):
        width /= SECTIONS
        inner = lows[:, None] + width * np.arange(SECTIONS + 1)
        signs = _evaluated(t, signals, inner.ravel()).reshape(-1, *inner.shape)[which, np.arange(len(which))] > 0
        is_past = signs != signs[:, :1]
        is_past[:, -1] = True
        lows = lows + width * (is_past.argmax(1) - 1)
    return np.clip([lows - width, lows + 2 * width], math.nextafter(times[0], math.inf), times[-1])


def _evaluated(variable: Symbol, nodes: Sequence[Symbol], values: np.ndarray) -> np.ndarray:
    """A row for each node."""
    function = Function(variable.scope, {str(k): node for k, node in enumerate(nodes)})
    arrays = [values[:, None] if each is variable else np.zeros(1) for each in function.inputs.values()]
    return np.reshape(
        [np.broadcast_to(row.ravel(), len(values)) for row in Interpreter(function)(*arrays)], (len(nodes), len(values))
    )
