"""A fit of a scratch assay, against SciPy's least squares around its ODE solver."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

import surrogate
from benchmarks import assays
from benchmarks.speed.timing import Row, faster, race


def rows() -> Iterator[Row]:
    """The peer gets the coarsest mesh on which its estimate of D is within 1% of that on a fine one."""
    wells, options = assays.lattice(1000, 0.05, np.random.default_rng(0))
    frames = wells.values.reshape(3, len(assays.TIMES), -1).mean(0)
    data, model = assays.table(density=frames[None]), surrogate.load(assays.PROBLEM, threads=1)

    def peer(fineness: int) -> float:
        x = (np.arange(fineness * assays.COLUMNS) + 0.5) * assays.LENGTH / (fineness * assays.COLUMNS)
        first = np.interp(x, assays.CENTRES, frames[0])

        def residuals(logs: np.ndarray) -> np.ndarray:
            means = assays.march(first, *np.exp(logs)).reshape(*frames.shape, -1).mean(-1)
            return (means - frames)[1:].ravel() / assays.PACKED

        return float(np.exp(least_squares(residuals, np.log([550, 0.03]), diff_step=1e-4).x[0]))

    fineness = next(each for each in range(1, 17) if abs(peer(each) / peer(16) - 1) < 0.01)
    ours, theirs = race(lambda: model.fit(data, free=["D", "growth"], **options), lambda: peer(fineness), rounds=5)
    yield faster("A scratch assay's fit, with its intervals", ours, theirs, "`least_squares` on `odeint`, without")
