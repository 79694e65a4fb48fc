"""Checking a command's output before the work begins, and saving pictures."""

from pathlib import Path
from typing import TYPE_CHECKING

from surrogate.errors import InputError
from surrogate.storage import atomic, free_space
from surrogate.tables import writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
DIGITS = 11  # the bytes that a float32 takes as text, on average


def check_table(path: Path | None, force: bool, numbers: int) -> None:
    """Refuse a table of so many numbers that cannot be written, or would not fit. None is standard output."""
    writer.check(path, force)
    if path:
        free_space.require(path, numbers * (4 if writer.is_npy(path) else DIGITS))


def check_labelled_table(path: Path | None, force: bool) -> None:
    if writer.is_npy(path):
        raise InputError(f"{path} could not name its columns: write a .csv", "output")
    writer.check(path, force)


def check_picture(path: Path, force: bool, endings: tuple[str, ...] = PICTURES) -> None:
    atomic.check_output(path, force)
    if path.suffix.lower() not in endings:
        raise InputError(f"{path} must end in {', '.join(endings)}", "output")


def save_picture(picture: "Figure", path: Path, force: bool) -> None:
    with atomic.writing(path, force) as file:
        picture.savefig(file, format=path.suffix.lower()[1:], dpi=150)
