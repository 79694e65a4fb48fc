"""How the cost grows with threads, points and time, and how soon the first answer comes."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import surrogate
from benchmarks.speed.timing import Row, faster, race, shown

N = 10**6
# Peak memory of one call, in a process of its own, less its input and output.
MEMORY = """
import re, numpy as np, surrogate
def megabytes(key):
    return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
model, x = surrogate.load("shear"), np.full(({n}, 2), 0.5, np.float32)
before = megabytes("VmRSS")
answer = {call}
print(megabytes("VmHWM") - before - answer.nbytes / 1e6)
"""


def rows() -> Iterator[Row]:
    one, two, long = surrogate.load(threads=1), surrogate.load(threads=2), surrogate.load("shear-long", threads=1)
    x = two.sample(10 * N, 0.02, 100, seed=0)
    works = {
        "log_density": (lambda model, n: model.log_density(x[:n], 0.02, 100), "model.log_density(x, 0.02, 100)"),
        "sample": (lambda model, n: model.sample(n, 0.02, 100, seed=0), "model.sample(len(x), 0.02, 100)"),
    }
    for name, (work, code) in works.items():
        seconds = race(lambda work=work: work(two, N), lambda work=work: work(one, N), rounds=21)
        yield faster(f"`{name}`, 10^6 points, two threads", *seconds, "one thread", 1.7)
        large, small = race(lambda work=work: work(two, 10 * N), lambda work=work: work(two, N), rounds=5)
        yield Row(f"`{name}`, 10^7 points", shown(large), f"{shown(small)}, 10^6 points", large / small)
        if sys.platform == "linux":
            commands = ([sys.executable, "-c", MEMORY.format(n=n, call=code)] for n in (10 * N, N))
            large, small = (float(subprocess.check_output(command)) for command in commands)
            yield Row(
                "... memory beyond input and output", f"{large:.0f} MB", f"{small:.0f} MB, 10^6 points", large / small
            )
    early, late = race(*(lambda t=t: long.density(x[:1000], t, 100) for t in (0.01, 0.09)), repeats=200)
    yield faster("`shear-long` density at 1,000 points, t = 0.01", early, late, "t = 0.09")
    command = [Path(sys.executable).with_name("surrogate"), "sample", "-t", "0.02", "-A", "100", "-n", "1000"]
    (seconds,) = race(lambda: subprocess.run(command, capture_output=True, check=True), rounds=5)
    yield Row("`surrogate sample`, from command to answer", shown(seconds), "")
