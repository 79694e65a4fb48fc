"""`surrogate chemical`"""

from typing import Any

import click

from surrogate.commands import field
from surrogate.model import Model

SLOPES = ("dc_dx", "dc_dy", "dc_dz")


@click.command()
@field.arguments
@click.option("--gradient", is_flag=True, help="Give the field's gradient in its place.")
def chemical(model: Model, gradient: bool, **arguments: Any) -> None:
    """Evaluate a field at the points in a file, or on a grid.

    POINTS is a table, an array or an ensemble, or - for standard input. Text output repeats each point before its
    values, and .npy output holds the values alone.
    """
    labels = SLOPES[: model.dim] if gradient else ("chemical",)
    field.tabulate("chemical_gradient" if gradient else "chemical", labels, model=model, **arguments)
