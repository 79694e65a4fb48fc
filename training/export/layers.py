"""The layers in ONNX. Points are a list of rows, one (1, n) tensor for each coordinate."""

from collections.abc import Iterator
from functools import singledispatchmethod
from operator import attrgetter

import numpy as np
import torch
from torch import Tensor

from training.export.query import Query
from training.export.symbols import Symbol, integers, norm_squared
from training.flow import spline
from training.flow.advection import Advection
from training.flow.coupling import ALPHA, Coupling, DenseCoupling, SplineCoupling
from training.flow.layer import Layer
from training.flow.linear import Centering, Rotation, ScaleBias
from training.flow.radial import LOG_SLOPE_LIMIT, NEWTON_STEPS, Radial

CELLS = 512  # straight pieces that stand in for each spline of a coupling


class Passage:
    """Points passing through the flow: towards the prior if `inverse`, and else away from it.

    Both directions read the same tables, so the two graphs are exact inverses whatever the tables' error.
    """

    def __init__(self, query: Query, rows: list[Symbol], inverse: bool) -> None:
        self.query, self.graph, self.rows, self.inverse = query, query.graph, list(rows), inverse
        self._factors: list[Symbol] = []  # Logarithms are slow, so factors of the determinant share them.
        self._logs: list[Symbol] = []
        flow = query.model.windows[0].flow
        self._index = {layer: index for index, layer in enumerate(flow.layers)}
        self._offset = dict(zip(flow.layers, np.cumsum([0, *flow.sizes]).tolist(), strict=False))
        self._tables = dict(self._tabulate([layer for layer in flow.layers if isinstance(layer, SplineCoupling)]))
        for layer in flow.layers if inverse else flow.layers[::-1]:
            self.apply(layer)

    def logdet(self) -> Symbol:
        products = [self._factors[k : k + 32] for k in range(0, len(self._factors), 32)]  # 32 cannot overflow
        logs = list(self._logs)
        for product, *others in products:
            for factor in others:
                product = product * factor
            logs.append(product.op("Log"))
        return sum(logs[1:], logs[0])

    @singledispatchmethod
    def apply(self, layer: Layer) -> None:
        raise NotImplementedError(type(layer))

    @apply.register
    def _centering(self, layer: Centering) -> None:
        origin = layer.origin.flatten().tolist()
        self.rows = [row - x if self.inverse else row + x for row, x in zip(self.rows, origin, strict=True)]

    @apply.register
    def _rotation(self, layer: Rotation) -> None:
        matrix = (layer.matrix if self.inverse else layer.matrix.T).tolist()
        terms = [[row * entry for row, entry in zip(self.rows, line, strict=True) if entry] for line in matrix]
        self.rows = [sum(others, first) for first, *others in terms]

    @apply.register
    def _scale_bias(self, layer: ScaleBias) -> None:
        s, b = self._own(layer).split(2, axis=1)
        dim = len(self.rows)
        for axis, (scale, shift) in enumerate(zip(s.op("Exp").split(dim, 1), b.split(dim, 1), strict=True)):
            self._affine(axis, scale, shift)
        self._logs.append(s.op("ReduceSum"))

    @apply.register
    def _advection(self, layer: Advection) -> None:
        if layer.kind == "shear":
            speed = (norm_squared(self.rows[1:]) * -1).op("Exp")
        else:
            speed = (self.rows[1] * layer.wavenumber).op("Sin")
        shift = speed * (self.query.A * self.query.t)
        self.rows[0] = self.rows[0] - shift if self.inverse else self.rows[0] + shift

    @apply.register
    def _spline_coupling(self, layer: SplineCoupling) -> None:
        y = self.rows[layer.given[0]].clip(-layer.reach, layer.reach)
        index = (y * (CELLS / 2 / layer.reach) + CELLS / 2).index()
        self._couple(layer, [intercept.at(index) + slope.at(index) * y for intercept, slope in self._tables[layer]])

    @apply.register
    def _dense_coupling(self, layer: DenseCoupling) -> None:
        def weight(name: str) -> Symbol:
            get = attrgetter(name)
            stack = self.query.current(lambda window: get(window.flow.layers[self._index[layer]]))
            return stack.op("Squeeze", integers([0]))

        def bias(name: str) -> Symbol:
            return weight(name).reshape(-1, 1)

        given, moved = len(layer.given), len(layer.moved)
        when = self.query.inputs(self.query.tau(self.query.current)).reshape(-1, 1)
        first = weight("hidden.first.weight")
        y = self.graph.op("Concat", *(self.rows[i] for i in layer.given), axis=0)
        hidden = first.part(0, given) @ y + (first.part(given, given + 2) @ when + bias("hidden.first.bias"))
        hidden = weight("hidden.second.weight") @ hidden.swish() + bias("hidden.second.bias")
        s, b = (weight("output.weight") @ hidden.swish() + bias("output.bias")).op("Tanh").split(2)
        self._couple(layer, (ALPHA * s + 1).split(moved) + (bias("log_beta").op("Exp") * b).split(moved))

    @apply.register
    def _radial(self, layer: Radial) -> None:
        own, dim = self._own(layer), len(self.rows)
        slopes = ((own.part(0, layer.slopes) / LOG_SLOPE_LIMIT).op("Tanh") * LOG_SLOPE_LIMIT).op("Exp")
        top = own.part(layer.slopes, layer.slopes + 1) + layer.high
        rises = self.graph.op("Concat", np.ones((1, 2)), slopes, np.ones((1, 2)), axis=1) * layer.step
        unit = spline.polynomials_from_rises(torch.eye(layer.slopes + 4, dtype=torch.float64), torch.zeros(()))
        cells = (rises @ unit.transpose(0, 1).flatten(1).numpy()).split(4, axis=1)
        cells[0] = cells[0] + top
        center = layer.center.flatten().tolist()
        if layer.mobile:
            center = (own.part(layer.slopes + 1, layer.size) + center).split(dim, axis=1)
        y = [row - middle for row, middle in zip(self.rows, center, strict=True)]
        level = norm_squared(y).clip(1e-30, 1e30).op("Log") * 0.5
        if self.inverse:
            level = level.clip(layer.low, layer.high)
            position = (level - layer.low) * (1 / layer.step)
            cell = position.op("Floor").clip(0, layer.cells - 1)
            index = cell.index()
            G, slope = _cubic([table.at(index) for table in cells], position - cell)
            gain = G - level
            self._logs.append(dim * gain + (slope * (1 / layer.step)).op("Log"))
        else:
            level = level.op("Max", cells[0].part(0, 1)).op("Min", top)
            gain = _invert(cells, layer.cells, level) * layer.step + layer.low - level
        stretch = gain.op("Exp")
        self.rows = [row * stretch + middle for row, middle in zip(y, center, strict=True)]

    def _own(self, layer: Layer) -> Symbol:
        return self.query.coefficients.part(self._offset[layer], self._offset[layer] + layer.size)

    def _couple(self, layer: Coupling, functions: list[Symbol]) -> None:
        """Apply the scales and then the shifts in `functions`, one of each for every moved coordinate."""
        for axis, scale, shift in zip(layer.moved, functions, functions[len(layer.moved) :], strict=False):
            self._affine(axis, scale, shift)
            self._factors.append(scale)

    def _affine(self, axis: int, scale: Symbol, shift: Symbol) -> None:
        row = self.rows[axis]
        self.rows[axis] = row * scale + shift if self.inverse else (row - shift) / scale

    def _tabulate(self, couplings: list[SplineCoupling]) -> Iterator[tuple[Layer, list[tuple[Symbol, Symbol]]]]:
        """The intercept and slope of every straight piece of every coupling's splines, from two matrix products."""
        if not couplings:
            return
        knots, reach = couplings[0].cells + 3, couplings[0].reach
        columns = np.concatenate([self._offset[layer] + np.arange(layer.size) for layer in couplings])
        scales = np.concatenate([np.repeat([[True], [False]], len(layer.moved), 0) for layer in couplings])
        values = self.query.coefficients.op("GatherElements", integers(columns[None]), axis=1).reshape(-1, knots)
        bounded = values.op("Tanh") * np.where(scales, ALPHA, reach)
        intercepts, slopes = _pieces(knots, reach)
        intercept_rows = (bounded @ intercepts.numpy() + scales.astype(float)).split(len(scales))
        tables = zip(intercept_rows, (bounded @ slopes.numpy()).split(len(scales)), strict=True)
        for layer in couplings:
            yield layer, [next(tables) for _ in range(2 * len(layer.moved))]


