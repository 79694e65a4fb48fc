"""`surrogate drift`"""

from typing import Any

import click

from surrogate.commands import field
from surrogate.model import Model

LABELS = ("drift_x", "drift_y", "drift_z")


@click.command()
@field.arguments
def drift(model: Model, **arguments: Any) -> None:
    """Evaluate the cells' mean velocity at the points in a file, or on a grid.

    POINTS is a table, an array or an ensemble, or - for standard input. Text output repeats each point before its
    velocity, and .npy output holds the velocities alone.
    """
    field.tabulate("drift", LABELS[: model.dim], model=model, **arguments)
