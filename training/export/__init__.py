"""Export to ONNX, checked against PyTorch."""

import copy
import math
from itertools import pairwise, product

import numpy as np
import torch

from surrogate import InputError, bundle
from surrogate.runtime import Graph
from training.export import graphs
from training.flow.marching import Marching

CELLS = 2048
DENSITY_TOLERANCE = 1e-3  # in total variation
SAMPLE_TOLERANCE = 1e-3  # for 99% of the cells, in units of the flow's reach


class Disagreement(InputError):
    """The exported graphs do not compute what the PyTorch model does."""


def export(model: Marching) -> tuple[dict[str, bytes], float]:
    """The two graphs by file name, and the largest total-variation distance seen between them and PyTorch."""
    model = copy.deepcopy(model).cpu()
    files = {bundle.SAMPLE: graphs.sample(model), bundle.LOG_DENSITY: graphs.log_density(model)}
    return files, check(model.double(), files)


@torch.no_grad()
def check(model: Marching, files: dict[str, bytes]) -> float:
    """Compare both graphs with a float64 model, early and late in every window and across the trained amplitudes."""
    sample, log_density = (Graph(files[name], "cpu") for name in (bundle.SAMPLE, bundle.LOG_DENSITY))
    z = np.random.default_rng(0).standard_normal((CELLS, model.noise_dim), np.float32)
    times = [start + share * (end - start) for start, end in pairwise(model.edges) for share in (0.02, 0.5, 0.999)]
    trained = model.problem.trained_amplitudes
    worst = 0.0
    for t, A in product(times, [0.0, sum(trained) / 2, trained[1]] if trained else [None]):
        query = {name: np.array([value], np.float32) for name, value in (("t", t), ("A", A)) if value is not None}
        x = sample(z, query)
        gap = np.linalg.norm(x - model.sample(torch.tensor(z).double(), t, A).numpy(), axis=1)
        ratio = np.exp(log_density(x, query) - model.log_density(torch.tensor(x).double(), t, A).numpy())
        shift, distance = np.quantile(gap, 0.99) / model.design.reach, np.abs(ratio - 1).mean() / 2
        if not (shift <= SAMPLE_TOLERANCE and distance <= DENSITY_TOLERANCE and math.isfinite(gap.max())):
            raise Disagreement(
                f"the exported graphs disagree with PyTorch at t = {t:g}, A = {A}: cells by {shift:.2g} of the domain "
                f"and the density by {distance:.2g} in total variation. No bundle was written"
            )
        worst = max(worst, float(distance))
    return worst
