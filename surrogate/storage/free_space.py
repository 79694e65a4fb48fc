"""Refusing an output that its disk cannot hold, before the work begins."""

import shutil
from pathlib import Path

from surrogate.errors import InputError


def require(path: Path, size: float) -> None:
    """Raise unless `size` more bytes fit beside `path`."""
    if size > (free := shutil.disk_usage(path.resolve().parent).free):
        raise InputError(f"{path} needs {size / 1e9:.3g} GB more, but its disk has {free / 1e9:.3g} GB free", "output")
