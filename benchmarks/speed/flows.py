"""Against other normalising flows, on one thread. Their weights are random, which does not change their speed."""

import io
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor, nn

import surrogate
from benchmarks.speed.timing import Row, faster, race
from surrogate.engines.noise import normal_rows
from surrogate.engines.runtime import Graph

N = 10**6
CHUNKS = (256, 1024, 4096, 16_384, 65_536, 262_144)


class PlainKRnet(nn.Module):
    """The paper's 8 x (48, 48) KRnet as one would write it for `torch.onnx.export`."""

    def __init__(self, sampling: bool) -> None:
        super().__init__()
        self.sampling = sampling
        self.networks = nn.ModuleList(
            nn.Sequential(nn.Linear(3, 48), nn.SiLU(), nn.Linear(48, 48), nn.SiLU(), nn.Linear(48, 2), nn.Tanh())
            for _ in range(8)
        )
        self.beta = nn.Parameter(torch.rand(8))

    def forward(self, rows: Tensor, t: Tensor, A: Tensor) -> Tensor:
        when = torch.cat([t, 5 * A.log10()]).expand(rows.shape[0], 2)
        given, moved, logdet = rows[:, :1], rows[:, 1:], 0.0
        for k, network in enumerate(self.networks):
            s, b = network(torch.cat([given, when], 1)).split(1, 1)
            scale, shift = 1 + 0.6 * s, self.beta[k] * b
            given, moved = (moved - shift) / scale if self.sampling else moved * scale + shift, given
            logdet = logdet + scale.log()
        if self.sampling:
            return torch.cat([given, moved], 1)
        return (logdet - (given * given + moved * moved) / 2 - math.log(2 * math.pi))[:, 0]


def plain(sampling: bool, device: str, x: np.ndarray) -> tuple[Callable[[], object], int]:
    """A call that takes the plain export through N rows at its best chunk size, and that size."""
    example, file = (torch.zeros(4, 2), torch.ones(1), torch.ones(1)), io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        options = {"input_names": ["rows", "t", "A"], "dynamic_axes": {"rows": {0: "n"}}, "opset_version": 18}
        torch.onnx.export(PlainKRnet(sampling), example, file, dynamo=False, **options)
    graph, query = Graph(file.getvalue(), device), {"t": np.float32([0.02]), "A": np.float32([100])}

    def run(chunk: int, n: int = N) -> np.ndarray:
        rows = normal_rows(0, 0, n, 2) if sampling else x[:n]
        return np.concatenate([graph(rows[low : low + chunk], query) for low in range(0, n, chunk)])

    seconds = race(*(lambda chunk=chunk: run(chunk, CHUNKS[-1]) for chunk in CHUNKS), rounds=2)
    best = CHUNKS[int(np.argmin(seconds))]
    return lambda: run(best), best


@torch.no_grad()
def rows() -> Iterator[Row]:
    import zuko

    torch.set_num_threads(1)
    short, long = (surrogate.load(name, threads=1) for name in ("shear", "shear-long"))
    x, late = short.sample(N, 0.02, 100, seed=0), long.sample(N, 0.09, 100, seed=0)
    flow = zuko.flows.NICE(2, 2, transforms=8, hidden_features=(48, 48), activation=nn.SiLU).to(short.device)
    other = flow(torch.tensor([0.02, 10.0], device=short.device))
    chunks = torch.tensor(x).split(4096 if short.device == "cpu" else CHUNKS[-1])
    calls = {
        "log_density": [
            lambda: short.log_density(x, 0.02, 100),
            lambda: long.log_density(late, 0.09, 100),
            lambda: [other.log_prob(chunk.to(short.device)).cpu() for chunk in chunks],
        ],
        "sample": [
            lambda: short.sample(N, 0.02, 100, seed=0),
            lambda: long.sample(N, 0.09, 100, seed=0),
            lambda: [other.sample((len(chunk),)).cpu() for chunk in chunks],
        ],
    }
    for work, own in calls.items():
        peer, chunk = plain(work == "sample", short.device, x)
        first, second, in_zuko, theirs = race(*own, peer, rounds=3)
        yield faster(f"`shear` `{work}`, 10^6 points", first, theirs, f"plain export, chunks of {chunk:,}")
        yield faster(f"`shear-long` `{work}` at t = 0.09", second, theirs, "the same")
        yield faster(f"`shear` `{work}`, 10^6 points", first, in_zuko, "zuko, 8 x (48, 48) couplings")
