"""The networks that set the layers for each query: one for each window of time.

A window adds tau N(tau, a) to the KRnet's coefficients, where tau runs from 0 to 1 across it and N is a perceptron. So
the density is continuous at the seams, and more windows make the KRnet no deeper. A shaped start has a window of its
own, the opening, which is complete at t = 0.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value

Shapes = dict[str, tuple[int, ...]]
Weights = Mapping[str, Value]  # by name, each window's array after the one before


def shapes(inputs: int, width: int, size: int, depth: int) -> Shapes:
    """Those of one window's weights, for `inputs` beside the time."""
    residual: Shapes = {}
    for k in range(depth - 2):
        residual |= {f"network.hidden.residual{k}.weight": (width, width), f"network.hidden.residual{k}.bias": (width,)}
    return {
        "network.output": (width, size),
        "network.hidden.first.weight": (width, 1 + inputs),
        "network.hidden.first.bias": (width,),
        "network.hidden.second.weight": (width, width),
        "network.hidden.second.bias": (width,),
        **residual,
    }


def increments(weights: Weights, progress: Value, count: int, inputs: list[Value]) -> Value:
    """The sum of what `count` windows have added, once the time has made this `progress` through each."""
    bias = weights["network.hidden.first.bias"]
    units = s.size_of(bias)
    width, first = units // count, s.transpose(weights["network.hidden.first.weight"], units)
    tau = progress if count == 1 else s.matmul(progress, np.ones(width), 1)
    hidden = (2 * tau - 1) * s.part(first, 0, units) + bias
    for x in inputs:
        hidden = hidden + s.matmul(x, s.part(first, units, units * s.size_of(x)), s.size_of(x))

    def layer(name: str, x: Value) -> Value:
        matrices = s.transpose(weights[f"{name}.weight"], width, count)
        return swish(s.matmul(x, matrices, width, count) + weights[f"{name}.bias"])

    hidden = layer("network.hidden.second", swish(hidden))
    for name in weights:
        if name.startswith("network.hidden.residual") and name.endswith(".bias"):
            hidden = hidden + layer(name.removesuffix(".bias"), hidden)
    return s.matmul(tau * hidden, weights["network.output"], units)


def progress(edges: Sequence[float], t: Value) -> Value:
    """How far t is through each window, from 0 to 1. At a seam, it changes in the earlier window alone."""
    tau = s.minimum((t - np.array(edges[:-1])) / np.diff(edges), np.array([1] * (len(edges) - 2) + [math.inf]))
    return s.if_less(np.array([-math.inf, *edges[1:-1]]), t, tau, 0)


def current(edges: Sequence[float], t: Value) -> Value:
    """1 for the window that holds t, and 0 for the others."""
    begun = s.if_less(np.array([-math.inf, *edges[1:-1]]), t, 1, 0)
    return s.if_less(np.array([*edges[1:-1], math.inf]), t, 0, begun)


def swish(x: Value) -> Value:
    half = x * 0.5
    return half * s.tanh(half) + half
