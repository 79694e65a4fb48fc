"""Stopping a worker whose supervisor was killed. It would otherwise hold the port for ever."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

POLL_SECONDS = 0.5


def follow(platform: str = sys.platform) -> None:
    """Send this process SIGTERM once the one that started it has ended."""
    wait = _by_handle() if platform == "win32" else _by_parent()

    def stop() -> None:
        wait()
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=stop, daemon=True).start()


def _by_parent() -> Callable[[], None]:
    """An orphan is given another parent."""
    supervisor = os.getppid()

    def wait() -> None:
        while os.getppid() == supervisor:
            time.sleep(POLL_SECONDS)

    return wait


def _by_handle() -> Callable[[], object]:
    """On Windows an orphan keeps its parent's number, so the process itself is waited for.

    There a virtual environment's python.exe is a launcher, which starts the real one with the same arguments.
    """
    import psutil  # BentoML's supervisor is built on it.

    worker = psutil.Process()
    supervisor = worker.parent()
    with suppress(psutil.Error):
        if supervisor and supervisor.cmdline()[1:] == worker.cmdline()[1:]:
            supervisor = supervisor.parent()
    return supervisor.wait if supervisor else lambda: None
