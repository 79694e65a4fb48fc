"""Symbolic functions on tensors, with gradients: compiled for the CPU, or one PyTorch operation at a time anywhere."""

import logging
from functools import cache
from typing import Any

import torch
from torch import Tensor

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.language.symbols import Symbol
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.threads import share

log = logging.getLogger("training")


class TorchInterpreter(Interpreter):
    xp = torch

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._constants: dict[tuple[Symbol, torch.dtype, torch.device], Tensor] = {}

    def constant(self, node: Symbol, like: Tensor) -> Tensor:
        if (key := (node, like.dtype, like.device)) not in self._constants:
            self._constants[key] = torch.from_numpy(node.array.copy()[None]).to(like.device, like.dtype)
        return self._constants[key]

    def take(self, table: Tensor, index: Tensor) -> Tensor:
        return table.gather(-1, index.long())

    def elementwise(self, op: str, *args: Tensor) -> Tensor:
        """At a tie, PyTorch's own operations would halve the derivative. The language gives it to the first operand."""
        a, b = args[0], args[-1]
        match op:
            case "maximum":
                return torch.where((a < b) | b.isnan(), b, a)
            case "minimum":
                return torch.where((b < a) | b.isnan(), b, a)
            case "abs":
                return torch.where(a < 0, -a, a + 0.0)  # Adding 0 turns -0 into 0.
            case "floor":  # Nothing passes back, where PyTorch's zeros could meet an infinite slope.
                return a.detach().floor()
            case "power":
                return a**b
        return super().elementwise(op, *args)

    def einsum(self, formula: str, a: Tensor, b: Tensor) -> Tensor:
        return torch.einsum(formula, a, b)


class OnTensors:
    """A function's results for tensors of one dtype. A `compiled` one has first derivatives only."""

    def __init__(self, function: Function, compiled: bool = False) -> None:
        self.function, self.compiled, self._interpreter = function, compiled, TorchInterpreter(function)
        self._kernels: dict[tuple[object, ...], tuple[Kernel, Kernel | None]] = {}

    def __call__(self, *tensors: Tensor) -> list[Tensor]:
        compilable = tensors[0].is_cpu and tensors[0].dtype in (torch.float32, torch.float64)
        if self.compiled and compilable and (kernels := self._compile(tensors)):
            return list(_Fused.apply(*kernels, *tensors))
        return self._interpreter(*tensors)

    def _compile(self, tensors: tuple[Tensor, ...]) -> tuple[Kernel, Kernel | None] | None:
        inputs = zip(self.function.inputs, tensors, strict=True)
        names = [name for name, tensor in inputs if tensor.requires_grad and torch.is_grad_enabled()]
        key = dtype, *_ = str(tensors[0].dtype).removeprefix("torch."), *names
        if key not in self._kernels:
            try:
                backward = Kernel(self.function.backward(names), dtype) if names else None
                self._kernels[key] = Kernel(self.function, dtype), backward
            except (ImportError, OSError, RuntimeError) as error:
                self.compiled = False
                warn_uncompiled(str(error))
                return None
        return self._kernels[key]


@cache
def warn_uncompiled(cause: str) -> None:
    log.warning(f"compiling failed, so training goes on without it, more slowly: {cause}")


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, kernel: Kernel, backward: Kernel | None, *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.names, ctx.kernel = kernel.function.inputs, backward
        ctx.save_for_backward(*tensors)
        return tuple(_run(kernel, tensors))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *weights: Tensor) -> tuple[Tensor | None, ...]:
        found = dict(zip(ctx.kernel.function.results, _run(ctx.kernel, (*ctx.saved_tensors, *weights)), strict=True))
        inputs = zip(ctx.names, ctx.saved_tensors, strict=True)
        return None, None, *(found[name].sum_to_size(x.shape) if name in found else None for name, x in inputs)


def _run(kernel: Kernel, tensors: tuple[Tensor, ...]) -> list[Tensor]:
    job, results = kernel.job([tensor.detach().numpy() for tensor in tensors])
    threads = torch.get_num_threads()
    step = max(-(-job.queries // threads), 1)
    share(job.run, [(first, first + step) for first in range(0, job.queries, step)], threads)
    return [torch.from_numpy(result) for result in results]
