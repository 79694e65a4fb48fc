"""The expected errors of the shipped models, at queries that their validation never saw."""

import numpy as np
import pytest

import surrogate
from benchmarks import calibration


def measured(name, region, runs):
    """The true and the expected errors of the density, and of the rest, where both are known."""
    found = calibration.trials(surrogate.load(name), region, runs, seed=1, workers=1)
    pairs = np.array([(each.true, each.expected) for each in found]).T
    return [rows[:, np.isfinite(rows).all(0)] for rows in (pairs[0], np.hstack(pairs[1:]))]


@pytest.mark.parametrize(
    ("name", "region", "runs", "safe", "tight"),
    [
        ("colony", "in range", 20, 0.95, 0.9),
        ("colony", "margins", 10, 0.85, 0.85),
        ("colony", "fast", 20, 0.85, 0.85),
        ("chamber", "in range", 10, 0.95, 0.9),
        ("chamber", "near a border", 5, 0.9, 0.9),
    ],
)
def test_the_expected_error_is_safe_and_tight(name, region, runs, safe, tight):
    (true, expected), others = measured(name, region, runs)
    assert len(true) >= runs
    assert np.mean(true <= expected) >= safe and np.mean(others[0] <= others[1]) >= safe
    assert np.mean(expected <= 3 * true + 0.002) >= tight
    assert (true <= 2 * expected).all()


def test_it_is_so_through_a_collapse():
    found = calibration.trials(surrogate.load("aggregate"), "in range", 16, seed=1, workers=1)
    true, expected = np.array([(each.true, each.expected) for each in found]).transpose(1, 2, 0)
    assert np.mean(true <= expected) >= 0.95 and not (true > 2 * expected).any()
    assert np.mean(expected[1] <= 3 * true[1] + 0.002) >= 0.85


@pytest.mark.parametrize("name", ["colony", "chamber", "shear", "disk"])
def test_it_is_safe_in_every_decade_of_time(name):
    (true, expected), _ = measured(name, "early", 4)
    assert len(true) >= 6  # Before the first time that was measured, the error is unknown.
    assert (true <= 1.5 * expected + 0.001).all()
