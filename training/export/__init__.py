"""Export to ONNX, checked against the network in float64."""

import math
from itertools import cycle, pairwise

import numpy as np

from surrogate import InputError
from surrogate.accuracy.estimator import Estimator
from surrogate.bundles import bundle
from surrogate.engines.compiled import Compiled
from surrogate.engines.runtime import Graph
from surrogate.krnet.trained import Trained
from surrogate.physics import domain
from surrogate.physics.parameters import show
from training.export import graphs

CELLS = 2048
DENSITY_TOLERANCE = 1e-3  # in total variation
SAMPLE_TOLERANCE = 1e-3  # for 99% of the cells, in units of the design's reach


class Disagreement(InputError):
    """The exported graphs do not compute what the network does."""


def export(model: Trained, estimator: Estimator) -> tuple[dict[str, bytes], float]:
    """The two graphs by file name, and the largest total-variation distance seen between them and the network."""
    files = {bundle.SAMPLE: graphs.sample(model, estimator), bundle.LOG_DENSITY: graphs.log_density(model, estimator)}
    return files, check(model, files)


def check(model: Trained, files: dict[str, bytes]) -> float:
    """Compare both graphs with NumPy in float64, early and late in every window, across the trained ranges."""
    sample, log_density = (Graph(files[name], "cpu") for name in (bundle.SAMPLE, bundle.LOG_DENSITY))
    architecture, exact = model.architecture, Compiled(model, "float64", native=False)
    rng, count = np.random.default_rng(0), len(architecture.problem.parameters)
    z = rng.standard_normal((CELLS, architecture.typical.prior.noise_dim), np.float32)
    times = [
        start + share * (end - start) for start, end in pairwise(architecture.edges) for share in (0.02, 0.5, 0.999)
    ]
    shares = [[0] * count, [1] * count, *rng.random((count, count)).tolist()] if count else [[]]
    worst = 0.0
    for t, own in zip(np.repeat(times, min(len(shares), 3)), cycle(shares)):
        query = {"t": t} | architecture.problem.parameters.spread(own)
        feed = {name: np.array([value], np.float32) for name, value in query.items()}
        row = np.array([list(query.values())])
        x = sample(z, feed)
        gap = domain.distance(architecture.problem.equation.domain, x, exact.answer("sample", z, row)[0])
        ratio = np.exp(log_density(x, feed) - exact.answer("log_density", x, row)[0, :, 0])
        shift, distance = np.quantile(gap, 0.99) / architecture.design.reach, np.abs(ratio - 1).mean() / 2
        if not (shift <= SAMPLE_TOLERANCE and distance <= DENSITY_TOLERANCE and math.isfinite(gap.max())):
            raise Disagreement(
                f"the exported graphs disagree with the network at {show(query)}: cells by {shift:.2g} of the domain "
                f"and the density by {distance:.2g} in total variation. No bundle was written"
            )
        worst = max(worst, float(distance))
    return worst
