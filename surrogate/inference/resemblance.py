"""Whether observed positions can be told from the model's own."""

import math

import numpy as np

from surrogate.inference.study import Study
from surrogate.physics.domain import fold

FALSE_ALARMS = 1e-3  # How often cells that do follow the model may be said to fit badly.
SIMULATED_CELLS = 32_768
MOMENTS = 32  # The most times at which the model is simulated.


def differs(study: Study, theta: np.ndarray, observed: np.ndarray, independent: float, error: float) -> bool:
    """Whether Kolmogorov-Smirnov tests, on each coordinate and on the log-density, tell the cells from the model's.

    observed: each cell's coordinates, and then its log-probability.
    independent: how many independent cells they are worth.
    error: the model's own total variation, which bounds each distance and so is allowed on top of the noise.
    """
    model, values = study.model, study.values(theta.tolist())
    frames, weights, inside = [], [], 1.0
    for index, (t, share) in enumerate(zip(*study.moments(MOMENTS), strict=True)):
        query = model.query(t, **values)
        x = fold(study.domain, model.draw(count := math.ceil(share * SIMULATED_CELLS), query, 2**40 + index))
        if study.view is not None:
            x = x[((study.view[:, 0] <= x) & (x <= study.view[:, 1])).all(axis=1)]
        if len(x):
            log_prob = model.evaluate("log_density", x, query) - math.log(model.problem.at(query).mass)
            frames.append(np.column_stack([x, log_prob]))
            weights.append(np.full(len(x), share / len(x)))
            inside = min(inside, len(x) / count)
    if not frames:
        return True
    weight = np.concatenate(weights)
    both = np.vstack([observed, *frames])
    both[:, -1] = both[:, -1].round(3)  # Rounding keeps a flat density flat.
    signed = np.r_[np.full(len(observed), 1 / len(observed)), -weight / weight.sum()]
    distance = max(abs(np.bincount(np.unique(each, return_inverse=True)[1], signed).cumsum()).max() for each in both.T)
    variance = 1 / independent + weight @ weight
    return bool(distance > math.sqrt(math.log(2 * both.shape[1] / FALSE_ALARMS) / 2 * variance) + error / inside)
