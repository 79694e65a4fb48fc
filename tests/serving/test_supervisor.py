"""What is done for Windows, as far as another system can run it."""

import signal
import subprocess
import sys

import pytest

from serving.settings import Settings
from surrogate import InputError

# Each process starts the next of its roles. As on Windows, the number of a parent never changes.
SCRIPT = """
import os, signal, subprocess, sys, time
role, *others = os.environ["ROLES"].split()
if others:
    arguments = sys.argv[1:] if role == "launcher" else ["--worker"]
    subprocess.run([sys.executable, __file__, *arguments], env=os.environ | {"ROLES": " ".join(others)})
else:
    from serving import supervisor
    os.getppid = lambda parent=os.getppid(): parent
    signal.signal(signal.SIGTERM, lambda *_: (print("stopped", flush=True), os._exit(0)))
    supervisor.follow("win32")
    time.sleep(0.3)
    print("serving", flush=True)
    for _ in range(600):
        time.sleep(0.1)
"""


@pytest.mark.parametrize("roles", ["supervisor worker", "supervisor launcher worker"])
def test_a_worker_stops_with_its_supervisor_though_its_parent_stays_the_same(tmp_path, clean_environment, roles):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = clean_environment() | {"ROLES": roles}
    with subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "serving\n"
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert process.stdout.read() == "stopped\n"


def test_several_workers_are_refused_on_windows(monkeypatch):
    monkeypatch.setenv("SURROGATE_WORKERS", "2")
    assert Settings.from_environment().workers == 2
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match=r"SURROGATE_WORKERS: .* Windows"):
        Settings.from_environment()
