"""How large a table may be. Each format checks this before it unpacks, since a small file can hold gigabytes."""

from surrogate.errors import InputError

MOST_BYTES = 256_000_000
MOST_LINES = 3_000_000  # of text, where even the shortest costs some 100 bytes and 5 microseconds


def check_size(size: float, name: str) -> None:
    if size > MOST_BYTES:
        remedy = "split it, or save the columns that matter as a plain .npy, which has no limit"
        raise InputError(f"{name} is beyond the limit of {MOST_BYTES // 10**6} MB when unpacked; {remedy}")
