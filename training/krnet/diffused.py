"""The start of a problem after pure diffusion, on tensors."""

from torch import Tensor

from surrogate import Problem
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.priors.diffused import Prior
from surrogate.krnet.priors.folded import FoldedPrior
from training.krnet.tensors import OnTensors


class DiffusedStart:
    def __init__(self, problem: Problem) -> None:
        scope, names = s.Scope(), list(problem.parameters)
        t, *values = s.split(scope.input("query", 1 + len(names)))
        kind = FoldedPrior if problem.equation.is_boxed else Prior
        prior = kind(problem, dict(zip(names, values, strict=True)), t, [0.0] * problem.dim)
        self.noise_dim = prior.noise_dim
        x = prior.place(s.split(scope.input("noise", self.noise_dim, varying=True)))
        self._draw = OnTensors(Function(scope, {"x": s.join(x), "log_prob": prior.log_prob(x)}))

    def __call__(self, noise: Tensor, query: Tensor) -> list[Tensor]:
        """Cells from standard normal noise, and log p at each."""
        return self._draw(query, noise)
