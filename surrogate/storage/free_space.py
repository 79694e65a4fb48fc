"""Refusing an output that its disk cannot hold, before the work begins."""

import shutil
from pathlib import Path

from surrogate.errors import InputError
from surrogate.storage import drafts


def require(path: Path, size: float) -> None:
    """Raise unless `size` more bytes fit beside `path`."""
    drafts.clear_files(parent := path.resolve().parent)  # A killed attempt may be what fills the disk.
    if size > (free := shutil.disk_usage(parent).free):
        raise InputError(f"{path} needs {size / 1e9:.3g} GB more, but its disk has {free / 1e9:.3g} GB free", "output")
