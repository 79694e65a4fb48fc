"""The prior in ONNX."""

import math
from functools import reduce

import numpy as np

from training.export.symbols import Symbol, norm_squared
from training.flow import ball
from training.flow.prior import Part, Prior, ball_noise

LARGEST_XI = 1e18  # Its square is still finite.
EDGE = 4e-6  # At t = 0 a ball is wider by this share, so that rounding puts none of its own cells outside.


def log_prob(prior: Prior, z: list[Symbol], t: Symbol) -> Symbol:
    logs = [_log_prob(part, z, t, prior.mu) + math.log(w) for part, w in zip(prior.parts, prior.weights, strict=True)]
    total = logs[0]
    if len(logs) > 1:
        largest = reduce(lambda a, b: a.op("Max", b), logs)
        first, *others = ((log - largest).op("Exp") for log in logs)
        total = largest + sum(others, first).op("Log")
    if all(part.radius for part in prior.parts):  # Then the density is truly zero outside them at t = 0.
        total = total.op("Less", t.op("Greater", 0).op("Where", -3e38, -1e6)).op("Where", -math.inf, total)
    return total


def place(prior: Prior, noise: list[Symbol], t: Symbol) -> list[Symbol]:
    z, *others = (_place(part, noise, t, prior.mu) for part in prior.parts)
    for threshold, other in zip(prior.thresholds, others, strict=True):
        chosen = noise[-1].op("Greater", threshold)
        z = [chosen.op("Where", new, old) for new, old in zip(other, z, strict=True)]
    return z


def _width(part: Part, t: Symbol, mu: float) -> Symbol:
    return (t * (2 * mu) + part.sigma**2).op("Sqrt").op("Max", ball.SMALLEST_SIGMA)


def _log_prob(part: Part, z: list[Symbol], t: Symbol, mu: float) -> Symbol:
    width = _width(part, t, mu)
    r = norm_squared([row - x for row, x in zip(z, part.center.flatten().tolist(), strict=True)]).op("Sqrt")
    if not part.radius:
        xi = (r / width).clip(0, LARGEST_XI)
        return xi * xi * -0.5 - part.dim * (math.sqrt(2 * math.pi) * width).op("Log")
    radius = t.op("Greater", 0).op("Where", part.radius, part.radius * (1 + EDGE))
    xi = ((r - radius) / (width * ball.SOFTNESS)).clip(ball.LOW / (1 + ball.LOW), LARGEST_XI)  # in units of SOFTNESS
    angle = (width / (width + part.radius) * (2 / part.largest_share) - 1).clip(-1, 1).op("Acos")
    terms = (angle * np.arange(ball.TERMS, dtype=float)[None]).op("Cos")
    series = part.series[0].double().numpy()
    u = xi.op("Softsign").clip(ball.LOW, ball.LOW + ball.STEP * (ball.CELLS - 0.01))
    index = (u * (1 / ball.STEP) - ball.LOW / ball.STEP).index()
    values = terms @ series
    slopes = (values.part(1, ball.CELLS + 1) - values.part(0, ball.CELLS)) * (1 / ball.STEP)
    intercepts = values.part(0, ball.CELLS) - slopes * (ball.LOW + ball.STEP * np.arange(ball.CELLS))
    intercepts = intercepts - part.dim * math.log(part.radius)
    outside = xi.op("Relu")
    return intercepts.at(index) + slopes.at(index) * u - outside * outside * (ball.SOFTNESS**2 / 2)


def _place(part: Part, noise: list[Symbol], t: Symbol, mu: float) -> list[Symbol]:
    width = _width(part, t, mu)
    cells = [row * width + x for row, x in zip(noise, part.center.flatten().tolist(), strict=False)]
    if not part.radius:
        return cells
    pick = noise[part.dim : part.dim + ball_noise(part.dim)]
    square = norm_squared(pick).clip(1e-12, 1e30)
    if part.dim == 2:  # 1 - exp(-s / 2) = 2 h / (1 + h) with h = tanh(s / 4), which keeps its digits at small s.
        h = (square * 0.25).op("Tanh")
        length = (h / ((h + 1) * square)).op("Sqrt") * (math.sqrt(2) * part.radius)
    else:
        length = square.op("Sqrt").op("Reciprocal") * part.radius
    return [cell + row * length for cell, row in zip(cells, pick, strict=False)]
