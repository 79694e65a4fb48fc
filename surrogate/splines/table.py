"""The chemical on a mesh, to be read at points."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from surrogate.errors import InputError
from surrogate.kernel.forks import preparing
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.physics.classical import Classical
from surrogate.splines import grading, surface
from surrogate.splines.basis import DEGREE, along_axes
from surrogate.splines.grading import Line

TRUSTED = 0.01  # Where the chemical reaches the ends of an open axis, it is right within this share of them.
SQUARE = 1.0787  # the conformal radius of a square, over half its side


class ChemicalTable:
    """c, from its modes on a mesh."""

    def __init__(self, equation: Classical, mesh: Sequence[Line], modes: np.ndarray) -> None:
        bases, self._mesh = [line.chemical for line in mesh], mesh
        # The sizes are rounded up, so that few kernels are ever compiled.
        self._cells = tuple(max(64, 1 << (basis.cells - 1).bit_length()) for basis in bases)
        coefficients = along_axes([basis.splines for basis in bases], modes) - level(equation, mesh)
        padding = [(0, cells + DEGREE - size) for cells, size in zip(self._cells, coefficients.shape, strict=True)]
        self._tables = [np.pad(coefficients, padding).ravel(), *map(surface.table, bases, self._cells)]
        chemical = equation.chemical
        self._vanishes = bool(chemical.screening or chemical.epsilon) and not chemical.signals.start
        self._trusted = grading.SCANNED / grading.FAR if chemical.signals.start else TRUSTED

    def __call__(self, points: np.ndarray, gradient: bool) -> np.ndarray:
        """c, or else its gradient, as columns, at points (n, dim) inside the walls."""
        x, near = np.array(points, np.float64), np.ones((len(points), 1), bool)
        for index, (along, line) in enumerate(zip(x.T, self._mesh, strict=True)):
            first, last = line.chemical.knots[[0, -1]]
            if line.axis.kind == "periodic":
                along[:] = line.unwrapped(along)
            elif line.axis.kind == "open":
                self._check(along, index, first, last)
                near[:, 0] &= (first < along) & (along < last)
                along.clip(first, last, out=along)
        (values,) = _surface(self._cells, gradient)(x, *self._tables)
        return values[:, gradient:] * near

    def _check(self, along: np.ndarray, index: int, first: float, last: float) -> None:
        middle, reach = (first + last) / 2, self._trusted * (last - first) / 2
        if not self._vanishes and (np.abs(along - middle) > reach).any():
            bounds = f"{middle - reach:.4g} <= {'xyz'[index]} <= {middle + reach:.4g}"
            raise InputError(f"points: this chemical does not fade with distance, and is known for {bounds}", "points")


def level(equation: Classical, mesh: Sequence[Line]) -> float:
    """What ends that hold c at 0 add to the convolution with -|x| / 2 along one open axis, or -log(r) / 2 pi in two."""
    halves = [float(np.ptp(line.chemical.knots)) / 2 for line in mesh if line.axis.kind == "open"]
    if equation.chemical.screening or equation.chemical.epsilon or len(halves) not in (1, 2):
        return 0.0
    section = math.prod(axis.length for axis in equation.domain if axis.kind != "open")
    potential = halves[0] / 2 if len(halves) == 1 else math.log(SQUARE * halves[0]) / (2 * math.pi)
    return equation.chemical.secretion * equation.mass / section * potential


def _surface(cells: tuple[int, ...], gradient: bool) -> Callable[..., list[np.ndarray]]:
    with preparing:
        return _runnable(surface.function(cells, gradient))


@cache
def _runnable(function: Function) -> Callable[..., list[np.ndarray]]:
    try:
        return Kernel(function, "float64")
    except (ImportError, OSError, RuntimeError):  # Nothing can be compiled here.
        return Interpreter(function)
