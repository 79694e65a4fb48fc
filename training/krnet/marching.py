"""A KRnet for all times, made window by window."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import torch
from torch import Tensor, nn

from surrogate import InputError, Problem
from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.design import Design
from training.krnet.functions import Slices, TensorFunctions
from training.krnet.tensors import OnTensors


class Perceptron(nn.Module):
    """The weights of one window, or of the opening."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        is_family = len(architecture.problem.parameters) > 1
        for name, shape in architecture.shapes.items():
            *path, last = name.split(".")
            module: nn.Module = self
            for step in path:
                if not hasattr(module, step):
                    module.add_module(step, nn.Module())
                module = getattr(module, step)
            # Hidden layers start at random and the rest at zero, which makes the KRnet the identity.
            gain = 2 if is_family and "residual" not in name else 1  # A family needs its nonlinearity at once.
            bound = architecture.shapes[".".join([*path, "weight"])][1] ** -0.5 * gain if "hidden" in path else 0.0
            module.register_parameter(last, nn.Parameter(torch.empty(shape).uniform_(-bound, bound)))


class Window(Perceptron):
    """The last window of an architecture. Its coefficients continue from any opening's and the `earlier` windows'."""

    def __init__(
        self, architecture: Architecture, earlier: Sequence["Window"], opening: Perceptron | None = None
    ) -> None:
        super().__init__(architecture)
        self.architecture = architecture
        self.start, self.end = architecture.edges[-2:]
        self.functions = TensorFunctions(architecture)
        # In lists, these are not submodules: their model holds them.
        self.earlier, self._opening = list(earlier), [] if opening is None else [opening]

    def slices(self, query: Tensor) -> Slices:
        """The coefficients for queries (slices, 1 + k), in which the time comes first."""
        return Slices(query, *self._coefficients(query, *self._weights()))

    def values(self, query: Tensor) -> Tensor:
        """The same without their rates, in half the time."""
        return self._values(query, *self._weights())[0]

    def _weights(self) -> list[Tensor]:
        windows = [*self._opening, *self.earlier, self]
        return [
            torch.cat([window.get_parameter(name).flatten() for window in windows]) for name in self.architecture.shapes
        ]

    @cached_property
    def _values(self) -> OnTensors:
        both = self._coefficients.function
        return OnTensors(Function(both.scope, {"value": both.results["value"]}))

    @cached_property
    def _coefficients(self) -> OnTensors:
        scope, count = s.Scope(), self.architecture.perceptrons
        query = self.architecture.query(scope)
        weights = {
            name: scope.input(name, count * math.prod(shape)) for name, shape in self.architecture.shapes.items()
        }
        value = self.architecture.coefficients(query, weights)
        ((rate,),) = calculus.tangents([value], [{query[0]: 1.0}])
        return OnTensors(
            Function(scope, {"value": value, "rate": [0.0] * value.size if s.is_number(rate, 0) else rate})
        )


class Marching(nn.Module):
    """A model in PyTorch. Its `log_density` has gradients with respect to x, t, the parameters and the weights."""

    def __init__(self, problem: Problem, design: Design) -> None:
        super().__init__()
        self.problem, self.design = problem, design
        self._windows, self.opening = nn.ModuleList(), None
        if design.opening:
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(problem.training.seed)
                self.opening = Perceptron(Architecture(problem, design, (0.0, problem.final_time)))

    @property
    def windows(self) -> list[Window]:
        return cast(list[Window], list(self._windows))

    @property
    def edges(self) -> list[float]:
        return [0.0, *(window.end for window in self.windows)]

    @property
    def noise_dim(self) -> int:
        return self.windows[0].architecture.typical.prior.noise_dim

    def window(self, end: float) -> Window:
        """An untrained window from the last to the time `end`. Each of the paper's starts afresh."""
        earlier = [] if self.design.dense else self.windows
        edges = (*(window.start for window in earlier), self.edges[-1], end)
        return Window(Architecture(self.problem, self.design, edges), earlier, self.opening)

    def open(self, end: float) -> Window:
        """Add such a window."""
        self._windows.append(window := self.window(end))
        return window

    def discard(self) -> None:
        """Drop the last window."""
        del self._windows[-1]

    def sample(self, z: Tensor, t: float | Tensor, A: float | Tensor | None = None, **parameters: Any) -> Tensor:
        """Cells (n, d) from standard normal noise (n, noise_dim)."""
        window, query = self._at(z, self.noise_dim, t, parameters | {"A": A})
        return window.functions.sample(z[None], *window.slices(query))[0][0]

    def log_density(self, x: Tensor, t: float | Tensor, A: float | Tensor | None = None, **parameters: Any) -> Tensor:
        """The logarithm of the cell density at the points (n, d)."""
        window, query = self._at(x, self.problem.dim, t, parameters | {"A": A})
        mass = torch.as_tensor(window.architecture.member(query[0].unbind()).mass, dtype=x.dtype)
        return window.functions.log_prob(x[None], *window.slices(query))[0][0, :, 0] + mass.log()

    def _at(self, rows: Tensor, columns: int, t: float | Tensor, given: dict[str, Any]) -> tuple[Window, Tensor]:
        if rows.shape[1:] != (columns,):
            raise InputError(f"expected a tensor of shape (n, {columns}), not {tuple(rows.shape)}", "points")
        given = {"t": t} | given
        plain = {name: value.item() if isinstance(value, Tensor) else value for name, value in given.items()}
        checked = {"t": self.problem.time.check(plain.pop("t"))} | self.problem.parameters.resolve(plain)
        numbers = (given[name] if isinstance(given.get(name), Tensor) else value for name, value in checked.items())
        query = torch.cat([torch.as_tensor(x, dtype=rows.dtype, device=rows.device).reshape(1, 1) for x in numbers], 1)
        return self.windows[bisect_left(self.edges[1:-1], checked["t"])], query
