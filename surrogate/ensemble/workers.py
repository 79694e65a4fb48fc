"""Drawing pieces ahead of the writer, in this process or on Dask. Either way they come back in order."""

import copy
import logging
import math
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import Any

from surrogate.ensemble.plan import Piece, Plan, Stretch
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.tables.reader import Warn

Stretches = Generator[Stretch, None, None]

AHEAD = 8  # Pieces in flight, which keeps sampling going while the disk catches up.
LOOPBACK = "127.0.0.1"

_loaded: dict[str, Model] = {}  # On a Dask worker, the model in use.


def in_process(plan: Plan, pieces: Iterable[Piece]) -> Stretches:
    """A network shares each piece out among its threads. The solver gains more from solving several series at once."""
    threads = min(plan.model.threads, plan.series) if plan.is_solved else 1
    model = copy.copy(plan.model)
    model.threads //= threads
    is_over = threading.Event()

    def watch(t: float) -> None:
        if is_over.is_set():  # Ctrl+C reaches only the main thread.
            raise CancelledError

    def draw(piece: Piece) -> Stretch:
        if not plan.is_solved:
            return piece.draw(model)
        from surrogate.solvers import budget  # The solvers bring SciPy, which a network does without.

        with budget.limited(math.inf, watch):
            return piece.draw(model)

    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda piece: pool.submit(draw, piece), pieces, lambda: AHEAD + threads - 1)
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)


def on_dask(model: Model, pieces: Iterable[Piece], workers: int | None, scheduler: str | None, warn: Warn) -> Stretches:
    """Draw on a new local cluster of `workers`, or on the one at `scheduler`. It needs no shared file system."""
    from distributed import Client, KilledWorker, LocalCluster
    from distributed.comm import resolve_address

    with ExitStack() as stack:
        if scheduler is None:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
            client.run(_ignore_interrupts)
        else:
            try:
                resolve_address(scheduler)  # A client that is given a malformed address hangs at exit.
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler}: {error}", "scheduler") from None
            if not client.nthreads():
                warn(f"the cluster at {scheduler} has no workers yet; waiting for one")

        # A task's result can be made again after a worker is lost, which scattered data cannot.
        pickled = client.submit(bytes, pickle.dumps(model), pure=False)

        def submit(piece: Piece) -> Any:
            return client.submit(_draw, piece, pickled, f"{model.checksum} {model.of} {model.requested}", pure=False)

        try:
            yield from _in_order(submit, pieces, lambda: AHEAD + 2 * sum(client.nthreads().values()))
        except (KilledWorker, CancelledError) as error:
            raise OSError(f"the Dask cluster failed ({error})") from None


def _in_order(submit: Callable[[Piece], Any], pieces: Iterable[Piece], ahead: Callable[[], int]) -> Iterator[Stretch]:
    waiting = iter(pieces)
    futures: deque[Any] = deque()
    while True:
        futures.extend(map(submit, islice(waiting, max(ahead() - len(futures), 0))))
        if not futures:
            return
        yield futures.popleft().result()


def _ignore_interrupts() -> None:
    """Ctrl-C reaches local workers too. Leave it to the client, which stops them in good order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _draw(piece: Piece, pickled: bytes, key: str) -> Stretch:
    """A pickled model holds what was requested, such as the device `auto`, and each worker settles that for itself."""
    if (model := _loaded.get(key)) is None:
        model = pickle.loads(pickled)
        model.threads = 1
        _loaded.clear()
        _loaded[key] = model
    return piece.draw(model)
