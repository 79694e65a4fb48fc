"""An ensemble while it is being written: `NAME.partial`, and `NAME.progress`, which says how much of it is safe.

The partial file gets its HDF5 head last, so nothing opens it before all its particles are on the disk.
"""

import hashlib
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import ValidationError

from surrogate.ensemble import stored
from surrogate.ensemble.plan import Plan
from surrogate.ensemble.workers import Stretches
from surrogate.errors import InputError
from surrogate.files import atomic
from surrogate.files.reader import HDF5
from surrogate.quantity import Record

CHECKPOINT_SECONDS = 0.2
_START_AGAIN = "start again with --force and no --resume"


class Progress(Record):
    """The contents of `NAME.progress`."""

    format: Literal[1] = 1
    model: str  # its checksum
    n: int
    seed: int
    sweep: str  # a checksum of the members
    layout: int  # where the particles start
    done: int = 0  # how many particles are safely on the disk


class Draft:
    """The unfinished file of the output `path`."""

    def __init__(self, path: Path) -> None:
        self.path, target = path, path.resolve()
        self.partial, self.journal = (target.with_name(f"{target.name}.{end}") for end in ("partial", "progress"))

    def exists(self) -> bool:
        return all(path.is_file() and path.stat().st_size for path in (self.partial, self.journal))

    def checkpoint(self) -> Progress | None:
        try:
            return Progress.model_validate_json(self.journal.read_bytes()) if self.exists() else None
        except ValidationError:
            raise InputError(f"{self.journal} is damaged or from a newer release; {_START_AGAIN}") from None

    def complete(self, plan: Plan, saved: Progress | None, draw: Callable[[int], Stretches]) -> None:
        """Fill the file from the checkpoint `saved`, or from the start. `draw(k)` yields the particles after k."""
        stride = 4 * plan.model.dim
        held = self.partial.stat().st_size if self.partial.exists() else 0
        needed = 1.02 * stride * plan.total + 2**20 - held  # The head is about 1% of a large file.
        if needed > (free := shutil.disk_usage(self.partial.parent).free):
            raise InputError(f"{self.path} needs {needed / 1e9:.3g} GB more, but its disk has {free / 1e9:.3g} GB free")

        head = stored.head(plan)
        sweep = hashlib.sha256(repr([member[:3] for member in plan.members]).encode()).hexdigest()
        progress = Progress(model=plan.model.checksum, n=plan.n, seed=plan.seed, sweep=sweep, layout=len(head))
        done = saved.done if saved else 0
        if saved and (changed := [key for key, value in progress if key != "done" and value != getattr(saved, key)]):
            raise InputError(f"{self.partial} was begun with another {changed[0]}; repeat that one, or {_START_AGAIN}")
        if saved and held < len(head) + stride * done:
            raise InputError(f"{self.partial} is shorter than {self.journal.name} says; {_START_AGAIN}")

        self.partial.touch()
        with open(self.partial, "r+b") as file:
            self._lock(file)
            with open(self.journal, "r+b" if saved else "wb") as journal:

                def record() -> None:
                    _flush(file)
                    # One small write in place, never shorter than the last: it needs no room on a full disk.
                    _write_at(journal, 0, progress.model_copy(update={"done": done}).model_dump_json().encode())

                _write_at(file, 0, bytes(len(HDF5)))
                file.truncate(file.seek(len(head) + stride * done))
                record()
                due = time.monotonic() + CHECKPOINT_SECONDS
                with closing(draw(done)) as stretches:
                    for particles in stretches:
                        file.write(particles.astype("<f4", copy=False).data)
                        done += len(particles)
                        if time.monotonic() >= due or done == plan.total:
                            record()
                            due = time.monotonic() + CHECKPOINT_SECONDS
            _write_at(file, len(HDF5), head[len(HDF5) :])
            _write_at(file, 0, HDF5)

    def _lock(self, file: BinaryIO) -> None:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network file systems have no locks.
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"{self.path} is being written by another process") from None


def _write_at(file: BinaryIO, position: int, content: bytes) -> None:
    file.seek(position)
    file.write(content)
    atomic.sync(file)


def _flush(file: BinaryIO) -> None:
    """Put the particles on the disk, and keep them from crowding everything else out of the page cache."""
    atomic.sync(file)
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
