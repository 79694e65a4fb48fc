"""BentoML's supervisor: it takes no orders over the network, and its workers end when it does."""

import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

POLL_SECONDS = 0.5


def close_control_ports() -> None:
    """Keep the supervisor's two sockets inside its process. BentoML has no setting for them.

    It would open them on loopback, where any user of the machine could have a command run as this one.
    """
    from bentoml._internal.utils.circus import Arbiter

    build = Arbiter.__init__

    def build_closed(arbiter: Arbiter, *args: Any, **options: Any) -> None:
        # The plugin behind `bentoml serve --reload` is another process. It gets sockets in a folder of the owner's.
        place = f"ipc://{tempfile.mkdtemp()}/" if options.get("plugins") else "inproc://"
        build(arbiter, *args, **options | {"endpoint": f"{place}control", "pubsub_endpoint": f"{place}events"})

    Arbiter.__init__ = build_closed  # type: ignore[method-assign, assignment]


def follow(platform: str = sys.platform) -> None:
    """Send this worker SIGTERM once its supervisor has ended. It would otherwise hold the port for ever."""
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
