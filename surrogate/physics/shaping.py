"""Preparing the shaped components of a start when a problem is first read: checks, fits to cells, and outlines."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from surrogate.errors import InputError
from surrogate.physics import formula, mixture, start
from surrogate.physics.domain import Axis, distance, within
from surrogate.physics.mixture import Gaussian, rounded
from surrogate.physics.parameters import Key, show
from surrogate.physics.quadrature import FARTHEST, OFFSETS, Quadrature
from surrogate.physics.start import Outline
from surrogate.physics.statement import Statement, written

MEMBERS = 8  # corners of a family that are looked at, besides its typical member
POINTS = 2000  # to which Gaussians are fitted, at most
FEWEST_CELLS = 20
MOST_FITTED, MOST_OUTLINED = 12, 6  # Gaussians
WORTHWHILE = 0.08  # A further Gaussian in an outline must raise the mean log-likelihood by this much.
BULK, BEYOND = 0.98, 3e-4  # An outline is fitted to this share of the mass, and its margin leaves this much outside.
SETTLED = 0.02  # An integral that a finer grid still moves by this share has no limit to be found.

Stated = TypeVar("Stated", bound=Statement)


def prepared(problem: Stated, folder: Path) -> Stated:
    """With the components of its starts complete. Files are looked for in the `folder`."""
    for place in problem.starts():
        for index, part in enumerate(problem.number(place)):
            key = (*place, index)
            if part.file and not part.fitted:
                fitted = _fitted(problem, folder / part.file, f"{written(key)}.file")
                problem = problem.with_number((*key, "fitted"), fitted)
            if part.is_shaped and not part.outline:
                problem = problem.with_number((*key, "outline"), _outline(problem, key))
    return problem


def bare(problem: Statement) -> Any:
    """What a classical problem's outlines are made from."""
    parts = [part.model_copy(update={"outline": None}) for part in problem.start]
    numbers = {name: value for name, value in problem.named.items() if shapes(problem, ("parameters", name))}
    return parts, numbers, problem.axes


def shapes(problem: Statement, key: Key, place: Key = ("start",)) -> bool:
    """Whether the number at a place in a problem bears on its start."""
    used = {name for part in problem.number(place) if part.density for name in formula.parse(part.density).names}
    return key[: len(place)] == place or (key[0] == "parameters" and key[1] in used)


def integrated(member: Statement, index: int, place: Key = ("start",)) -> Quadrature:
    """A shaped component of a fixed problem, if it is a density."""
    part = member.number(place)[index]
    found = part.quadrature(member.axes, member.named)
    check_density(found, member.axes, f"{written((*place, index))}.{'density' if part.density else 'shape'}")
    return found


def check_density(found: Quadrature, domain: Sequence[Axis], key: str, must_converge: bool = True) -> None:
    for is_wrong, fault in ((~np.isfinite(found.values), "not finite"), (found.values < 0, "negative")):
        if is_wrong.any():
            places = np.stack([nodes[at] for nodes, at in zip(found.nodes, np.nonzero(is_wrong), strict=True)], -1)
            point = ", ".join(f"{x:.3g}" for x in places[np.square(places).sum(1).argmin()])
            raise InputError(f"{key}: is {fault} at ({point}); bound it with max or min", key)
    if not found.total > 0:
        raise InputError(f"{key}: is 0 wherever it was tried; give a narrow peak as a 'gaussian'", key)
    for number, (axis, nodes) in enumerate(zip(domain, found.nodes, strict=True)):
        is_far = np.abs(nodes) > found.unit * FARTHEST / 10
        has_no_end = found.unit > OFFSETS[-1] / FARTHEST
        if axis.kind == "open" and (has_no_end or not found.marginal(number)[is_far].sum() < BEYOND * found.total):
            cause = f"cannot be integrated, since it has too much of its mass far out along {'xyz'[number]}"
            raise InputError(f"{key}: {cause}; let it fall off faster, or give a `[domain]`", key)
    if must_converge and not found.error < SETTLED:
        point = ", ".join(f"{x:.3g}" for x in found.summit)
        cause = f"cannot be integrated, since its mass changes with the grid. It is highest near ({point})"
        raise InputError(f"{key}: {cause}; bound it with min, smooth its edges, or use a 'ball'", key)


