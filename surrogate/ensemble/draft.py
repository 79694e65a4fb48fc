"""An ensemble while it is being written: `NAME.partial`, and `NAME.progress`, which says how much of it is safe.

The partial file gets its HDF5 head last, so nothing opens it before all its particles are on the disk. The
solver learns each member's mass and error only as it draws, so until then they follow the record in `NAME.progress`.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from pydantic import ValidationError

from surrogate.ensemble import stored
from surrogate.ensemble.plan import FINDINGS, Plan
from surrogate.ensemble.workers import Stretches
from surrogate.errors import InputError
from surrogate.physics.quantity import Record
from surrogate.storage import atomic, drafts, free_space
from surrogate.tables.reader import HDF5

CHECKPOINT_SECONDS = 0.2
RECORD = 320  # bytes
_START_AGAIN = "start again with --force and no --resume"


class Progress(Record):
    """The record at the start of `NAME.progress`."""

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
            return Progress.model_validate_json(self.journal.read_bytes()[:RECORD]) if self.exists() else None
        except ValidationError:
            raise InputError(f"{self.journal} is damaged or from a newer release; {_START_AGAIN}") from None

    def complete(self, plan: Plan, saved: Progress | None, draw: Callable[[int], Stretches]) -> None:
        """Fill the file from the checkpoint `saved`, or from the start. `draw(k)` yields the particles after k."""
        stride, done = 4 * plan.model.dim, saved.done if saved else 0
        if saved:
            self._check(plan, saved)
        held = stride * done if saved or not self.partial.exists() else self.partial.stat().st_size
        room = 1.02 * stride * plan.total + 2**20  # The head is about 1% of a large file.
        free_space.require(self.path, room - held)
        head = stored.head(plan, plan.foreseen())
        progress = Progress(model=plan.source, n=plan.n, seed=plan.seed, sweep=plan.sweep, layout=len(head))
        if saved and done and saved.layout != progress.layout:
            self._move(saved, progress)

        with self._locked() as file, open(self.journal, "r+b" if saved else "w+b") as journal:

            def record() -> None:
                _flush(file)
                if plan.is_solved:
                    atomic.sync(journal)
                _record(journal, progress.model_copy(update={"done": done}))

            _write_at(file, 0, bytes(len(HDF5)))
            file.truncate(len(head) + stride * plan.extent(done))
            record()
            due = time.monotonic() + CHECKPOINT_SECONDS
            try:
                with closing(draw(done)) as stretches:
                    for stretch in stretches:
                        journal.seek(_findings_end(plan, done))
                        journal.write(np.array(stretch.findings, "<f8").tobytes())
                        for place, particles in zip(plan.places(done), stretch.particles, strict=True):
                            file.seek(len(head) + stride * place)
                            file.write(np.ascontiguousarray(particles, "<f4").data)
                            done += len(particles)
                        if time.monotonic() >= due or done == plan.total:
                            record()
                            due = time.monotonic() + CHECKPOINT_SECONDS
            except InputError:
                if not done:  # A job that is refused at its first piece leaves nothing.
                    with suppress(PermissionError):  # Windows keeps a file while it is open.
                        self.partial.unlink()
                        self.journal.unlink()
                raise
            if plan.is_solved:
                journal.seek(RECORD)
                by_series = np.frombuffer(journal.read(), "<f8").reshape(plan.series, plan.length, FINDINGS)
                head = stored.head(plan, by_series.swapaxes(0, 1).reshape(-1, FINDINGS))
            _write_at(file, len(HDF5), head[len(HDF5) :])
            _write_at(file, 0, HDF5)

    def _check(self, plan: Plan, saved: Progress) -> None:
        """Raise unless the file holds the beginning of this plan."""
        dim = plan.model.dim

        def read(index: int, size: int) -> np.ndarray:
            offset = saved.layout + 4 * dim * plan.n * index
            return np.fromfile(self.partial, "<f4", size * dim, offset=offset).reshape(size, dim)

        changed = next((key for key in ("n", "seed", "sweep") if getattr(plan, key) != getattr(saved, key)), None)
        short = self.partial.stat().st_size < saved.layout + 4 * dim * plan.extent(saved.done)
        was_solved = self.journal.stat().st_size > RECORD
        if not changed and saved.model != plan.source and (short or was_solved or not plan.drew(saved.done, read)):
            changed = (
                "model or population" if plan.model.problem.is_system else "model"
            ) + " or tolerance" * was_solved
        if changed:
            raise InputError(f"{self.partial} was begun with another {changed}; repeat that one, or {_START_AGAIN}")
        if short:
            raise InputError(f"{self.partial} is shorter than {self.journal.name} says; {_START_AGAIN}")
        if plan.is_solved and self.journal.stat().st_size < _findings_end(plan, saved.done):
            raise InputError(f"{self.journal} is cut short; {_START_AGAIN}")

    def _move(self, saved: Progress, fresh: Progress) -> None:
        """Copy the particles behind a head of another size, such as that of a newer format."""
        moved = self.partial.with_suffix(".moved")
        free_space.require(self.path, self.partial.stat().st_size - saved.layout + fresh.layout)
        with open(self.journal, "r+b") as journal:
            with self._locked() as source:
                if self.checkpoint() != saved:
                    raise InputError(f"{self.path} is being written by another process")
                with atomic.writing(moved, force=True) as target:
                    source.seek(saved.layout)
                    target.seek(fresh.layout)
                    shutil.copyfileobj(source, target)
                _record(journal, fresh)  # While it is unknown which file has the name, nothing counts as done.
            moved.replace(self.partial)
            _record(journal, fresh.model_copy(update={"done": saved.done}))

    @contextmanager
    def _locked(self) -> Iterator[BinaryIO]:
        self.partial.touch()
        with open(self.partial, "r+b") as file:
            try:
                drafts.lock(file.fileno(), wait=False)
            except BlockingIOError:
                raise InputError(f"{self.path} is being written by another process") from None
            yield file


def _findings_end(plan: Plan, done: int) -> int:
    """Where in the journal those of the first `done` particles end: float64 for each member of a series begun."""
    return RECORD + 8 * FINDINGS * plan.length * plan.begun(done)


def _record(journal: BinaryIO, progress: Progress) -> None:
    """One small write in place, always of the same length: it needs no room on a full disk."""
    _write_at(journal, 0, progress.model_dump_json().encode().ljust(RECORD))


def _write_at(file: BinaryIO, position: int, content: bytes) -> None:
    file.seek(position)
    file.write(content)
    atomic.sync(file)


def _flush(file: BinaryIO) -> None:
    """Put the particles on the disk, and keep them from crowding everything else out of the page cache."""
    atomic.sync(file)
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
