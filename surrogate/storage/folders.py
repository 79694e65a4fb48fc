"""Replacing a folder so that a kill at any moment leaves the old one or the new one to be found."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from surrogate.storage import drafts

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A hidden draft beside `folder`, which takes its place if the block succeeds."""
    _restore(folder)
    _clear(folder)
    with drafts.new_folder(folder) as draft:
        old = draft.with_suffix(".old")
        try:
            yield draft
            if not _exchange(draft, folder):
                if folder.exists():
                    folder.rename(old)
                draft.rename(folder)
                shutil.rmtree(old, ignore_errors=True)
        finally:
            _restore(folder)


def find(folder: Path) -> Path:
    """The folder itself or, if a kill came between the two renames that replace it, where it was put aside."""
    if folder.exists():
        return folder
    return next((old for old in drafts.beside(folder, ".old") if old.with_suffix(".draft").exists()), folder)


def _restore(folder: Path) -> None:
    if (old := find(folder)) != folder:
        old.rename(folder)
        shutil.rmtree(old.with_suffix(".draft"), ignore_errors=True)


def _clear(folder: Path) -> None:
    """Remove what killed runs left. An old folder that was never replaced by its draft may be the only copy."""
    for old in drafts.beside(folder, ".old"):
        if not old.with_suffix(".draft").exists():
            shutil.rmtree(old, ignore_errors=True)
    for draft in drafts.beside(folder, ".draft"):
        if not draft.with_suffix(".old").exists():
            drafts.clear(draft)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if both exist and the system can: Linux does, on local file systems."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(swap and swap(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0)
