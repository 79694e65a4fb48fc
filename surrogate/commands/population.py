"""`surrogate population`"""

from pathlib import Path

import click
import numpy as np

from surrogate.commands import options
from surrogate.ensemble.sweep import queries
from surrogate.model import Model
from surrogate.tables import writer


@click.command()
@options.model
@options.times()
@options.swept_parameters
@options.sweep
@options.output_table()
@options.force
def population(
    model: Model,
    t: list[float] | None,
    parameters: dict[str, list[float]],
    sweep: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Print the size of a population over a sweep."""
    rows = queries(model, {"t": t, **parameters}, sweep, options.warn)
    writer.check(output, force)
    asked = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    writer.write_text(output, [*asked, "population"], [[*asked.values(), model.population(**asked)]], force)
