"""The SOAP optimiser (Vyas et al., 2024): Adam in the eigenbases of each weight matrix's gradient covariances."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

LARGEST_UPDATE = 3.0  # After a change of basis the second moments are stale, and an unbounded step can diverge.
EAGER, STRIDE = 200, 4  # After so many steps the covariances change slowly, and take in every fourth gradient.


class Soap(torch.optim.Optimizer):
    """`step` only multiplies matrices. `rebase` renews the eigenbases and waits for the device: call it seldom.

    With a `clip`, no gradient is longer than that multiple of the recent ones, and one that is not finite counts as 0.
    """

    def __init__(
        self,
        parameters: Iterable[Tensor],
        lr: float,
        momentum: float = 0.95,
        memory: float = 0.99,
        clip: float | None = None,
    ) -> None:
        super().__init__(parameters, {"lr": lr})
        self.clip = clip
        self.momentum, self.memory, self.slow = momentum, memory, 0.997

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                gradient = parameter.grad.reshape(len(parameter), -1)
                state = self.state[parameter]
                if not state:
                    state.update(_fresh(gradient))
                count = int(state["step"].add_(1))  # kept on the host
                if self.clip:
                    gradient = self._clipped(gradient, state, count)
                if count % (stride := 1 if count < EAGER else STRIDE) == 0:
                    state["left_cov"].addmm_(gradient, gradient.T, beta=self.slow**stride, alpha=stride)
                    state["right_cov"].addmm_(gradient.T, gradient, beta=self.slow**stride, alpha=stride)
                rotated = state["left"].T @ gradient @ state["right"]
                mean = state["mean"].lerp_(rotated, 1 - self.momentum) / (1 - self.momentum**count)
                square = state["square"].lerp_(rotated.square(), 1 - self.memory) / (1 - self.memory**count)
                update = (mean / (square.sqrt() + 1e-20)).clamp(-LARGEST_UPDATE, LARGEST_UPDATE)
                parameter.sub_((state["left"] @ update @ state["right"].T).view_as(parameter), alpha=group["lr"])

    def _clipped(self, gradient: Tensor, state: dict[str, Any], count: int) -> Tensor:
        """The second moments sum to the mean squared length, in any basis."""
        usual = (state["square"].sum() / (1 - self.memory ** max(count - 1, 1))).sqrt()
        length = gradient.norm()
        factor = torch.where(usual > 0, self.clip * usual / length, 1).clamp_max(1)
        return torch.where(length.isfinite(), gradient * factor, 0)

    @torch.no_grad()
    def rebase(self) -> None:
        for state in self.state.values():
            left, right = _eigenvectors(state["left_cov"]), _eigenvectors(state["right_cov"])
            turn_left, turn_right = left.T @ state["left"], state["right"].T @ right
            state["mean"] = turn_left @ state["mean"] @ turn_right
            state["square"] = turn_left.square() @ state["square"] @ turn_right.square()
            state["left"], state["right"] = left, right


def _fresh(gradient: Tensor) -> dict[str, Any]:
    left, right = (torch.eye(size, dtype=gradient.dtype, device=gradient.device) for size in gradient.shape)
    moments = {name: torch.zeros_like(gradient) for name in ("mean", "square")}
    return {
        "step": torch.zeros(()),
        "left": left,
        "right": right,
        "left_cov": 0 * left,
        "right_cov": 0 * right,
        **moments,
    }


def _eigenvectors(covariance: Tensor) -> Tensor:
    scaled = covariance / covariance.diagonal().max().clamp_min(1e-30)
    scaled = scaled + 1e-12 * torch.eye(len(scaled), device=scaled.device)
    with suppress(torch.linalg.LinAlgError):  # In float32, many equal eigenvalues can keep it from converging.
        if (vectors := torch.linalg.eigh(scaled)[1]).isfinite().all():
            return vectors.contiguous()
    return torch.linalg.eigh(scaled.double())[1].to(scaled.dtype).contiguous()
