"""Fits of steps in `chamber`, whose cells drift as the Galerkin solver says."""

import numpy as np
import pytest

import surrogate
from benchmarks.steps_coverage import Tracker

FIXED = {"gradient": 2.0, "epsilon": 0.3, "x0": -0.2}
TRUTH = {"mu": 1.2, "chi": 0.8}


@pytest.fixture(scope="module")
def chamber():
    return surrogate.load("chamber", threads=1)


@pytest.fixture(scope="module")
def persistent(chamber):
    return Tracker(persistence=0.002, noise=0.005, missed=0.05).film(chamber.problem, TRUTH | FIXED, 600, seed=0)


def test_lost_and_late_tracks_do_not_bias_the_steps(chamber):
    cells = Tracker().film(chamber.problem, TRUTH | FIXED, 3000, seed=0)
    fit = chamber.fit(cells, free=list(TRUTH), method="steps", **FIXED)
    assert fit.values["mu"] == pytest.approx(TRUTH["mu"], rel=0.02)
    assert fit.values["chi"] == pytest.approx(TRUTH["chi"], rel=0.12)
    assert (fit.motion, fit.warnings) == ({"persistence": 0, "noise": 0}, [])


def test_persistence_and_noise_are_fitted_too(chamber, persistent):
    fit = chamber.fit(persistent, free=["mu"], chi=TRUTH["chi"], method="steps", **FIXED)
    assert fit.values["mu"] == pytest.approx(TRUTH["mu"], rel=0.06)
    assert fit.motion == pytest.approx({"persistence": 0.002, "noise": 0.005}, rel=0.15)


def test_a_fit_of_positions_warns_of_the_lag_and_asks_for_no_more_cells(chamber, persistent):
    early = persistent.t < 0.06
    given = {"tracks": persistent.tracks[early], "free": list(TRUTH)}
    warnings = " ".join(chamber.fit(persistent.x[early], np.round(persistent.t[early], 6), **given, **FIXED).warnings)
    assert "depends on the lag" in warnings and "more cells" not in warnings
