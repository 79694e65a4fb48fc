"""`surrogate chemical`"""

from typing import Any

import click

from surrogate.commands import field
from surrogate.model import Model

SLOPES = ("dc_dx", "dc_dy", "dc_dz")


@click.command()
@field.arguments
@click.option("--gradient", is_flag=True, help="Give the chemical's gradient in its place.")
def chemical(model: Model, gradient: bool, **arguments: Any) -> None:
    """Evaluate the chemical at the points in a file, or on a grid.

    POINTS is a table, an array or an ensemble, or - for standard input. Text output repeats each point before its
    values, and .npy output holds the values alone.
    """
    labels = SLOPES[: model.dim] if gradient else ("chemical",)
    field.tabulate(model.chemical_gradient if gradient else model.chemical, labels, model=model, **arguments)
