"""How fast `surrogate ensemble` writes, against sampling in process, and how much memory it takes.

Usage: python -m benchmarks.ensemble [-m shear] [-n 100000000] [--folder DIR]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

import surrogate

STRETCH = 10_000_000  # The peer samples this many at a time, and keeps none.


@click.command(help=__doc__.splitlines()[0])
@click.option("-m", "--model", "name", default="shear", show_default=True)
@click.option("-n", default=10**8, show_default=True)
@click.option("--repeats", default=3, show_default=True)
@click.option(
    "--folder", type=click.Path(exists=True, file_okay=False), help="Where to write.  [default: a temporary one]"
)
def main(name: str, n: int, repeats: int, folder: str | None) -> None:
    model = surrogate.load(name)
    t, parameters = model.problem.final_time, model.parameters.corners()[-1]
    command = [str(Path(sys.executable).with_name("surrogate")), "ensemble", "-m", name, "-n", str(n), "-t", str(t)]
    command += ["--seed", "0", *(f"-p{key}={value}" for key, value in parameters.items())]

    # The commands go first, because a child's peak memory counts what its parent held when it started.
    writing, sampling, peaks = [], [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            began = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen([*command, "-o", f"{scratch}/cells.h5"]).pid, 0)
            writing.append(n / (time.perf_counter() - began))
            if status:
                sys.exit("the command failed")
            peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
            size = os.path.getsize(f"{scratch}/cells.h5")
    for _ in range(repeats):
        began = time.perf_counter()
        for start in range(0, n, STRETCH):
            model.sample(min(STRETCH, n - start), t, seed=0, start=start, **parameters)
        sampling.append(n / (time.perf_counter() - began))

    print(f"{name}, {n:,} particles, {model.threads} threads, median (range) of {repeats} runs")
    for label, rates in (("model.sample", sampling), ("surrogate ensemble, start-up and fsync included", writing)):
        print(f"{label}: {statistics.median(rates) / 1e6:.1f} ({min(rates) / 1e6:.1f} to {max(rates) / 1e6:.1f}) M/s")
    print(f"ratio: {statistics.median(writing) / statistics.median(sampling):.0%}")
    print(f"peak memory: {max(peaks) / 1e6:.0f} MB; file: {size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
