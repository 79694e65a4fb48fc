"""How the cost grows with threads and points, and how soon the first answer comes."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import surrogate
from benchmarks.speed.solvers import scattered
from benchmarks.speed.timing import Row, faster, race, within

N = 10**6
# Peak memory of one call, in a process of its own, less its input and output.
MEMORY = """
import re, numpy as np, surrogate
def megabytes(key):
    return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
model, x = surrogate.load("shear"), np.full(({n}, 2), 0.5, np.float32)
{warm}
before = megabytes("VmRSS")
answer = {call}
print(megabytes("VmHWM") - before - answer.nbytes / 1e6)
"""


def rows() -> Iterator[Row]:
    one, two = surrogate.load(threads=1), surrogate.load(threads=2)
    x = two.sample(10 * N, 0.02, 100, seed=0)
    works = {
        "log_density": (lambda model, n: model.log_density(x[:n], 0.02, 100), "model.log_density(x, 0.02, 100)"),
        "sample": (lambda model, n: model.sample(n, 0.02, 100, seed=0), "model.sample(len(x), 0.02, 100)"),
    }
    for name, (work, code) in works.items():
        seconds = race(lambda work=work: work(two, N), lambda work=work: work(one, N), rounds=21)
        yield faster(f"`{name}`, 10^6 points, two threads", *seconds, "one thread")
        large, small = race(lambda work=work: work(two, 10 * N), lambda work=work: work(two, N), rounds=3)
        yield within(f"`{name}`, 10^7 points", large, small, "10^6 points")
        if sys.platform == "linux":
            commands = (
                [sys.executable, "-c", MEMORY.format(n=n, call=code, warm=code.replace("(x", "(x[:9]"))]
                for n in (10 * N, N)
            )
            large, small = (float(subprocess.check_output(command)) for command in commands)
            yield Row("... memory beyond input and output", f"{large:.0f} MB", f"{small:.0f} MB, 10^6 points")
    batch = scattered(one, 256)
    seconds = race(*(lambda model=model: model.density(x[:1000], **batch) for model in (two, one)), rounds=41)
    yield faster("`density`, 256 queries of 1,000 points, two threads", *seconds, "one thread")
    command = [Path(sys.executable).with_name("surrogate"), "sample", "-t", "0.02", "-A", "100", "-n", "1000"]
    fused, graphs = (
        partial(subprocess.run, [*command, "--engine", e], capture_output=True, check=True) for e in ("fused", "onnx")
    )
    yield within("`surrogate sample`, from command to answer", *race(fused, graphs, rounds=5), "with `--engine onnx`")
