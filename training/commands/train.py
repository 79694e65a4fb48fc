"""`surrogate train`: from a problem file to a bundle."""

import logging
import sys
from pathlib import Path
from typing import Any

import click


class Echo(logging.Handler):
    """Writes to whatever is standard error at the time, since a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def report() -> None:
    """Print what training logs."""
    log = logging.getLogger("training")
    log.handlers, log.propagate = [Echo()], False
    log.setLevel(logging.INFO)


@click.command()
@click.argument("problem")
@click.option("-o", "--output", required=True, type=Path, metavar="DIR", help="The bundle's folder.")
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", show_default=True)
@click.option("--ranks", type=click.IntRange(1), default=1, help="Share each step among so many GPUs, or processes.")
@click.option("--recipe", type=click.Choice(["default", "paper"]), default="default", show_default=True)
@click.option("--from", "base", metavar="BUNDLE", help="Extend this model to later times or wider ranges.")
@click.option("--resume", is_flag=True, help="Carry on from the last checkpoint.")
@click.option("--force", is_flag=True, help="Replace an existing bundle, or an unfinished run.")
def train(problem: str, output: Path, **options: Any) -> None:
    """Train, export and validate a model for PROBLEM, a shipped name or a TOML file.

    It ends with an error, and keeps the bundle, if the model misses the file's tolerance or, without one, if its
    error is above 0.05 in over a twentieth of its trained ranges.
    """
    from training import pipeline

    report()
    pipeline.train(problem, output, progress=True, **options)
