"""The mass in the bins of a box. Unlike the density at a grid's nodes, it cannot miss a core narrower than a bin."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from serving.api.question import Asked, Assessed, Nested, Question
from serving.api.values import Bins, lattice
from serving.transport.answers import Answer
from serving.transport.call import Call
from serving.transport.openapi import with_npy
from serving.transport.route import guarded_router
from surrogate import InputError
from surrogate.derived.batches import for_each
from surrogate.physics.domain import Axis
from surrogate.query import ModelLike, Query

SCOUTS = 1024  # particles that find where the cells crowd
STEPS = 16  # across the cube that would hold all the mass at a scout's density, or across four standard deviations
GROWTH = 0.15  # of a step, with the distance from a scout
MOST_ADDED = 256  # steps along an axis, beyond one for each bin
MOST_PERIODS = 16  # More could not be resolved with those steps.
SLAB = 2**18  # nodes evaluated at a time

router = guarded_router("Cells")


class HistogramRequest(Asked):
    bins: Bins


class HistogramResponse(Assessed):
    mass: Annotated[Nested, Field(description="The mass in each bin, as lists in the shape of the bins.")]


@router.post("/histogram", response_model=HistogramResponse, openapi_extra=with_npy())
async def histogram(call: Call, body: HistogramRequest) -> Answer:
    """Integrate the density over each bin of a box"""
    question, bins = Question.of(call, body, "density"), body.bins
    bins.check(question.model.dim, "bins")
    question.limit(math.prod(bins.shape), "bins")
    for name, axis, low, high in zip("xyz", question.model.problem.axes, bins.lower, bins.upper, strict=False):
        if axis.kind == "periodic" and high - low > MOST_PERIODS * axis.length:
            raise InputError(f"bins: they may span {MOST_PERIODS} periods of the periodic axis {name} at most")

    def compute() -> dict[str, Any]:
        edges = [np.linspace(low, high, n + 1) for low, high, n in zip(bins.lower, bins.upper, bins.shape, strict=True)]
        mass = np.empty((*question.query.shape, *bins.shape), np.float32)

        def fill(model: ModelLike, index: tuple[int, ...], query: Query) -> None:
            mass[index] = integrate(model, query, edges)

        for_each(question.model, question.query, question.model.by_solver("density", question.query), fill)
        return {"mass": mass}

    return await question.answer(compute, 2 * SCOUTS + math.prod(n + 2 + MOST_ADDED for n in bins.shape))


def integrate(model: ModelLike, query: Query, bins: list[np.ndarray]) -> np.ndarray:
    """The mass between these edges along each axis, by the midpoint rule on a mesh that is finer where cells crowd."""
    total = float(model.total(query))
    if not total > 0:
        return np.zeros([len(edges) - 1 for edges in bins])
    scouts = model.draw(SCOUTS, query, seed=0).astype(float)
    crowding = model.evaluate("log_density", scouts, query).astype(float) - math.log(total)
    sides = np.exp(-crowding / model.dim)
    meshes = [
        _refined(axis, edges, x, np.minimum(sides, 4 * x.std()) / STEPS)
        for axis, edges, x in zip(model.problem.axes, bins, scouts.T, strict=True)
    ]
    axes = list(map(_Steps.of, meshes, bins))
    mass = np.zeros([len(edges) - 1 for edges in bins])
    order = np.argsort(mass.shape, kind="stable")  # Summing along the axis with the fewest bins leaves the least.
    for slab in _slabs(axes):
        values = model.evaluate("density", lattice([axis.nodes for axis in slab]), query)
        for index in order:
            values = slab[index].binned(values, index)
        mass[tuple(slice(axis.bins[0], axis.bins[-1] + 1) for axis in slab)] += values
    return mass


class _Steps(NamedTuple):
    """A run of a mesh's steps: the middle of each, its width, and the number of the bin that it lies in."""

    nodes: np.ndarray
    widths: np.ndarray
    bins: np.ndarray

    @classmethod
    def of(cls, mesh: np.ndarray, edges: np.ndarray) -> Self:
        return cls((mesh[1:] + mesh[:-1]) / 2, np.diff(mesh), np.searchsorted(edges[1:-1], mesh[:-1], "right"))

    def binned(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Integrate along an axis of the values, over each bin."""
        last = np.moveaxis(values, axis, -1)
        if self.bins[0] == self.bins[-1]:
            return np.expand_dims(np.einsum("...i,i", last, self.widths), axis)
        starts = np.searchsorted(self.bins, np.arange(self.bins[0], self.bins[-1] + 1))
        return np.moveaxis(np.add.reduceat(last * self.widths, starts, -1), -1, axis)


def _slabs(axes: list[_Steps]) -> Iterator[list[_Steps]]:
    """Cut a mesh across its longest axis, where the slabs can be smallest."""
    shape = [len(axis.nodes) for axis in axes]
    longest = shape.index(max(shape))
    thickness = max(1, SLAB * shape[longest] // math.prod(shape))
    for low in range(0, shape[longest], thickness):
        part = _Steps(*(array[low : low + thickness] for array in axes[longest]))
        yield [*axes[:longest], part, *axes[longest + 1 :]]


def _refined(axis: Axis, edges: np.ndarray, scouts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The edges, any walls, and more wherever the scouts ask for shorter steps. With too many, all lengthen."""
    walls = [wall for wall in axis[:2] if axis.kind == "walls" and edges[0] < wall < edges[-1]]
    width, coarseness = edges[1] - edges[0], 1.0
    steps = np.maximum(steps, np.spacing(abs(scouts), dtype=np.float32))
    while True:
        x, added = edges[0], list[float]()
        while x < edges[-1] and len(added) <= MOST_ADDED:
            step = coarseness * (steps + GROWTH * abs(axis.nearest(x - scouts))).min()
            if step < width:
                added.append(x)
            x += step
        if len(added) <= MOST_ADDED:
            return np.sort(np.concatenate([edges, walls, added[1:]]))
        coarseness *= 1.3
