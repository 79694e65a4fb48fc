"""Which layers a problem gets. A design is stored with the weights, so that it outlives changes of the defaults."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from operator import itemgetter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.boxed import Box
from surrogate.krnet.circulation import BoxCirculation, Circulation, JetCirculation, SplineCirculation
from surrogate.krnet.collapsing import Collapse
from surrogate.krnet.inputs import JET, Inputs
from surrogate.krnet.krnet import KRnet
from surrogate.krnet.layers.advection import Advection
from surrogate.krnet.layers.bend import Bend
from surrogate.krnet.layers.coupling import DenseCoupling, SplineCoupling
from surrogate.krnet.layers.jet import Jet, JetFrame, MidwayAdvection, crosswise
from surrogate.krnet.layers.layer import Layer, Point
from surrogate.krnet.layers.linear import Centering, Rotation, ScaleBias
from surrogate.krnet.layers.radial import Radial
from surrogate.krnet.layers.warp import Warp
from surrogate.krnet.mirror import OFFSET, Mirror
from surrogate.krnet.priors.diffused import Prior
from surrogate.krnet.priors.folded import FoldedPrior
from surrogate.krnet.spline import Splines
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Record
from surrogate.physics.start import Component

# In the start's root-mean-square radii: about where the networks stop being better than a stretch
STRETCH_FROM, WARPED_STRETCH_FROM = 19, 12
CORED_STRETCH_FROM = 1.6  # A stretch tears a core, so there it also waits for this multiple of the largest trained A t.
LEEWAY = 0.5  # The layers in a jet's frame follow it exactly, and are best left nearly as they are at a range's end.
STRAIN = 5.0  # the largest A t |grad u| that the splines of a jet tell apart

Size = Annotated[int, Field(ge=0, le=100_000)]
Length = Annotated[float, Field(gt=0)]


class Design(Record):
    """The fields with defaults came with later formats, and their defaults are format 1's KRnet."""

    dense: bool  # the paper's KRnet
    couplings: Size  # in each stage
    width: Size
    knots: Size
    radial: bool
    reach: Length  # the distance from the centroid that the splines cover
    knee: Annotated[float, Field(ge=0)]
    bumps: Size  # of the circulation, along each axis
    warps: Size = 0  # the knots along each side of a warp. With warps, a shear also gets the layers of a jet.
    # A t beyond which an untrained amplitude only stretches the cells. Format 2 called it `carry`.
    stretch_from: Length | None = Field(None, validation_alias=AliasChoices("stretch_from", "carry"))
    depth: Annotated[int, Field(ge=2, le=100)] = 2  # the perceptron's hidden layers
    clock: Length | None = None  # With one, the perceptron's time is log(1 + t / clock).
    box: Box | None = None
    opening: bool = False  # whether one more perceptron, before the windows', shapes the start
    collapse: Collapse | None = None
    mirror: Mirror | None = None
    unit: Length = 1.0  # the length by which a coefficient of 1 shifts all the cells, or a radial layer
    leeway: Length | None = None  # how far past -1 and 1 the perceptron sees the jet's width and offset

    @model_validator(mode="before")
    @classmethod
    def _from_format_3(cls, fields: Any) -> Any:
        """There only a collapse could have a mirror, and held it."""
        if not (isinstance(fields, dict) and isinstance(fields.get("collapse"), dict)):
            return fields
        collapse = dict(fields["collapse"])
        return {"mirror": collapse.pop("mirror", None)} | fields | {"collapse": collapse}

    @property
    def lenses(self) -> int:
        return self.box.lenses if self.box else 0

    @property
    def sweeps(self) -> int:
        return self.box.sweeps if self.box else 0

    def extrapolating(self, family: Problem) -> Self:
        """With a `stretch_from` and a `leeway`, if the KRnet can have them. They act only past the trained ranges."""
        is_shaped = any(each.key in JET for each in family.parameters.values())
        has_jet = self.warps and not (self.box or self.collapse) and family.flow and family.flow.kind == "shear"
        return self._stretching(family).model_copy(update={"leeway": LEEWAY} if has_jet and is_shaped else {})

    def _stretching(self, family: Problem) -> Self:
        if (
            self.stretch_from
            or self.dense
            or self.box
            or not (any(each.is_amplitude for each in family.parameters.values()) and family.classical.parallel_flow)
        ):
            return self
        radius = math.sqrt(family.at(family.parameters.typical()).classical.start.variance)
        distance = radius * (WARPED_STRETCH_FROM if self.warps else STRETCH_FROM)
        if self.collapse:
            distance = max(distance, CORED_STRETCH_FROM * family.strongest_amplitude * family.final_time)
        return self.model_copy(update={"stretch_from": distance})

    def time(self, t: Value) -> Value:
        """The time as the perceptron counts it."""
        return s.log(1 + t / self.clock) if self.clock else t

    def between(self, start: float, end: float, share: Any) -> Any:
        """The time that lies a share of the way from `start` to `end`, as the perceptron counts. It takes tensors."""
        if not self.clock:
            return start + (end - start) * share
        return (start + self.clock) * ((end + self.clock) / (start + self.clock)) ** share - self.clock

    def inputs(self, family: Problem) -> Inputs:
        return Inputs(family, self.knee, self.reach, self.collapse, self.mirror, self.leeway)

    def build(self, family: Problem, values: Mapping[str, Value], t: Value, inputs: Value, tabulated: bool) -> KRnet:
        """The KRnet of the family's member at these values. Only dense couplings read the networks' `inputs`."""
        splines = Splines(self.knots, self.reach, tabulated)
        if self.dense:
            prior = Prior(_gaussians(family.at(family.parameters.typical())), {}, t, [0.0] * family.dim)
            return KRnet(prior, list(self._dense(family.dim, inputs)), splines, None)
        member, origin = family.at(values), [0.0] * family.dim
        if self.box:
            layers = list(self.box.layers(family, member, t, self.couplings, self.knots, self.warps))
            winding = BoxCirculation(self.box.spans(member.classical.domain), self.bumps) if self.bumps else None
            return KRnet(FoldedPrior(family, values, t, origin), layers, Splines(self.knots, 1, tabulated), winding)
        prior, centering = (
            Prior(family, values, t, member.classical.start.centroid),
            Centering(member.classical.start.centroid),
        )
        if family.is_radial:
            # A loss on lattices, which goes with a clock, has no points that could shape a far smaller core.
            inner = family.at(family.parameters.typical()).classical.size / 30 if self.clock else 4e-6 * self.reach
            core = Radial(origin, inner, 2 * self.reach, self.knots, mobile=False)
            return KRnet(prior, [centering, core], splines, None)
        centers, dim, flow = [origin, *(part.center for part in prior.parts)], family.dim, member.flow
        cores = [centers[index] for index in _distinct_centers(family)] if self.radial else []
        side = self.mirror.side(member.number(OFFSET)) if self.mirror else None
        if self.collapse:
            outer = self.collapse.layers(member, t, cores, self.knots, self.reach, self.unit)
            layers = [*outer, *self._warps(dim), *self._couplings(dim, []), *self._warps(dim)]
            kind = SplineCirculation if dim == 2 else Circulation
            return KRnet(prior, layers, splines, kind(dim, 0.8 * self.reach, self.bumps), side)
        learned, bumps = [*self._couplings(dim, cores), *self._warps(dim)], (dim, 0.8 * self.reach, self.bumps)
        if self.warps and flow and flow.kind == "shear":
            jet = Jet(flow, t, member.classical.start.centroid, 0.7 * self._span(dim))
            circulation = JetCirculation(*bumps, jet, member.mu, 0.8 * self.reach / self.knee)
            return KRnet(prior, [centering, *self._jet(jet, dim), *learned], splines, circulation, side)
        advection = [Advection(flow, t)] if flow and member.classical.parallel_flow else []
        return KRnet(prior, [*advection, centering, ScaleBias(dim, self.unit), *learned], splines, Circulation(*bumps))

    def _jet(self, jet: Jet, dim: int) -> Iterator[Layer]:
        def strain(point: Point) -> Value:
            return crosswise(jet.strains(point), STRAIN / (dim - 1) ** 0.5, self.reach)

        span = self._span(dim)
        yield MidwayAdvection(jet, self.knots, self.reach)
        yield ScaleBias(dim, self.unit)
        yield SplineCoupling(strain, [0], self.knots, self.reach)
        yield Bend(strain, 0, self.knots, self.reach)
        yield JetFrame(jet, into=True)
        yield Warp(itemgetter(0), list(range(1, dim)), self.warps, span)
        yield Warp(lambda point: crosswise(point[1:], span, span), [0], self.warps, span)
        yield JetFrame(jet, into=False)

    def _warps(self, dim: int) -> list[Layer]:
        pairs = [(0, 1), (1, 0)] if self.warps else []
        return [Warp(itemgetter(given), [moved], self.warps, self._span(dim)) for given, moved in pairs]

    def _span(self, dim: int) -> float:
        """Warps spend their knots where most of the cells are."""
        return self.reach * (0.73 if dim == 2 else 0.9)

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
                inner, knots = (self.reach / 20, 16) if self.warps else (self.reach / 250, 40)
                yield from (Radial(at, inner, 2 * self.reach, knots, mobile=True, unit=self.unit) for at in cores)
        yield from turn(np.eye(dim))

    def _dense(self, dim: int, inputs: Value) -> Iterator[Layer]:
        for active in _stages(dim):
            halves = [list(range(active // 2)), list(range(active // 2, active))]
            for k in range(self.couplings):
                yield from [] if k % 2 else [ScaleBias(dim)]
                yield DenseCoupling(halves[k % 2], halves[1 - k % 2], self.width, inputs)


def far_apart(problem: Problem) -> bool:
    """Whether the start is several separate clusters, for which the paper takes a Gaussian mixture as its prior."""
    gaps = [
        math.dist(a.center, b.center) / (_size(a) + _size(b))
        for a, b in combinations(problem.classical.start.components, 2)
    ]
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
    """Cores may form where the components merge, or around each. Of the centroid and the centres, these differ."""
    member = family.at(family.parameters.spread(np.arange(1, len(family.parameters) + 1) * math.e % 1))
    centers = [(0.0,) * family.dim, *(_centered(part, member) for part in member.classical.start.components)]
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
    return tuple(scale * (x - middle) for x, middle in zip(part.center, problem.classical.start.centroid, strict=True))


def _size(part: Component) -> float:
    return part.radius or 2 * (part.sigma or 0)
