"""Estimates and posteriors in words, for the terminal and for captions."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from surrogate.inference.estimate import Fit
from surrogate.inference.sampling import Posterior


def estimates(fit: Fit) -> Iterator[str]:
    data = f"from {fit.cells} {'values' if fit.method == 'profiles' else 'cells'}"
    for name, value in fit.values.items():
        yield f"{name} = {_estimate(value, fit.intervals[name])}" + f", {data}" * (len(fit.values) == 1)
    if len(fit.values) > 1:
        pairs = (f"{one}, {other} {fit.correlations[one][other]:+.2f}" for one, other in combinations(fit.values, 2))
        yield f"{data}; correlations: {'; '.join(pairs)}"
    for measured in fit.measurement:
        yield "the measurement has " + ", ".join(f"a {name} of {value:.3g}" for name, value in measured.items())
    if any(fit.motion.values()):
        yield "the steps have " + " and ".join(
            f"a {name} of {value:.3g}" for name, value in fit.motion.items() if value
        )
    for name, each in fit.scaled.items():
        yield f"in your units, {name} = {_estimate(each.value, each.interval, each.unit)}"
    yield f"AIC {fit.aic:.1f}"


def summary(draws: Posterior) -> dict[str, dict[str, Any]]:
    """Each parameter's mean, standard deviation, central 95% interval and diagnostics."""
    return {
        name: {
            "mean": float(values.mean()),
            "sd": float(values.std()),
            "interval": np.quantile(values, [0.025, 0.975]).tolist(),
            "ess": draws.ess[name],
            "rhat": draws.rhat[name],
        }
        for name, values in draws.items()
    }


def posterior(draws: Posterior) -> Iterator[str]:
    chains, length = next(iter(draws.values())).shape
    yield f"posterior from {chains} chains of {length} draws, {'' if draws.converged else 'NOT '}converged:"
    for name, each in summary(draws).items():
        mean = _estimate(each["mean"], each["interval"])
        yield f"  {name}: mean {mean}, sd {each['sd']:.2g}, effective size {each['ess']:.0f}, R-hat {each['rhat']:.3f}"


def _estimate(value: float, interval: tuple[float, float], unit: str = "") -> str:
    ends = "rejected: no interval" if np.isnan(interval[0]) else "95% interval {:.5g} to {:.5g}".format(*interval)
    return f"{value:.5g} {unit}".rstrip() + f" ({ends})"
