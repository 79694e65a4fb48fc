"""The processes that share each step, with their devices: those that `train` starts, or those of `torchrun`."""

import gc
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed, nn

from surrogate import InputError, checks
from surrogate.threads import cores

T = TypeVar("T")

# NCCL ends a wait after 10 minutes, and gloo after 30, but the first rank may run the solver for hours. This is about
# the most milliseconds that fit 32 bits. A rank that dies closes its sockets, which ends gloo's wait at once.
PATIENCE = timedelta(days=24)
LOOPBACK = {"darwin": "lo0", "win32": "Loopback Pseudo-Interface 1"}.get(sys.platform, "lo")


@dataclass(frozen=True)
class Ranks:
    device: torch.device
    rank: int = 0
    count: int = 1
    patient: distributed.ProcessGroup | None = None  # on the CPU, for the waits that may be long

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

    def wait(self) -> None:
        """For all the ranks to get here."""
        if self.count > 1:
            distributed.barrier(group=self.patient)

    def agree(self, value: T) -> T:
        """The first rank's value, on all of them, however long it takes to come."""
        values = [value]
        if self.count > 1:
            distributed.broadcast_object_list(values, group=self.patient)
        return values[0]


def started() -> int:
    """How many ranks `torchrun` has started."""
    return int(os.environ.get("WORLD_SIZE", 1))


@contextmanager
def join(device: str, count: int, work: Callable[[Ranks], object]) -> Iterator[Ranks]:
    """Be the first of `count` ranks, and start the others on their `work`. Under `torchrun`, be one of its ranks.

    Ours meet in a private file, since PyTorch's own meeting place listens on every interface, and talk over loopback.
    """
    cuda = _uses_cuda(device, count)
    with ExitStack() as stack:
        if count == 1:
            yield stack.enter_context(_member(cuda, int(os.environ.get("LOCAL_RANK", 0)), started()))
            return
        meeting = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "meeting")
        stack.enter_context(_environment(GLOO_SOCKET_IFNAME=LOOPBACK, NCCL_SOCKET_IFNAME=LOOPBACK))
        others = torch.multiprocessing.spawn(_follow, (cuda, count, meeting, work), count - 1, join=False, daemon=True)
        for process in others.processes:
            stack.callback(process.join)
            stack.callback(process.kill)  # They write nothing, and the first rank needs them until it is done.
        store = distributed.FileStore(meeting, count)
        while store.add("arrived", 0) < count - 1:
            others.join(timeout=0.1)  # It raises the error of one that could not start.
        yield stack.enter_context(_member(cuda, 0, count, store))


def _uses_cuda(device: str, count: int) -> bool:
    checks.choice(device, "device", checks.DEVICES)
    devices = 0 if device == "cpu" else torch.cuda.device_count() if torch.cuda.is_available() else 0
    if device == "cuda" and not devices:
        raise InputError(f"device = 'cuda', but PyTorch {torch.__version__} finds no CUDA device here", "device")
    if count > 1 and started() > 1:
        raise InputError("ranks: torchrun has started them already, so leave it out", "ranks")
    if count > (devices or cores()):
        limit = f"{devices} CUDA devices" if devices else f"{cores()} cores"
        raise InputError(f"ranks: {count} is more than the {limit} here", "ranks")
    return devices > 0


def _follow(index: int, cuda: bool, count: int, meeting: str, work: Callable[[Ranks], object]) -> None:
    store = distributed.FileStore(meeting, count)
    store.add("arrived", 1)
    with _member(cuda, 1 + index, count, store) as ranks:
        work(ranks)


@contextmanager
def _member(cuda: bool, local_rank: int, count: int, store: distributed.Store | None = None) -> Iterator[Ranks]:
    """Without a `store`, the environment says where to meet."""
    device = torch.device("cuda", local_rank) if cuda else torch.device("cpu")
    if cuda:
        torch.cuda.set_device(device)
    with ExitStack() as stack:
        # PyTorch counts the machine's cores, and knows neither a container's limit nor the other ranks.
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        neighbours = int(os.environ.get("LOCAL_WORLD_SIZE", count))
        torch.set_num_threads(min(torch.get_num_threads(), max(cores() // neighbours, 1)))
        if count == 1:
            yield Ranks(device)
            return
        place: dict[str, Any] = {} if store is None else {"store": store, "rank": local_rank, "world_size": count}
        distributed.init_process_group("nccl" if cuda else "gloo", **place)
        stack.callback(distributed.destroy_process_group)
        stack.callback(gc.collect)  # A wrapper that outlived the group would keep its threads until exit, and abort.
        yield Ranks(device, distributed.get_rank(), count, distributed.new_group(backend="gloo", timeout=PATIENCE))


@contextmanager
def _environment(**variables: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
