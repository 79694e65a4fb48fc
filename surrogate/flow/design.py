"""Which layers a problem gets. A design is stored with the weights, so that it outlives changes of the defaults."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from operator import itemgetter
from typing import Annotated

import numpy as np
from pydantic import Field

from surrogate.flow.advection import Advection
from surrogate.flow.circulation import Circulation
from surrogate.flow.coupling import DenseCoupling, SplineCoupling
from surrogate.flow.inputs import Inputs
from surrogate.flow.krnet import KRnet
from surrogate.flow.layer import Layer, Point
from surrogate.flow.linear import Centering, Rotation, ScaleBias
from surrogate.flow.prior import Prior
from surrogate.flow.radial import Radial
from surrogate.flow.spline import Form, Splines
from surrogate.kernel.symbols import Value
from surrogate.problem import PARALLEL, Component, Problem
from surrogate.quantity import Record

RADIAL_KNOTS = 40  # for a radial layer among couplings

Size = Annotated[int, Field(ge=0, le=100_000)]


class Design(Record):
    """The fields with defaults came with format 2, and their defaults are format 1's flow."""

    dense: bool  # the paper's flow
    couplings: Size  # in each stage
    width: Size
    knots: Size
    radial: bool
    reach: Annotated[float, Field(gt=0)]  # the distance from the centroid that the splines cover
    knee: Annotated[float, Field(ge=0)]
    bumps: Size  # of the circulation, along each axis
    bends: Size = 0
    cap: Annotated[float, Field(ge=1)] = 10.0  # The networks see A up to this multiple of the trained range.

    def inputs(self, family: Problem) -> Inputs:
        return Inputs(family, self.knee, self.cap, self.reach)

    def build(self, family: Problem, values: Mapping[str, Value], t: Value, inputs: Value, form: Form) -> KRnet:
        """The flow of the family's member at these values. Only dense couplings read the networks' `inputs`."""
        splines = Splines(self.knots, self.reach, form)
        if self.dense:
            prior = Prior(_gaussians(family.at(family.parameters.typical())), {}, t, [0.0] * family.dim)
            return KRnet(prior, list(self._dense(family.dim, inputs)), splines, None)
        member, origin = family.at(values), [0.0] * family.dim
        prior, centering = Prior(family, values, t, member.centroid), Centering(member.centroid)
        if family.is_radial:
            core = Radial(origin, 4e-6 * self.reach, 2 * self.reach, self.knots, mobile=False)
            return KRnet(prior, [centering, core], splines, None)
        advection = [Advection(member.flow, t)] if member.flow and member.flow.kind in PARALLEL else []
        centers = [origin, *(part.center for part in prior.parts)]
        cores = [centers[index] for index in _distinct_centers(family)] if self.radial else []
        layers = [*advection, centering, ScaleBias(family.dim), *self._couplings(family.dim, cores)]
        return KRnet(prior, layers, splines, Circulation(family.dim, 0.8 * self.reach, self.bumps))

    def _couplings(self, dim: int, cores: list[Point]) -> Iterator[Layer]:
        axes = np.eye(dim)

        def turn(new: np.ndarray) -> Iterator[Layer]:
            nonlocal axes
            if not np.array_equal(new, axes):
                yield Rotation(new @ axes.T)
            axes = new

        stages = [(active, k) for active in _stages(dim) for k in range(math.ceil(self.couplings / active))]
        for position, (active, k) in enumerate(stages):
            yield from turn(_axes(dim, active, k))
            for given in range(active)[::-1][: self.couplings - k * active]:
                moved = [axis for axis in range(active) if axis != given]
                yield SplineCoupling(itemgetter(given), moved, self.knots, self.reach)
            if cores and position == (len(stages) - 1) // 2:
                yield from turn(np.eye(dim))
                yield from (Radial(at, self.reach / 250, 2 * self.reach, RADIAL_KNOTS, mobile=True) for at in cores)
        yield from turn(np.eye(dim))

    def _dense(self, dim: int, inputs: Value) -> Iterator[Layer]:
        for active in _stages(dim):
            halves = [list(range(active // 2)), list(range(active // 2, active))]
            for k in range(self.couplings):
                yield from [] if k % 2 else [ScaleBias(dim)]
                yield DenseCoupling(halves[k % 2], halves[1 - k % 2], self.width, inputs)


def far_apart(problem: Problem) -> bool:
    """Whether the start is several separate clusters, for which the paper takes a Gaussian mixture as its prior."""
    gaps = [math.dist(a.center, b.center) / (_size(a) + _size(b)) for a, b in combinations(problem.start, 2)]
    return min(gaps, default=0) > 1.25


def _gaussians(problem: Problem) -> Problem:
    """The problem whose start, at all times, is the paper's prior."""
    start = [Component(shape="gaussian", center=(0.0,) * problem.dim, sigma=1)]
    if far_apart(problem):
        start = [
            Component(shape="gaussian", center=_centered(part, problem, 3 / _size(part)), sigma=1, weight=part.weight)
            for part in problem.start
        ]
    return problem.model_copy(update={"start": tuple(start), "mu": 0.0})


def _distinct_centers(family: Problem) -> list[int]:
    """A core may form around each component, or where they merge. Of the centroid and then the centres, these differ."""
    member = family.at(family.parameters.spread(np.arange(1, len(family.parameters) + 1) * math.e % 1))
    centers = [(0.0,) * family.dim, *(_centered(part, member) for part in member.start)]
    return [centers.index(center) for center in dict.fromkeys(centers)]


def _stages(dim: int) -> range:
    """KRnet's staged deactivation: how many coordinates each stage still acts on."""
    return range(dim, 1, -1)


def _axes(dim: int, active: int, k: int) -> np.ndarray:
    """The k-th set of axes for the first `active` coordinates. Irrational turns keep any number of sets well spread."""
    turns = np.zeros((dim, dim))
    for plane, (i, j) in enumerate(combinations(range(active), 2)):
        turns[i, j] = k * (math.sqrt(5 + 8 * plane) - 1) / 2 % 1 * math.pi / 2
    if not (angle := np.linalg.norm(turns)):
        return np.eye(dim)
    cross = (turns - turns.T) / angle  # Rodrigues' formula for exp(turns - turns.T)
    return np.eye(dim) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def _centered(part: Component, problem: Problem, scale: float = 1) -> tuple[float, ...]:
    return tuple(scale * (x - middle) for x, middle in zip(part.center, problem.centroid, strict=True))


def _size(part: Component) -> float:
    return part.radius or 2 * (part.sigma or 0)
