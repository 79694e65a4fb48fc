"""One part's network in PyTorch, and its loss. `PartDesign.coefficients` is the same network in the kernel language."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.taught.design import LEADING, PartDesign
from surrogate.krnet.taught.form import Form
from training.krnet.tensors import OnTensors
from training.teaching.lessons import NODES

SMALL = 0.01  # Below this an error counts by its square, and above by its size.
SLOPES, FLAT = 0.02, 0.3  # the weight of the relative error of a field's slopes, and the least slope that counts
GUIDANCE = 3.0  # the weight with which a zoom is first led to even out the points of a lesson


class Examples(NamedTuple):
    """A row for each time of each run."""

    inputs: Tensor
    gains: Tensor  # the logarithm of what the amount needs
    rows: Tensor  # the core of a table, or points along a single axis

    def at(self, chosen: Tensor | slice) -> "Examples":
        return Examples(*(each[chosen] for each in self))


class Pupil(nn.Module, ABC):
    """Its parameters have the names of the weights."""

    def __init__(self, design: PartDesign, inputs: int, is_field: bool, generator: torch.Generator) -> None:
        super().__init__()
        self.design, self.is_field = design, is_field
        self.layers = nn.ParameterDict()
        for name, shape in design.shapes(inputs).items():
            spread = {"first": 1.2, "settings": 0.0, "modes": 0.01}.get(name, 1.0) / math.sqrt(shape[0])
            self.layers[name] = nn.Parameter(spread * torch.randn(shape, generator=generator))

    def weights(self) -> dict[str, np.ndarray]:
        return {name: layer.detach().cpu().numpy().copy() for name, layer in self.layers.items()}

    def prepare(self, examples: Examples) -> Examples:
        """Before a round. It gives the examples in the form that `losses` takes."""
        return examples

    @abstractmethod
    def losses(self, examples: Examples, guidance: float) -> Tensor:
        """One for each prepared example."""

    @abstractmethod
    def errors(self, examples: Examples) -> Tensor:
        """Roughly those that validation would find."""

    def _layer(self, name: str, x: Tensor) -> Tensor:
        return torch.addmm(self.layers[name][-1], x, self.layers[name][:-1])

    def _answers(self, examples: Examples) -> tuple[Tensor, Tensor, Tensor]:
        """The settings, the error of the gain among them, and the coefficients of the basis."""
        hidden = nn.functional.silu(self._layer("first", examples.inputs))
        for k in range(1, self.design.depth):
            hidden = nn.functional.silu(self._layer(f"hidden{k}", hidden))
        settings = self._layer("settings", hidden)
        return settings, (settings[:, 0] - examples.gains) * (not self.design.is_constant), self._layer("modes", hidden)


class Standing(Pupil):
    """For a table of several axes. Its basis is the leading singular vectors of the lessons, so it needs no points."""

    def __init__(
        self, design: PartDesign, inputs: int, is_field: bool, generator: torch.Generator, factors: Iterable[np.ndarray]
    ) -> None:
        super().__init__(design, inputs, is_field, generator)
        self._unit = design.knots ** (design.dim / 2) if is_field else 1.0  # a usual table's length
        self.layers["basis"].requires_grad_(False).zero_()
        for axis, factor in enumerate(factors):
            self.layers[f"axis{axis}"].requires_grad_(False).copy_(torch.from_numpy(factor.copy()))

    @torch.no_grad()
    def prepare(self, examples: Examples) -> Examples:
        """The basis is renewed, and the last layer turned so that it gives the same tables."""
        basis, modes, mean = self.layers["basis"], self.layers["modes"], examples.rows.mean(0)
        vectors = _leading(examples.rows - mean, self.design.modes)
        vectors = nn.functional.pad(vectors, (0, self.design.modes - vectors.shape[1]))
        if basis.any():
            modes.copy_(modes @ (basis[:-1] @ vectors / self._unit))
            modes[-1] += (basis[-1] - mean) @ vectors / self._unit
        basis.copy_(torch.vstack([self._unit * vectors.T, mean]))
        basis[LEADING:-1] = torch.from_numpy(s.shortened(basis[LEADING:-1].cpu().numpy()))
        return examples._replace(rows=(examples.rows @ vectors - mean @ vectors) / self._unit)

    def losses(self, examples: Examples, guidance: float) -> Tensor:
        _, gain, modes = self._answers(examples)
        return _robust((modes - examples.rows).square().sum(1) + (gain / 2).square(), SMALL / 50)

    def errors(self, examples: Examples) -> Tensor:
        _, gain, modes = self._answers(examples)
        return (0.7 * (self._layer("basis", modes) - examples.rows).norm(dim=1) / self._unit).hypot(gain / 2)


class Travelling(Pupil):
    """For a single axis. Its basis is learnt with all else."""

    def __init__(
        self, design: PartDesign, inputs: int, is_field: bool, generator: torch.Generator, compiled: bool
    ) -> None:
        super().__init__(design, inputs, is_field, generator)
        self._form = OnTensors(_function(design, is_field), compiled)
        with torch.no_grad():
            _, centres, widths = self.layers["settings"][-1, 1:].view(3, -1)
            self.layers["settings"][-1, 1 : 1 + design.lenses] = -1.5
            centres.copy_((torch.arange(design.lenses) + 0.5) / design.lenses)
            widths.fill_(-2)
            orders, places = torch.arange(design.modes + 1.0)[:, None], torch.linspace(0, math.pi, design.knots)
            self.layers["basis"].copy_(torch.cos(orders * places) / (1 + orders / 4))[-1].zero_()

    def losses(self, examples: Examples, guidance: float) -> Tensor:
        gain, misses, strays = self._misses(examples)
        shape = (examples.rows[..., 3] * _robust(misses.square(), SMALL)).sum(1)
        if self.is_field:
            shape = shape + SLOPES * _robust(_slope_errors(examples.rows, misses).square(), SMALL)
        return shape + _robust(gain.square(), SMALL) + GUIDANCE * guidance * strays.square().mean(1)

    def errors(self, examples: Examples) -> Tensor:
        gain, misses, _ = self._misses(examples)
        return (examples.rows[..., 3] * (misses + gain[:, None]).abs().clamp_max(2)).sum(1) / 2

    def _misses(self, examples: Examples) -> tuple[Tensor, Tensor, Tensor]:
        """Those of the gain, of the form at each point, and of the zoom there."""
        settings, gain, modes = self._answers(examples)
        (found,) = self._form(examples.rows[..., :1].contiguous(), settings, self._layer("basis", modes))
        return gain, found[..., 0] - examples.rows[..., 2], found[..., 1] - examples.rows[..., 1]


def _function(design: PartDesign, is_field: bool) -> Function:
    scope = s.Scope()
    shares = [scope.input("shares", varying=True)]
    form = Form(design, scope.input("settings", 1 + 3 * design.lenses), scope.input("table", design.knots))
    value = form.bent_level(shares) if is_field else form.log_prob(shares)
    return Function(scope, {"found": s.join([value, *form.zoomed(shares)])})


def _slope_errors(rows: Tensor, misses: Tensor) -> Tensor:
    """Cells feel a field's slopes, which at first may be far smaller than its level."""
    places, _, wanted, weights = rows.unbind(-1)
    weights = weights[:, 1:] / places.diff().clamp_min(1 / NODES)
    return (weights * misses.diff().abs()).sum(1) / ((weights * wanted.diff().abs()).sum(1) + FLAT)


def _leading(rows: Tensor, count: int) -> Tensor:
    """The leading right singular vectors as columns, by subspace iteration from some of the rows themselves."""
    vectors = rows[:: max(len(rows) // (2 * count), 1)].T
    for _ in range(4):
        vectors = torch.linalg.qr(rows.T @ torch.linalg.qr(rows @ vectors)[0])[0]
    return vectors @ torch.linalg.svd((rows @ vectors).double(), full_matrices=False)[2][:count].T.float()


def _robust(squares: Tensor, knee: float) -> Tensor:
    return (squares + knee**2).sqrt() - knee
