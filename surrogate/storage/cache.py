"""The folder for what only costs time to make again. A missing, damaged or unwritable cache is never an error."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from surrogate.storage import drafts

VARIABLE = "KS_SURROGATE_CACHE"


def folder() -> Path:
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen).expanduser()
    return platformdirs.user_cache_path("ks-surrogate", appauthor=False, opinion=False)


def remembered(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, stored under a digest of `key`, behind a checksum of both."""
    name = hashlib.sha256(key.encode()).hexdigest()
    try:
        path = folder() / kind / name
    except RuntimeError:  # A container's user may have no home.
        return make()

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(name.encode() + content).digest()

    with suppress(OSError), open(path, "rb") as file:
        stated, content = file.read(32), file.read()
        if stated == checksum(content) and _is_ours(os.fstat(file.fileno())):
            return content
    content = make()
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with drafts.new_file(path.parent) as (draft, written):
            with written:
                written.write(checksum(content) + content)
            draft.replace(path)
    return content


def _is_ours(status: os.stat_result) -> bool:
    """Machine code is kept here, so another user's files do not count."""
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()
