"""Output files that appear whole or not at all, and replace nothing unless forced."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from surrogate.errors import InputError
from surrogate.storage import drafts


def check_output(path: Path, force: bool) -> None:
    """Refuse an output that cannot be written, before any work goes into it."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device; name a file to write", "output")
    if path.exists() and not force:
        raise InputError(f"{path} already exists; use --force to replace it", "output")
    if not path.resolve().parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}", "output")


@contextmanager
def writing(path: Path, force: bool) -> Iterator[BinaryIO]:
    """A hidden draft beside `path`, which takes its name if the block succeeds."""
    check_output(path, force)
    try:
        with drafts.new_file(path.resolve().parent) as (draft, file):
            with file:
                yield file
                sync(file)
            publish(draft, path, force)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def publish(draft: Path, path: Path, force: bool) -> None:
    """Rename a finished draft. A symbolic link is written through, and a replaced file keeps its permissions."""
    check_output(path, force)  # The name may have been taken since the work began.
    if path.exists():
        draft.chmod(path.stat().st_mode)
    draft.replace(path.resolve())
