"""The expected errors of the shipped models, at queries that their validation never saw."""

import numpy as np
import pytest

import surrogate
from benchmarks import calibration


def measured(name, region, runs):
    found = calibration.errors(surrogate.load(name), region, runs, seed=1, workers=1)
    return found[:, np.isfinite(found).all(0)]


@pytest.mark.parametrize(
    ("name", "region", "runs", "safe", "tight"),
    [
        ("colony", "in range", 40, 0.95, 0.9),
        ("colony", "margins", 20, 0.85, 0.85),
        ("colony", "A to 10 times", 20, 0.85, 0.85),
        ("chamber", "in range", 20, 0.95, 0.9),
        ("aggregate", "in range", 16, 0.95, 0.85),
        ("chamber", "near a border", 20, 0.9, 0.9),
    ],
)
def test_the_expected_error_is_safe_and_tight(name, region, runs, safe, tight):
    true, expected = measured(name, region, runs)
    assert len(true) >= runs
    assert np.mean(true <= 1.5 * expected + 0.001) >= safe
    assert np.mean(expected <= 3 * true + 0.002) >= tight
    assert (true <= 3 * expected + 0.001).all()


@pytest.mark.parametrize("name", ["colony", "chamber", "shear", "disk"])
def test_it_is_safe_in_every_decade_of_time(name):
    true, expected = measured(name, "early", 8 if name in ("colony", "shear") else 3)
    assert len(true) >= 6  # A grid cannot resolve the edge of a ball at the earliest of them.
    assert (true <= 1.5 * expected + 0.001).all()
