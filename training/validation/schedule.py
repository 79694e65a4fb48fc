"""The solver runs that a problem is measured against, and their times."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from surrogate import Problem
from surrogate.accuracy import regression
from surrogate.accuracy.errors import Errors
from surrogate.accuracy.estimator import TOLERANCE, Estimator
from surrogate.physics.parameters import Values
from surrogate.solvers import reference
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution

BEYOND = 10  # A is measured up to this multiple of its trained maximum.
# Multiples of that maximum, for a problem with no other parameter. The error grows fastest just past it.
SPARSE = (1, 1.5, 2, 3, 5, BEYOND)
DENSE = (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7, BEYOND)
# The runs of a family for each of its parameters, by reference and dimension, and in all.
RUNS = {("fourier", 2): 64, ("fourier", 3): 44, ("radial", 2): 24, ("radial", 3): 24}
RUNS |= {("core", 2): 80, ("core", 3): 16}
RUNS |= {("galerkin", 1): 64, ("galerkin", 2): 64, ("galerkin", 3): 16}
MOST_RUNS = 640
# If the largest error is more than UNEVEN times the median, and not NEGLIGIBLE, this share of runs is added.
FURTHER, UNEVEN, NEGLIGIBLE = 0.8, 20, 0.02
CONTESTED = 32  # runs, at most, where the estimate would leave cells to the solver
CANDIDATES = 8192  # among which they are drawn
YOUNG = 0.25  # The first time is at most this share of the start's shortest time scale,
RATIO = 2.05  # and no later one is more than this multiple of the one before.
FIRST, EARLIER = 1 / 4000, 4  # Before those, times shrink by EARLIER until one is this share of the final time.
EARLY_RUNS = {1: 64, 2: 64, 3: 24}


def is_family(problem: Problem) -> bool:
    """Whether anything but the amplitude is a parameter, so that no grid of errors will do."""
    return any(problem.is_system or not each.is_amplitude for each in problem.parameters.values())


def times(problem: Problem, blow_up_time: float | None = None, windows: Sequence[float] = ()) -> tuple[float, ...]:
    """Even steps from 0 to the final time, with more on the start's own time scales, and inside each of the `windows`.

    A grid also has more towards the end, and around a known blow-up.
    """
    end, members = problem.final_time, [(corner, InitialSolution(corner)) for corner in problem.corners()]
    gathering = [abs(member.classical.gathering(start.peak)) + abs(member.amplitude) for member, start in members]
    pace, on_shells = end * max(gathering), reference(problem) == "radial"
    solid = problem.dim == 3 and not on_shells
    if is_family(problem) and reference(problem) == "core":  # A collapse takes a twentieth of the time up to it.
        count, extra = 24, [1 / 4]
    elif is_family(problem):
        count = min(max(math.ceil((1 if problem.flow else 6) * pace), 4), 24 if on_shells else 12)
        extra = [1 / 4]
    else:
        most = 60 if on_shells else 8 if solid else 30
        count = min(max(math.ceil((8 if problem.flow else 24) * pace), 4), most)
        extra = [1 / 8, 1 / 4, 1 / 2, count - 1 / 2]
    found = {end * step / count for step in [*range(1, count), *extra]}
    # An error grows in proportion to t only while nothing has changed, and may then rise and fall in any decade.
    youth = YOUNG / max(*gathering, *(1 / member.classical.time_scale for member, _ in members))
    youth = min(youth, YOUNG / max(1 / end, *(_pressing(member) for member, _ in members)))
    found |= _doublings(min(youth, min(found)), found)
    for begin, close in pairwise(windows):
        if not any(0.2 < (t - begin) / (close - begin) < 0.8 for t in found):
            found.add((begin + close) / 2)
    sharp = sharp_until(problem)
    found = {max(t, sharp) for t in found}
    # A time before the first goes to the solver, so a few more make that rare.
    while min(found) > FIRST * end:
        found.add(min(found) / EARLIER)
    if blow_up_time is not None:
        found |= {blow_up_time + side * 0.5**power * end / count for side in (-1, 1) for power in range(1, 6)}
    return 0.0, *sorted(t for t in set(map(_rounded, found)) if 0 < t < end), end


@lru_cache(maxsize=16)
def sharp_until(problem: Problem) -> float:
    """Before this time, the edge of a ball is too sharp to be worth the reference's mesh."""
    if reference(problem) == "radial":
        return 0.0
    return _rounded(max(_sharp_until(each, InitialSolution(each), problem.dim == 3) for each in problem.corners()))


