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
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
            with open(draft, "xb") as file, _held(draft, wait=True):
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
            with _held(draft, wait=True):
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
    with suppress(OSError), _held(draft, wait=False) as locked:
        is_local = draft.stem.rpartition(".")[2].startswith(_MACHINE)
        if (locked and is_local) or time.time() - draft.stat().st_mtime > FORSAKEN_SECONDS:
            (shutil.rmtree if draft.is_dir() else os.unlink)(draft)


def lock(descriptor: int, wait: bool) -> bool:
    """Lock an open file until it is closed, and say whether the system has locks.

    Unless told to `wait`, it raises `BlockingIOError` if another process holds the file.
    """
    import filelock  # It takes longer to import than a query takes, and most queries write nothing.

    try:
        is_free = filelock.lock_descriptor(descriptor, blocking=wait)
    except OSError:  # Some network file systems have no locks.
        return False
    if not is_free:
        raise BlockingIOError
    return True


def _tag() -> str:
    return _MACHINE + secrets.token_hex(4)


def _matching(parent: Path, pattern: str) -> list[Path]:
    try:
        return [parent / name for name in filter(re.compile(pattern).fullmatch, os.listdir(parent))]
    except OSError:
        return []


@contextmanager
def _held(draft: Path, wait: bool) -> Iterator[bool]:
    """`lock` on a descriptor of its own, so that a writer can close its file and still hold the draft."""
    if sys.platform == "win32":  # There an open file can be neither removed, which guards it, nor renamed.
        yield False
        return
    try:
        descriptor = os.open(draft, os.O_RDONLY if draft.is_dir() else os.O_RDWR)  # NFS locks only for writers.
    except (FileNotFoundError, PermissionError):
        yield False
        return
    try:
        yield lock(descriptor, wait)
    finally:
        os.close(descriptor)
