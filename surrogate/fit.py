"""The inverse question: which amplitude produced these cells?

Each cell is taken to come from (1 - e) p(x | t, A) + e q(x), where p is the model and q is a wide background that
does not depend on A. The share e of strays is profiled out. It goes to zero on clean data, which leaves the plain
likelihood, and otherwise it keeps a far point from outvoting all the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError

if TYPE_CHECKING:
    from surrogate.model import Model

DROP = 1.920729  # Half the 95% point of chi-squared with one degree of freedom.
STRAY_SHARES = (1e-7, 0.5)
MANY_STRAYS = 0.1
FALSE_ALARMS = 1e-3  # How often cells that do follow the model may be said to fit badly.
SIMULATED_CELLS = 32_768


@dataclass(frozen=True)
class Fit:
    """The maximum-likelihood amplitude with its 95% likelihood interval, and how far to trust them.

    `strays` counts the cells that the model does not explain. They have almost no say in the estimate.
    """

    A: float
    interval: tuple[float, float]
    strays: int
    extrapolated: bool
    expected_error: float | None
    warnings: list[str]


def fit(model: "Model", x: ArrayLike, t: float) -> Fit:
    """Estimate A from the positions `x`, of shape (..., dim), of independent cells observed at time `t`."""
    trained, largest = model.problem.trained_amplitudes, model.problem.max_amplitude
    if trained is None or largest is None:
        raise InputError(f"model {model.name!r} has no flow parameter, so there is no A to fit", "model")
    if model.log_prob(x, t, trained[0]).size == 0:  # This also checks x and t.
        raise InputError("points must hold at least one cell", "points")
    limit = float(np.finfo(np.float32).max)
    cells = np.asarray(x, np.float64).reshape(-1, model.dim).clip(-limit, limit).astype(np.float32)
    background = _log_background(cells, math.sqrt(model.problem.variance))

    @cache
    def profile(A: float) -> tuple[float, float]:
        return _mix(model.log_prob(cells, t, A) - background)

    amplitudes = [0.0, *np.geomspace(min(trained[0], trained[1] / 100), largest, 64).tolist()]
    A, interval = _maximise(lambda A: profile(A)[0], amplitudes)
    share = profile(A)[1]
    stray = model.log_prob(cells, t, A) - background < math.log(share / (1 - share))

    assessment = model.assess(t, A)
    error = assessment.expected_error or 0.0
    warnings = list(assessment.warnings)
    if interval[1] == largest or interval[1] - interval[0] > max(A, (trained[1] - trained[0]) / 10):
        warnings.append(
            f"A is not identified: these cells allow anything from {interval[0]:.4g} to {interval[1]:.4g}; "
            "more cells or a later time would narrow it"
        )
    if stray.any():
        warnings.append(
            f"stray cells were given almost no weight: {stray.sum()} of {len(cells)} lie where the model has next to "
            f"none, the first being point {stray.argmax()} (counting from 0)"
        )
    if stray.mean() > MANY_STRAYS or _differs(model, cells[~stray], t, A, error):
        warnings.append("the model fits these cells badly, even at the best A: check t, the units and the origin")
    # A shift by k standard errors of the mean of n cells is a total variation of about k / sqrt(2 pi n).
    if error * math.sqrt(2 * math.pi * len(cells)) > 2:
        warnings.append(
            f"the interval may be too narrow: it covers sampling noise only, and with {len(cells)} cells "
            f"the model's own error ({error:.2g}) can matter more"
        )
    return Fit(A, interval, int(stray.sum()), assessment.extrapolated, assessment.expected_error, warnings)


def _log_background(cells: np.ndarray, least_spread: float) -> np.ndarray:
    """At each cell, the log-density of a product of Cauchy distributions about twice as wide as the cloud."""
    points = cells.astype(np.float64)
    low, middle, high = np.quantile(points, [0.25, 0.5, 0.75], axis=0)
    scale = 2 * np.maximum(high - low, least_spread)
    return -(np.log1p(((points - middle) / scale) ** 2) + np.log(np.pi * scale)).sum(axis=1)


def _mix(log_ratio: np.ndarray) -> tuple[float, float]:
    """Given log(p / q) at each cell, the largest sum of log((1 - e) p / q + e), and the share e that gives it."""
    from scipy.optimize import brentq

    ratio = np.exp(log_ratio.clip(-600, 600))

    def slope(share: float) -> float:
        return float(((1 - ratio) / ((1 - share) * ratio + share)).sum())

    least, most = STRAY_SHARES
    if slope(least) <= 0:
        share = least
    elif slope(most) >= 0:
        share = most
    else:
        share = math.exp(brentq(lambda u: slope(math.exp(u)), math.log(least), math.log(most), xtol=1e-4))
    return float(np.log((1 - share) * ratio + share).sum()), share


def _maximise(log_likelihood: Callable[[float], float], grid: list[float]) -> tuple[float, tuple[float, float]]:
    """The best amplitude, and the outermost ones within `DROP` of it. The grid spans all that are allowed."""
    from scipy.optimize import brentq, minimize_scalar

    def around_best(nodes: list[float]) -> tuple[float, float]:
        best = nodes.index(max(nodes, key=log_likelihood))
        return nodes[max(best - 1, 0)], nodes[min(best + 1, len(nodes) - 1)]

    # A second, finer grid finds a peak that is narrower than the first one's step.
    nodes = sorted({*grid, *np.linspace(*around_best(grid), 10).tolist()})
    low, high = around_best(nodes)
    peak = minimize_scalar(lambda A: -log_likelihood(A), bounds=(low, high), options={"xatol": 1e-4 * (high - low)})
    nodes = sorted({*nodes, float(peak.x)})
    A = max(nodes, key=log_likelihood)

    def margin(other: float) -> float:
        return log_likelihood(other) - log_likelihood(A) + DROP

    def end(outwards: list[float]) -> float:
        last = max(index for index, node in enumerate(outwards) if margin(node) >= 0)
        return outwards[last] if last == len(outwards) - 1 else brentq(margin, *outwards[last : last + 2], rtol=1e-6)

    return A, (end(nodes[::-1]), end(nodes))


def _differs(model: "Model", cells: np.ndarray, t: float, A: float, error: float) -> bool:
    """Whether Kolmogorov-Smirnov tests, on each coordinate and on the log-density, tell the cells from the model's.

    Total variation bounds each of these distances, so the model's own error is allowed on top of the noise.
    """
    from scipy.stats import ks_2samp

    observed, simulated = (
        np.column_stack([points, model.log_prob(points, t, A).round(3)])  # Rounding keeps a flat density flat.
        for points in (cells, model.sample(SIMULATED_CELLS, t, A, seed=2**40))
    )
    distances = ks_2samp(observed, simulated, method="asymp").statistic
    noise = math.sqrt(math.log(2 * len(distances) / FALSE_ALARMS) / 2 * (1 / len(observed) + 1 / len(simulated)))
    return bool(distances.max() > noise + error)
