"""`surrogate density`"""

from pathlib import Path

import click

from surrogate.commands import options
from surrogate.files import writer
from surrogate.model import Model
from surrogate.noise import BLOCK


@click.command()
@click.argument("points")
@options.model
@options.time
@options.amplitude
@click.option("--log", is_flag=True, help="Give log_density, which stays finite far into the tails.")
@options.member
@options.output_table
@options.force
def density(
    points: str,
    model: Model,
    t: float,
    A: float | None,
    log: bool,
    member: int | None,
    output: Path | None,
    force: bool,
) -> None:
    """Evaluate the cell density at the points in a file.

    POINTS is a text table, a .npy array or an ensemble, or - for standard input. Text output repeats each point
    before its density, and .npy output holds the densities alone.
    """
    assessment = model.assess(t, A)
    writer.check(output, force)
    x = options.points(points, model, member, t, A)
    values = (model.log_density if log else model.density)(x, t, A)
    options.warn(*assessment.warnings)
    if output and writer.is_npy(output):
        writer.write_npy(output, values.shape, [values], force)
    else:
        stretches = ([*x[low : low + BLOCK].T, values[low : low + BLOCK]] for low in range(0, len(x), BLOCK))
        writer.write_text(output, [*"xyz"[: model.dim], "log_density" if log else "density"], stretches, force)