def _pieces(knots: int, reach: float) -> tuple[Tensor, Tensor]:
    """The matrices (knots, CELLS + 1) from a spline's knots to its pieces. The last piece serves y = reach alone."""
    shares = torch.arange(CELLS + 2, dtype=torch.float64) / CELLS
    cells = spline.polynomials(torch.eye(knots, dtype=torch.float64))
    values, _ = spline.cubic(*spline.locate(cells, (shares * (knots - 3)).expand(knots, -1)))
    y = reach * (2 * shares - 1)
    slopes = values.diff() / y.diff()
    return values[:, :-1] - slopes * y[:-1], slopes


def _cubic(c: list[Symbol], u: Symbol) -> tuple[Symbol, Symbol]:
    """Value and slope, by Horner's rule."""
    lead = c[3] * u
    quadratic = lead + c[2]
    linear = quadratic * u + c[1]
    return linear * u + c[0], (lead + quadratic) * u + linear


def _invert(cells: list[Symbol], count: int, level: Symbol) -> Symbol:
    """The position at which an increasing spline reaches `level`: bisection for the cell, then Newton's method."""
    rounds = (count - 1).bit_length()
    starts = level.graph.op("Concat", cells[0], np.full((1, 2**rounds - count + 1), 1e30), axis=1)
    cell = level * 0
    for stride in (2**k for k in reversed(range(rounds))):
        cell = cell + starts.at((cell + stride).index()).op("LessOrEqual", level).op("Cast", to=1) * stride
    index = cell.index()
    c = [table.at(index) for table in cells]
    c[0] = c[0] - level
    u = (c[0] * -1 / (c[1] + c[2] + c[3])).clip(0, 1)
    for _ in range(NEWTON_STEPS):
        miss, slope = _cubic(c, u)
        u = (u - miss / slope).clip(0, 1)
    return cell + u
