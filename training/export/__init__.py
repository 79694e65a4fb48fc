"""Export to ONNX, checked against the network in float64."""

import math
from itertools import cycle, pairwise

import numpy as np

from surrogate import InputError
from surrogate.accuracy.estimator import Estimator
from surrogate.bundles import bundle
from surrogate.bundles.weights import Network
from surrogate.engines.compiled import Compiled
from surrogate.engines.runtime import Graph
from surrogate.krnet.taught.system import Taught
from surrogate.physics import domain
from surrogate.physics.parameters import show
from training.export import graphs

CELLS = 2048
DENSITY_TOLERANCE = 1e-3  # in total variation
SAMPLE_TOLERANCE = 1e-3  # for 99% of the cells, in units of the design's reach


class Disagreement(InputError):
    """The exported graphs do not compute what the network does."""


def export(model: Network, estimator: Estimator) -> tuple[dict[str, bytes], float]:
    """The graphs by file name, and the largest total-variation distance seen between them and the network."""
    files: dict[str, bytes] = {}
    worst = 0.0
    for name in model.problem.equation.cells:
        part = model.part(name)
        own = graphs.sample(part, estimator), graphs.log_density(part, estimator)
        files |= dict(zip(bundle.graphs_of(model.problem, name), own, strict=True))
        worst = max(worst, check(part, *own))
    if isinstance(model, Taught) and model.problem.fields:
        files[bundle.FIELDS] = graphs.fields(model, estimator)
    return files, worst


def check(model: Network, *contents: bytes) -> float:
    """Compare a population's two graphs with NumPy in float64, early and late in every window, across the ranges."""
    sample, log_density = (Graph(content, "cpu") for content in contents)
    exact = Compiled(model, "float64", native=False)
    rng, count = np.random.default_rng(0), len(model.problem.parameters)
    z = rng.standard_normal((CELLS, model.noise_dim), np.float32)
    times = [start + share * (end - start) for start, end in pairwise(model.edges) for share in (0.02, 0.5, 0.999)]
    shares = [[0] * count, [1] * count, *rng.random((count, count)).tolist()] if count else [[]]
    worst = 0.0
    for t, own in zip(np.repeat(times, min(len(shares), 3)), cycle(shares)):
        query = {"t": t} | model.problem.parameters.spread(own)
        feed = {name: np.array([value], np.float32) for name, value in query.items()}
        row = np.array([list(query.values())])
        x = sample(z, feed)
        gap = domain.distance(model.problem.equation.domain, x, exact.answer("sample", z, row)[0])
        ratio = np.exp(log_density(x, feed) - exact.answer("log_density", x, row)[0, :, 0])
        shift, distance = np.quantile(gap, 0.99) / model.reach, np.abs(ratio - 1).mean() / 2
        if not (shift <= SAMPLE_TOLERANCE and distance <= DENSITY_TOLERANCE and math.isfinite(gap.max())):
            raise Disagreement(
                f"the exported graphs disagree with the network at {show(query)}: cells by {shift:.2g} of the domain "
                f"and the density by {distance:.2g} in total variation. No bundle was written"
            )
        worst = max(worst, float(distance))
    return worst
