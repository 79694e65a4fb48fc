"""The errors of a model's chemical and drift: root-mean-square gaps at the cells, relative to the true values."""

import numpy as np

from surrogate import Problem, derived
from surrogate.physics import green
from surrogate.physics.laws import Site
from surrogate.query import ModelLike, Query
from surrogate.solvers.ambient import Ambient

NEIGHBOURS = 4  # A sum over cells is softened to the distance of this nearest one.
HEAVIEST = 30  # One cell stands for at most this multiple of its share, lest a far tail decide.
TABLE = 1e-3  # the relative error that the table of a chemical in free space adds to the density's


def compared(model: ModelLike, query: Query, x: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Against a solver's own signal and gradient, which are the columns of `truth` at the points x."""
    found = derived.signal_and_gradient(model, x, query)
    return _errors(model.problem.at(query), x, found, truth)


def propagated(member: Problem, x: np.ndarray, ratios: np.ndarray, count: int) -> tuple[float, float]:
    """For an instant chemical in free space, from the `ratios` of the two densities at cells x of the true one.

    Either chemical is then a sum over those cells. It is taken at the first `count`, and its noise cancels in the gap.
    """
    gaps = x[:count, None].astype(float) - x
    r = np.linalg.norm(gaps, axis=-1)
    r = np.maximum(r, np.partition(r, NEIGHBOURS, axis=1)[:, NEIGHBOURS, None])
    radii = np.geomspace(r.min(), 1.01 * r.max(), 256)
    places = np.log(r / radii[0]) * (255 / np.log(radii[-1] / radii[0]))
    levels, pulls = (np.interp(places, np.arange(256), law(member, radii)) for law in (green.potential, green.force))
    kernels = np.concatenate([levels[..., None], -gaps * (pulls / r)[..., None]], -1)
    equation = member.classical
    shares = np.column_stack([np.nan_to_num(ratios).clip(0, HEAVIEST), np.ones(len(x))]) / len(x)
    found, truth = np.moveaxis(equation.chemical.secretion * equation.mass * kernels.swapaxes(1, 2) @ shares, -1, 0)
    bare = equation.site(list(x[:count].T.astype(float)))
    imposed = np.transpose(np.broadcast_arrays(bare.signal, *bare.slope, x[:count, 0])[:-1])
    chemical, drift = _errors(member, x[:count], found + imposed, truth + imposed)
    return chemical + TABLE, drift + TABLE


def _errors(member: Problem, x: np.ndarray, found: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    flow, (name,) = Ambient(member).site(x.astype(float)).flow, member.equation.fields

    def drift(columns: np.ndarray) -> np.ndarray:
        site = Site(list(x.T.astype(float)), 0.0, {name: columns[:, 0]}, {name: list(columns.T[1:])}, flow)
        return np.array(np.broadcast_arrays(*member.equation.drift(site), columns[:, 0])[:-1])

    level, gradient = _relative(found[:, 0], truth[:, 0]), _relative(found[:, 1:], truth[:, 1:])
    return max(level, gradient), _relative(drift(found), drift(truth))


def _relative(found: np.ndarray, truth: np.ndarray) -> float:
    gap = np.linalg.norm(found.astype(float) - truth)
    return 0.0 if gap == 0 else float(np.fmin(gap / max(np.linalg.norm(truth.astype(float)), gap), 1))
