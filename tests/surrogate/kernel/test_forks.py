"""A process that is forked while another thread prepares an engine can prepare its own."""

import os
import subprocess
import sys

import pytest

# The other thread stays inside one step until a fork begins. Its alarm ends a child that hangs.
SCRIPT = """
import os, signal, sys, threading
from pkgutil import resolve_name

import numpy as np
import surrogate.model

module, name = resolve_name(sys.argv[1]), sys.argv[2]
step, inside, forking = getattr(module, name), threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)

def held(*args, **options):
    inside.set()
    forking.wait()
    return step(*args, **options)

def work():
    model = surrogate.load("shear", "cpu", threads=2)
    return np.isfinite(model.log_density(model.sample(40_000, 0.01, 50, seed=0), 0.01, 50)).all()

setattr(module, name, held)
thread = threading.Thread(target=work)
thread.start()
inside.wait()
if (child := os.fork()) == 0:
    signal.alarm(120)
    os._exit(0 if work() else 1)
thread.join()
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.parametrize(
    "step",
    [
        "surrogate.kernel.llvm.machine _llvm",
        "surrogate.engines.choice _choose",
        "surrogate.engines.compiled function",
        "surrogate.kernel.llvm.machine remembered",
    ],
)
def test_a_fork_waits_for_another_threads_preparation(step):
    result = subprocess.run([sys.executable, "-c", SCRIPT, *step.split()], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
