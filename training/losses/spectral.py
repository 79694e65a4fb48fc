"""The chemical of any equation, from the model's own density on a fixed mesh, now and at a few earlier times."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from surrogate import Problem
from surrogate.derived import memory
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.solvers.survey import survey
from surrogate.splines import grading, surface
from surrogate.splines.basis import along_axes
from surrogate.splines.grading import Demand, Line
from training.krnet.functions import TensorFunctions
from training.krnet.marching import Window
from training.krnet.tensors import OnTensors

DEVIATIONS = 3.0  # The mesh holds the cells that diffuse so far, beyond one more for a Gaussian's own width.
LONGEST = 4  # A long axis gets up to so many times the `modes` of the shortest.
FINENESS = 1.5  # cells across the radius or sigma of a component of the start
FAINTEST = -60  # Log-densities, in units of the start, stop here, since products that underflow are slow.
TOLERANCE = 1e-3  # of the chemical's start on the mesh


class Spectral(nn.Module):
    """The work on modes is in float64: an open axis spreads their sizes over many decades."""

    nodes: Tensor
    weights: Tensor
    eigenvalues: Tensor
    chemical_nodes: Tensor

    def __init__(self, window: Window, functions: TensorFunctions, modes: int) -> None:
        super().__init__()
        architecture, compiled = window.architecture, functions.compiled
        self._window, self._functions = [window], functions  # in a list, so that its parameters are not ours
        mesh = mesh_for(architecture.problem, window.end, modes)
        cells, bases = [line.cells for line in mesh], [line.chemical for line in mesh]
        self._shape, self._chemical_shape = ([len(basis.nodes) for basis in own] for own in (cells, bases))
        self._keep("nodes", grading.nodes(cells).reshape(1, -1, len(mesh)).astype(np.float32))
        self._volume = architecture.problem.at(architecture.problem.parameters.typical()).classical.size ** len(mesh)
        weights = math.prod(np.ix_(*(basis.weights for basis in cells))) / self._volume
        self._keep("weights", np.ravel(weights).astype(np.float32))
        self._keep("eigenvalues", grading.eigenvalues(bases).reshape(1, -1, 1))
        self._keep("chemical_nodes", grading.nodes(bases).reshape(1, -1, len(mesh)))
        for axis, line in enumerate(mesh):
            self._keep(f"load{axis}", line.load.astype(np.float32))
            self._keep(f"analysis{axis}", line.chemical.analysis)
            self._keep(f"splines{axis}", line.chemical.splines)
            self._keep(f"table{axis}", surface.table(line.chemical, line.chemical.cells)[None])

        scope = s.Scope()
        query = architecture.query(scope)
        equation = architecture.member(query).classical
        self._moments = OnTensors(Function(scope, {"times": memory.times(equation, query[0]), "mass": equation.mass}))
        x = s.split(scope.input("x", len(mesh), varying=True))
        self._start = (
            OnTensors(Function(scope, {"c": s.spread(equation.chemical.start(x), x[0])}), compiled)
            if equation.chemical.signals.start
            else None
        )
        self._modes = OnTensors(memory.function(architecture.problem), compiled)
        self._surface = OnTensors(surface.function(tuple(basis.cells for basis in bases), gradient=True), compiled)
        self._ends = [(line.axis, float(line.chemical.knots[0]), float(line.chemical.knots[-1])) for line in mesh]

    @torch.no_grad()
    def forward(self, query: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """c and its gradient at the points (slices, n, d) of each slice."""
        past, precise = self._past(query), query.double()
        start = torch.zeros_like(self.eigenvalues)
        if self._start:
            values = self._start(precise, self.chemical_nodes)[0].reshape(len(query), *self._chemical_shape)
            start = along_axes(self._each("analysis"), values).flatten(1)[..., None]
        (modes,) = self._modes(precise, self.eigenvalues, past, start)
        coefficients = along_axes(self._each("splines"), modes.reshape(len(query), *self._chemical_shape))
        (found,) = self._surface(self._held(x.double()), coefficients.flatten(1), *self._each("table"))
        return found[..., :1].to(x.dtype), found[..., 1:].to(x.dtype)

    def _past(self, query: Tensor) -> Tensor:
        """The density's modes, (slices, modes, times). Each time's has the exact mass, however sharp it is."""
        times, mass = self._moments(query)
        earlier = torch.cat([times.reshape(-1, 1), query[:, 1:].repeat_interleave(times.shape[1], 0)], 1)
        value = self._window[0].values(earlier)
        (log_prob,) = self._functions.log_prob(self.nodes, earlier, value, value)
        p = (log_prob + math.log(self._volume)).clamp_min(FAINTEST).exp().reshape(*times.shape, -1)
        scale = mass.double() / self._volume / (p @ self.weights).clamp_min(1e-30)
        modes = along_axes(self._each("load"), p.reshape(*times.shape, *self._shape)).flatten(2)
        return (modes * scale[..., None]).transpose(1, 2)

    def _held(self, x: Tensor) -> Tensor:
        """Between the ends of the mesh."""
        columns = [
            (low + (along - low) % axis.length if axis.kind == "periodic" else along).clamp(low, high)
            for along, (axis, low, high) in zip(x.unbind(-1), self._ends, strict=True)
        ]
        return torch.stack(columns, -1)

    def _keep(self, name: str, array: np.ndarray) -> None:
        self.register_buffer(name, torch.tensor(np.ascontiguousarray(array)), persistent=False)

    def _each(self, name: str) -> list[Tensor]:
        return [self.get_buffer(f"{name}{axis}") for axis in range(len(self._shape))]


def mesh_for(family: Problem, t: float, modes: int) -> list[Line]:
    """One that serves every member up to time t, with `modes` cells across the shortest extent of the cells."""
    members, domain = family.corners(), family.equation.domain
    box = _extent(members, t)
    lengths = np.ptp(box, axis=1)
    counts = np.minimum(np.round(modes * lengths / lengths.min()), LONGEST * modes).astype(int).tolist()
    demands = [Demand.even(low, high, count) for (low, high), count in zip(box, counts, strict=True)]
    # The chemical's start takes long to look at, and the extreme members tell enough of it.
    for member in (members[0], members[-1]) if family.classical.chemical.signals.start else members:
        demands = grading.joined(demands, grading.start_demands(member.classical, box, FINENESS, TOLERANCE))
    beyond = max(grading.range_of(member.classical, t, lengths.max() / 2) for member in members)
    return [
        grading.graded_line(axis, low, high, demand, beyond, most=2 * count)
        for axis, (low, high), demand, count in zip(domain, box, demands, counts, strict=True)
    ]


def _extent(members: list[Problem], t: float) -> np.ndarray:
    """The part (dim, 2) of the domain that cells reach. The search ends once they fill a box."""
    domain = members[0].equation.domain
    low, high = np.full(len(domain), math.inf), np.full(len(domain), -math.inf)
    for member in members:
        own = survey(member, t, DEVIATIONS).box
        low, high = np.minimum(low, own[0]), np.maximum(high, own[1])
        spans = [grading.span(*each) for each in zip(domain, low, high, strict=True)]
        if spans == [axis[:2] for axis in domain]:
            break
    return np.array(spans)
