"""The banded likelihood of steps, against the plain Gaussian with a full covariance."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from surrogate.tracks.motion import Motion, Velocity
from surrogate.tracks.steps import Steps
from surrogate.tracks.whitening import Whitening

MOTIONS = [
    Motion(brownian=1.5),
    Motion(brownian=1.5, noise=0.8),
    Motion(velocities=(Velocity(2, 4),)),
    Motion(0.5, (Velocity(2, 400),), 0.3),
    Motion(velocities=(Velocity(0.5, 0.1), Velocity(4, 10)), noise=0.2),
    Motion(velocities=(Velocity(0.5, 0.1), Velocity(4, 0.2))),
]


def covariance(motion, t):
    """That of the steps between these times, from the variance of each displacement alone."""
    apart = np.abs(t[:, None] - t)
    variances = np.where(apart > 0, motion.variance(apart), 0)
    return -np.diff(np.diff(variances, axis=0), axis=1) / 2


@pytest.mark.parametrize("motion", MOTIONS)
def test_the_likelihood_is_exact_with_uneven_frames_and_long_gaps(motion):
    random = np.random.default_rng(0)
    lengths = [2, 3, 30, 4, 2, 9]
    times = [np.cumsum(random.choice([0.4, 1, 1, 2, 300], length)) for length in lengths]
    paths = [random.normal(size=(length, 2)).cumsum(axis=0) for length in lengths]
    tracks = np.repeat(np.arange(len(lengths)), lengths)
    order = random.permutation(len(tracks))
    steps = Steps.of(np.vstack(paths)[order], np.concatenate(times)[order], tracks[order], None, pytest.fail)
    expected = [
        multivariate_normal(cov=covariance(motion, t)).logpdf(np.diff(x, axis=0).T).sum()
        for t, x in zip(times, paths, strict=True)
    ]
    np.testing.assert_allclose(Whitening(steps, motion).log_likelihood(), expected, rtol=1e-6)
