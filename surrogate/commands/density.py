"""`surrogate density`"""

from typing import Any

import click

from surrogate.commands import field
from surrogate.model import Model


@click.command()
@field.arguments
@click.option("--log", is_flag=True, help="Give log_density, which stays finite far into the tails.")
def density(model: Model, log: bool, **arguments: Any) -> None:
    """Evaluate the cell density at the points in a file, or on a grid.

    POINTS is a table, an array or an ensemble, or - for standard input. Text output repeats each point before its
    density, and .npy output holds the densities alone.
    """
    name = "log_density" if log else "density"
    field.tabulate(name, [name], model=model, **arguments)
