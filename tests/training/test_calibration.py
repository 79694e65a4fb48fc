"""The expected errors of `colony`, at queries that its validation never saw."""

import numpy as np
import pytest

import surrogate
from benchmarks import calibration


@pytest.mark.parametrize(("region", "runs"), list(zip(calibration.REGIONS, (40, 20, 20), strict=True)))
def test_the_expected_error_is_safe_and_tight(region, runs):
    true, expected = calibration.errors(surrogate.load("colony"), region, runs, seed=1, workers=1)
    assert np.mean(true <= 1.5 * expected + 0.001) >= (0.95 if region == "in range" else 0.85)
    assert np.mean(expected <= 3 * true + 0.002) >= (0.9 if region == "in range" else 0.85)
