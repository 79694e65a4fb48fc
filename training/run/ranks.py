"""The device of this process, and its place among those that `torchrun` started."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor, distributed, nn

from surrogate import InputError, checks

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    device: torch.device
    rank: int = 0
    count: int = 1

    @property
    def writes(self) -> bool:
        return self.rank == 0

    def wrap(self, module: nn.Module) -> nn.Module:
        """The module, with its gradients averaged over the ranks."""
        return nn.parallel.DistributedDataParallel(module) if self.count > 1 else module

    def mean(self, value: Tensor) -> float:
        if self.count > 1:
            distributed.all_reduce(value)
        return value.item() / self.count

    def agree(self, value: T) -> T:
        """The first rank's value, on all of them."""
        values = [value]
        if self.count > 1:
            distributed.broadcast_object_list(values)
        return values[0]


@contextmanager
def join(device: str) -> Iterator[Ranks]:
    """Pick the device, and join the other ranks if there are any."""
    checks.choice(device, "device", checks.DEVICES)
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError(f"device = 'cuda', but PyTorch {torch.__version__} finds no CUDA device here", "device")
    cuda = device != "cpu" and torch.cuda.is_available()
    chosen = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0))) if cuda else torch.device("cpu")
    if cuda:
        torch.cuda.set_device(chosen)
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield Ranks(chosen)
        return
    distributed.init_process_group("nccl" if cuda else "gloo")
    try:
        yield Ranks(chosen, distributed.get_rank(), distributed.get_world_size())
    finally:
        gc.collect()  # A wrapper that outlived the group would keep its threads until exit, where they may abort.
        distributed.destroy_process_group()