def _fitted(problem: Statement, path: Path, key: str) -> tuple[Gaussian, ...]:
    """The mixture that Schwarz's criterion prefers, for the cells of the file's first frame."""
    from surrogate.tables.reader import read_cells  # which few problems need

    try:
        cells = read_cells(path, problem.dim)
    except InputError as error:
        raise InputError(f"{key}: {error}", key) from None
    x, inside = within(problem.axes, cells.x if cells.t is None else cells.x[cells.t == cells.t.min()])
    if not inside.all():
        raise InputError(f"{key}: {np.count_nonzero(~inside)} of the {len(x)} cells in {path} lie beyond a wall", key)
    if (count := len(np.unique(x, axis=0))) < FEWEST_CELLS:
        raise InputError(
            f"{key}: a density needs {FEWEST_CELLS} cells at different places, and {path} has {count}", key
        )
    x = x[np.random.default_rng(0).permutation(len(x))[: 5 * POINTS]]
    least = math.sqrt(x.var(0).sum() / len(x))  # Without it, a Gaussian could shrink onto one cell.
    penalty = math.comb(problem.dim + 2, 2) * math.log(len(x)) / (2 * len(x))
    return _simplest(x, problem.axes, MOST_FITTED, least, penalty, is_round=False)[0]


def _outline(family: Statement, key: Key) -> Outline:
    """One for all the members of a family."""
    part, domain, rng = family.number(key), family.axes, np.random.default_rng(0)
    points, finest = [], math.inf
    for values in _members(family, key[:-1], rng):
        member = family.at(family.parameters.typical() | values)
        try:
            found = integrated(member, int(key[-1]), key[:-1])
        except InputError as error:
            raise InputError(f"{error} (at {show(values)})" if values else str(error), error.field) from None
        if part.sigmas:  # Its outline moves with its centre, so its widths alone count.
            points.append(np.array(member.number(key).sigmas))
        else:
            points.append(found.draw(10 * POINTS, rng))
            finest = min(finest, found.finest)
    if part.sigmas:
        sigma = float(np.exp(np.log(points).mean()))
        margin = 3.3 * (np.max(points) - sigma)
        return Outline(
            parts=(_round(family.dim, sigma),), margin=rounded(max(margin, 0)), finest=rounded(np.min(points))
        )
    x = rng.permutation(np.vstack(points))
    parts = _round_mixture(x, domain, part.is_radial)
    excess = np.min([distance(domain, x, np.array(each.center)) - 4 * each.widths[0] for each in parts], axis=0)
    margin = max(float(np.quantile(excess, 1 - BEYOND)), 0)
    return Outline(parts=parts, margin=float(f"{margin:.2g}"), finest=float(f"{finest:.3g}"))


def _members(family: Statement, place: Key, rng: np.random.Generator) -> list[dict[str, float]]:
    """The typical values of the parameters that bear on the start, and some corners of their ranges."""
    own = [each for each in family.parameters.values() if shapes(family, each.key, place)]
    sides = dict.fromkeys(map(tuple, [[0] * len(own), [1] * len(own), *rng.integers(0, 2, (4 * MEMBERS, len(own)))]))
    corners = [{each.name: each.range[end] for each, end in zip(own, side, strict=True)} for side in sides if own]
    return [{each.name: each.typical for each in own}, *corners[:MEMBERS]]


def _round_mixture(x: np.ndarray, domain: tuple[Axis, ...], is_radial: bool) -> tuple[Gaussian, ...]:
    """The tails are left out, lest a heavy one decide."""
    dim = len(domain)
    if is_radial and all(axis.kind == "open" for axis in domain):
        return (_round(dim, math.sqrt(np.median(np.square(x).sum(1)) / (dim - 0.6))),)  # as chi-squared has it
    is_open = [axis.kind == "open" for axis in domain]
    squares = np.square((x - np.median(x, 0)) * is_open).sum(1)
    x = x[squares <= np.quantile(squares, BULK)][:POINTS]
    parts, score = _simplest(x, domain, MOST_OUTLINED, math.sqrt(x.var(0).sum()) / 100, WORTHWHILE, is_round=True)
    if not any(is_open) and score + math.log(math.prod(axis.length for axis in domain)) < WORTHWHILE:
        return (Gaussian.model_validate(dict(start.filling(domain))),)
    return parts


def _simplest(
    x: np.ndarray, domain: tuple[Axis, ...], most: int, least: float, penalty: float, is_round: bool
) -> tuple[tuple[Gaussian, ...], float]:
    """The fit that is best once each Gaussian costs a `penalty`. The search ends after two that bring nothing."""
    fits = []
    for count in range(1, most + 1):
        fits.append(mixture.fit(x, domain, count, least, is_round))
        best = max(fits, key=lambda fit: fit[1] - penalty * len(fit[0]))
        if count >= len(best[0]) + 2:
            break
    return best


def _round(dim: int, sigma: float) -> Gaussian:
    covariance = np.diag([float(f"{sigma**2:.3g}")] * dim)
    return Gaussian(weight=1.0, center=(0.0,) * dim, covariance=tuple(map(tuple, covariance.tolist())))