def early(problem: Problem, runs: int) -> range:
    """The numbers of the runs that are also measured before that."""
    return range(0, runs, math.ceil(runs / EARLY_RUNS[problem.dim]))


def _pressing(member: Problem) -> float:
    """A drift b at a wall forms a layer there, at the rate b^2 / mu."""
    equation = member.classical
    centers = np.array([part.center for part in equation.start.components], float)
    low, high = np.array([axis[:2] for axis in equation.domain]).T
    low = np.where(np.isinf(low), centers.min(0) - equation.size, low)
    high = np.where(np.isinf(high), centers.max(0) + equation.size, high)
    x = np.random.default_rng(0).uniform(low, high, (64, member.dim))
    fastest = 0.0
    for index, axis in enumerate(equation.domain):
        for end in axis[:2] if axis.kind == "walls" else ():
            drift = Ambient(member)(np.where(np.arange(member.dim) == index, end, x))
            fastest = max(fastest, float(np.abs(drift[:, index]).max()))
    return fastest**2 / equation.mu


def _doublings(first: float, others: set[float]) -> set[float]:
    """Times from the `first` that leave none of the others more than `RATIO` times the one before."""
    found = {first}
    for early, late in pairwise(sorted(others | found)):
        found |= set(np.geomspace(early, late, math.ceil(math.log(late / early, RATIO) - 1e-9) + 1)[1:-1].tolist())
    return found


def _sharp_until(member: Problem, start: InitialSolution, solid: bool) -> float:
    if reference(member) == "galerkin":  # Its mesh is fine only where it must be.
        return (start.radii.max(initial=0) / (12 if solid else 40)) ** 2 / (2 * member.mu)
    length = max(start.size, member.classical.size / 1.5) if start.radii.any() else 0.0
    return (length / (18 if solid else 40)) ** 2 / (2 * member.mu)


def runs(problem: Problem) -> list[Values]:
    """The parameters of each run."""
    if is_family(problem):
        return scatter(problem, min(RUNS[reference(problem), problem.dim] * len(problem.parameters), MOST_RUNS))
    return [{name: A} for name in problem.parameters for A in _amplitudes(problem, name)] or [{}]


def _amplitudes(problem: Problem, name: str) -> list[float]:
    low, high = problem.parameters[name].range
    dense, least = high * problem.final_time >= 0.5 and problem.dim == 2, low or high / 30
    count = min(math.ceil((2 if dense else 0.75) * math.log(high / least)), 12)
    inside = {float(f"{A:.2g}") for A in np.geomspace(least, high, count + 1)[bool(low) : -1]}
    multiples = {_rounded(high * factor) for factor in (DENSE if dense else SPARSE) if factor != 1}
    return sorted({0.0, low, high} | {A for A in inside if not dense or high * DENSE[0] > A} | multiples)


