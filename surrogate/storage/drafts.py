"""Hidden files and folders that are being written, and clearing away those of runs that were killed.

A draft is locked for as long as its writer lives. Its name tells the machine, since on some clusters a lock holds
only on the node that took it.
"""

import os
import platform
import re
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

FORSAKEN_SECONDS = 24 * 3600  # Where a lock cannot tell, a draft that was untouched for so long has no writer.

_MACHINE = f"{zlib.crc32(os.fsencode(platform.node())) % 16**4:04x}"


@contextmanager
def new_file(parent: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A draft and its open file, which is removed unless the block renames it. The block may close the file."""
    clear_files(parent)
    while True:
        draft = parent / f".{_tag()}.draft"
        try:
            with open(draft, "xb") as file, _lock(lambda: os.dup(file.fileno()), as_writer=True):
                if draft.exists():  # Otherwise another run cleared it away before it was locked.
                    yield draft, file
                    return
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A draft beside `folder`, which is removed unless the block renames it."""
    while True:
        draft = folder.with_name(f".{folder.name}.{_tag()}.draft")
        draft.mkdir(parents=True)
        try:
            with _lock(partial(os.open, draft, os.O_RDONLY), as_writer=True):
                if draft.exists():
                    yield draft
                    return
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def clear_files(parent: Path) -> None:
    """Remove the abandoned drafts of all files in a folder."""
    for draft in _matching(parent, r"\.[0-9a-f]{12}\.draft"):
        clear(draft)


def beside(folder: Path, suffix: str) -> list[Path]:
    """The hidden folders that stand in for this one. Earlier releases gave them shorter tags."""
    return _matching(folder.parent, rf"\.{re.escape(folder.name)}\.[0-9a-f]{{8,12}}{re.escape(suffix)}")


def clear(draft: Path) -> None:
    """Remove a draft if its writer is dead. Failing to is never an error."""
    with suppress(OSError), _lock(partial(os.open, draft, os.O_RDONLY), as_writer=False) as locked:
        is_local = draft.stem.rpartition(".")[2].startswith(_MACHINE)
        if (locked and is_local) or time.time() - draft.stat().st_mtime > FORSAKEN_SECONDS:
            (shutil.rmtree if draft.is_dir() else os.unlink)(draft)


def _tag() -> str:
    return _MACHINE + secrets.token_hex(4)


def _matching(parent: Path, pattern: str) -> list[Path]:
    try:
        return [parent / name for name in filter(re.compile(pattern).fullmatch, os.listdir(parent))]
    except OSError:
        return []


@contextmanager
def _lock(opener: Callable[[], int], as_writer: bool) -> Iterator[bool]:
    """Whether the system gave a lock. A writer waits for it. Anyone else gets `BlockingIOError` if a writer has it."""
    with ExitStack() as held:
        locked = False
        if sys.platform != "win32":
            import fcntl

            try:
                held.callback(os.close, descriptor := opener())
                fcntl.flock(descriptor, fcntl.LOCK_EX if as_writer else fcntl.LOCK_SH | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                raise
            except OSError:  # Some network file systems have no locks.
                pass
        yield locked
