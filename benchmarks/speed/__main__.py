import importlib
import platform

import click

import surrogate
from surrogate.threads import cores

PARTS = ("solvers", "engines", "limit", "scaling", "fields", "service", "trainer", "networks", "fits", "systems")
EXTRA = ("native", "flows", "general", "learning")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS + EXTRA))
def main(parts: tuple[str, ...]) -> None:
    """Print the table of docs/speed.md, or some PARTS of it. Run it on an idle machine."""
    click.echo(f"{platform.machine()}, {cores()} cores; {surrogate.load()}\n")
    click.echo("| Work | ks-surrogate | Peer | Ratio |\n|---|---|---|---|")
    for part in parts or PARTS:
        for row in importlib.import_module(f"benchmarks.speed.{part}").rows():
            click.echo(row)


if __name__ == "__main__":
    main()
