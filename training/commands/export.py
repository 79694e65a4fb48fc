"""`surrogate export`: write a bundle's graphs again, without retraining."""

from pathlib import Path

import click

from training.commands.train import report


@click.command()
@click.argument("name", metavar="MODEL")
@click.option("-o", "--output", type=Path, metavar="DIR", help="The new bundle's folder.  [default: MODEL's own]")
@click.option("--force", is_flag=True, help="Replace an existing DIR.")
def export(name: str, output: Path | None, force: bool) -> None:
    """Export MODEL, a shipped name or a bundle's folder, again from its weights, as this release would.

    Answers within the trained ranges stay the same. Errors are measured again if those beyond them may change.
    """
    from training.publication import export_again

    report()
    export_again(name, output, force, progress=True)
