"""Whether observed positions can be told from the model's own."""

import math
from collections.abc import Iterator

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.positions.likelihood import MixedPoint
from surrogate.physics.domain import fold

FALSE_ALARMS = 1e-3  # How often each test may reject cells that do follow the model.
MANY_STRAYS = 0.1
SIMULATED_CELLS = 32_768
MOMENTS = 32  # The most times at which the model is simulated.


def rejections(study: CellStudy, point: MixedPoint, independent: float, error: float) -> Iterator[str]:
    """The cells are compared with simulated ones: by their extent, and by Kolmogorov-Smirnov tests.

    independent: how many independent cells they are worth.
    error: the model's own total variation, which bounds each distance and so is allowed on top of the noise.
    """
    verdict = f"the model fits these cells badly, even at the best {', '.join(study.names)}"
    remedy = "check t, the units, the origin, the field of view and the parameters that are not free"
    remedy += '; if cells are lost unevenly, use the method "steps"' * (study.steps is not None)
    simulated, weights, inside = _simulated(study, point.theta)
    if point.is_stray.mean() > MANY_STRAYS or not len(weights):
        yield f"{verdict}: {point.is_stray.mean():.0%} of them lie where it has next to none; {remedy}"
        return
    observed = np.column_stack([point.x, point.log_prob])[~point.is_stray]
    variance = len(study.x) / (independent * len(observed)) + weights @ weights
    allowance = error / inside

    # Where a share p of the model's cells lies, none of n is seen with the chance exp(-n p).
    unseen = allowance + point.share + variance * math.log(2 * study.model.dim / FALSE_ALARMS)
    edges = []
    for axis, seen, drawn in zip("xyz"[: study.model.dim], observed.T, simulated.T, strict=False):
        edges += [f"below {axis} = {seen.min():.4g}"] * bool(weights[drawn < seen.min()].sum() > unseen)
        edges += [f"above {axis} = {seen.max():.4g}"] * bool(weights[drawn > seen.max()].sum() > unseen)
    if edges:
        yield (
            f"{verdict}: it has cells {' and '.join(edges)}, in its own units, where none was seen; if the field of "
            f"view ends there, give it as `view` (--view); otherwise {remedy}"
        )
        return

    both = np.vstack([observed, simulated])
    both[:, -1] = both[:, -1].round(3)  # Rounding keeps a flat density flat.
    signed = np.r_[np.full(len(observed), 1 / len(observed)), -weights]
    distances = [abs(np.bincount(np.unique(each, return_inverse=True)[1], signed).cumsum()).max() for each in both.T]
    if max(distances) > allowance + math.sqrt(math.log(2 * len(distances) / FALSE_ALARMS) / 2 * variance):
        ways = [*(f"along {axis}" for axis in "xyz"[: study.model.dim]), "between its dense and its sparse places"]
        yield f"{verdict}: {max(distances):.1%} of them are misplaced {ways[np.argmax(distances)]}; {remedy}"


def _simulated(study: CellStudy, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The model's cells in view, each with its log-probability; their weights; and the least share that is in view."""
    model = study.near(theta)
    frames, weights, inside = [np.empty((0, model.dim + 1))], [np.empty(0)], 1.0
    for index, (t, share) in enumerate(zip(*study.moments(MOMENTS), strict=True)):
        query = study.query(float(t), theta)
        count = math.ceil(share * SIMULATED_CELLS)
        x = fold(study.domain, model.draw(count, query, 2**40 + index))
        if study.view is not None:
            x = x[((study.view[:, 0] <= x) & (x <= study.view[:, 1])).all(axis=1)]
        if len(x):
            log_prob = model.evaluate("log_density", x, query) - math.log(model.total(query))
            frames.append(np.column_stack([x, log_prob]))
            weights.append(np.full(len(x), share / len(x)))
            inside = min(inside, len(x) / count)
    weight = np.concatenate(weights)
    return np.vstack(frames), weight / weight.sum(), inside
