"""Which layers a problem gets. A design is stored with the weights, so that it outlives changes of the defaults."""

import math
from itertools import combinations
from typing import Self

import torch
from torch import Tensor

from surrogate.problem import Component, Problem
from surrogate.quantity import Record
from training import velocity
from training.flow.advection import Advection
from training.flow.circulation import Circulation
from training.flow.coupling import DenseCoupling, SplineCoupling
from training.flow.krnet import KRnet
from training.flow.layer import Layer
from training.flow.linear import Centering, Rotation, ScaleBias
from training.flow.network import Inputs
from training.flow.prior import Prior
from training.flow.radial import Radial

RADIAL_KNOTS = 40  # for a radial layer among couplings


class Design(Record):
    dense: bool  # the paper's flow
    couplings: int  # in each stage
    width: int
    knots: int
    radial: bool
    reach: float  # the distance from the centroid that the splines cover
    knee: float
    bumps: int  # of the circulation, along each axis

    @classmethod
    def of(cls, problem: Problem, dense: bool, couplings: int, width: int, knots: int, radial: bool) -> Self:
        spread = 2 * problem.mu * problem.final_time
        reach = max(
            math.dist(part.center, problem.centroid)
            + (part.radius or 0)
            + 3.3 * math.sqrt((part.sigma or 0) ** 2 + spread)
            for part in problem.start
        )
        knee = 0 if dense else math.sqrt(8 * problem.variance) / problem.final_time
        bumps = 0 if dense or problem.is_radial else 10 if problem.dim == 2 else 5
        shape = {"couplings": couplings, "width": width, "knots": knots, "bumps": bumps}
        return cls(dense=dense, radial=radial, reach=reach, knee=knee, **shape)

    def build(self, problem: Problem, inputs: Inputs) -> KRnet:
        return self._dense(problem, inputs) if self.dense else self._splined(problem)

    def _splined(self, problem: Problem) -> KRnet:
        dim, flow = problem.dim, problem.flow
        start = [part.model_copy(update={"center": _centered(part, problem)}) for part in problem.start]
        prior = Prior(start, problem.mu, problem.final_time)
        layers: list[Layer] = [Centering(problem.centroid)] if any(problem.centroid) else []
        if problem.is_radial:
            core = Radial([0.0] * dim, 4e-6 * self.reach, 2 * self.reach, self.knots, mobile=False)
            return KRnet(prior, [*layers, core])
        if flow and flow.kind in velocity.PARALLEL:
            layers.insert(0, Advection(flow.kind, flow.wavenumber))
        layers.append(ScaleBias(dim))
        # A core may form around each component, or where they merge.
        centers = dict.fromkeys([(0.0,) * dim, *(part.center for part in start)]) if self.radial else {}
        cores = [Radial(list(at), self.reach / 250, 2 * self.reach, RADIAL_KNOTS, mobile=True) for at in centers]
        axes = torch.eye(dim, dtype=torch.float64)

        def turn(new: Tensor) -> None:
            nonlocal axes
            if not torch.equal(new, axes):
                layers.append(Rotation((new @ axes.T).to(torch.get_default_dtype())))
            axes = new

        stages = [(active, k) for active in _stages(dim) for k in range(math.ceil(self.couplings / active))]
        for position, (active, k) in enumerate(stages):
            turn(_axes(dim, active, k))
            for given in range(active)[::-1][: self.couplings - k * active]:
                layers.append(SplineCoupling(given, [i for i in range(active) if i != given], self.knots, self.reach))
            if cores and position == (len(stages) - 1) // 2:
                turn(_axes(dim, dim, 0))
                layers += cores
        turn(_axes(dim, dim, 0))
        return KRnet(prior, layers, Circulation(dim, 0.8 * self.reach, self.bumps))

    def _dense(self, problem: Problem, inputs: Inputs) -> KRnet:
        gaussians = [Component(shape="gaussian", center=(0.0,) * problem.dim, sigma=1)]
        if far_apart(problem):
            gaussians = [
                Component(
                    shape="gaussian", center=_centered(part, problem, 3 / _size(part)), sigma=1, weight=part.weight
                )
                for part in problem.start
            ]
        layers: list[Layer] = []
        for active in _stages(problem.dim):
            halves = [list(range(active // 2)), list(range(active // 2, active))]
            for k in range(self.couplings):
                layers += [] if k % 2 else [ScaleBias(problem.dim)]
                layers.append(DenseCoupling(halves[k % 2], halves[1 - k % 2], self.width, inputs))
        return KRnet(Prior(gaussians, 0, problem.final_time), layers)


def far_apart(problem: Problem) -> bool:
    """Whether the start is several separate clusters, for which the paper takes a Gaussian mixture as its prior."""
    gaps = [math.dist(a.center, b.center) / (_size(a) + _size(b)) for a, b in combinations(problem.start, 2)]
    return min(gaps, default=0) > 1.25


def _stages(dim: int) -> range:
    """KRnet's staged deactivation: how many coordinates each stage still acts on."""
    return range(dim, 1, -1)


def _axes(dim: int, active: int, k: int) -> Tensor:
    """The k-th set of axes for the first `active` coordinates. Irrational turns keep any number of sets well spread."""
    turns = torch.zeros(dim, dim, dtype=torch.float64)
    for plane, (i, j) in enumerate(combinations(range(active), 2)):
        turns[i, j] = k * (math.sqrt(5 + 8 * plane) - 1) / 2 % 1 * math.pi / 2
    return torch.linalg.matrix_exp(turns - turns.T)


def _centered(part: Component, problem: Problem, scale: float = 1) -> tuple[float, ...]:
    return tuple(scale * (x - middle) for x, middle in zip(part.center, problem.centroid, strict=True))


def _size(part: Component) -> float:
    return part.radius or 2 * (part.sigma or 0)