def scatter(problem: Problem, total: int) -> list[Values]:
    """Halton points in the trained box, at its corners and in its margins, and the defaults at a range of amplitudes.

    The points are stretched past the ends of their box and clipped to it, so that many lie on its faces.
    """
    parameters = list(problem.parameters.values())
    sequence = scipy.stats.qmc.Halton(len(parameters), seed=0)
    flow = np.array([each.is_amplitude for each in parameters])
    trained = np.array([each.range for each in parameters]).T
    allowed = np.array([each.allowed for each in parameters]).T
    allowed[1, flow] = trained[1, flow]

    def fill(share: float, box: np.ndarray, stretch: float = 1.25, fast: bool = False) -> np.ndarray:
        shares = (0.5 + stretch * (sequence.random(math.ceil(share * total)) - 0.5)).clip(0, 1)
        shares[:, steep(problem)] **= 2
        return np.where(flow & fast, box[1] * BEYOND ** (shares**1.5), box[0] * (1 - shares) + box[1] * shares)

    typical = np.array([each.typical for each in parameters])
    rows = [
        trained,
        allowed,
        np.where(flow, np.outer([0, 0.5, *SPARSE], trained[1]), typical),
        fill(0.3, trained),
        fill(0.14, trained, stretch=1e9),
        fill(0.26, allowed),
        *([fill(0.18, trained, 1.1, fast=True), fill(0.08, allowed, 1.1, fast=True)] if flow.any() else []),
    ]
    return _named(problem, np.vstack(rows))


def further(problem: Problem, errors: Errors) -> list[Values]:
    """More runs in the trained box, where the errors so far are large, if they are very uneven.

    A family with a border between two fates errs most in a thin band, which an even scatter cannot map.
    """
    trained = errors.overview(problem)["trained"]
    uneven = 1 if errors.shifts else UNEVEN  # A family that collapses is known to have such a border.
    if not trained["measured"] or trained["worst"] <= max(uneven * trained["median"], NEGLIGIBLE):
        return []
    count, (low, high) = len(problem.parameters), np.array([each.range for each in problem.parameters.values()]).T
    shares = (0.5 + 1.25 * (scipy.stats.qmc.Halton(count, seed=2).random(CANDIDATES) - 0.5)).clip(0, 1)
    shares[1::4] = shares[1::4].round()
    shares[:, steep(problem)] **= 2
    rows = np.unique(low * (1 - shares) + high * shares, axis=0)
    rows = rows[[tuple(row) not in errors.runs for row in rows.tolist()]]
    late = [np.column_stack([np.full(len(rows), share * problem.final_time), rows]) for share in (0.5, 1)]
    shapes = errors.model_copy(update=dict.fromkeys(["plain", "shifts", "chemical", "drift"]))
    estimator = Estimator(problem, shapes.model_copy(update={"surfaces": regression.surfaces(shapes, problem)}))
    expected = np.nan_to_num([estimator.at(queries) for queries in late]).max(0)
    keys = np.random.default_rng(0).exponential(size=len(rows)) / np.minimum(expected + 1e-9, 0.03) ** 2
    return _named(problem, rows[np.argsort(keys)[: round(FURTHER * len(errors.runs))]])


def contested(problem: Problem, errors: Errors) -> list[Values]:
    """More runs in the trained box where only caution may send queries to the solver. Many are at the defaults, as
    users' queries are."""
    random, parameters = np.random.default_rng(0), problem.parameters.values()
    low, high = np.transpose([each.range for each in parameters])
    rows = random.uniform(low, high, (CANDIDATES, len(parameters)))
    defaults = np.array([each.default for each in parameters], float)
    rows = np.where(np.isnan(defaults) | (random.random(rows.shape) < 0.5), rows, defaults)
    late = np.column_stack([np.full(len(rows), problem.final_time), rows])
    expected = Estimator(problem, errors).at(late, "sample")
    return _named(problem, rows[(expected > TOLERANCE) & (expected < 2 * TOLERANCE)])[:CONTESTED]


def steep(problem: Problem) -> list[int]:
    """The place of epsilon among the parameters, if its range reaches down to where it acts by its ratios."""
    each = problem.parameters.at_key("epsilon")
    return [list(problem.parameters).index(each.name)] if each and each.range[0] < each.range[1] / 10 else []


def _named(problem: Problem, rows: np.ndarray) -> list[Values]:
    """The distinct rows, in short numbers."""
    ends = {x for each in problem.parameters.values() for x in (*each.range, *each.allowed, each.typical)}
    distinct = dict.fromkeys(tuple(x if x in ends else _rounded(x) for x in row) for row in rows.tolist())
    return [dict(zip(problem.parameters, row, strict=True)) for row in distinct]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
