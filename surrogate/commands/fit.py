"""`surrogate fit`"""

import json
from dataclasses import asdict

import click

from surrogate.commands import options
from surrogate.fit import fit as estimate
from surrogate.model import Model


@click.command()
@click.argument("cells")
@options.model
@options.time
@options.member
@options.as_json
def fit(cells: str, model: Model, t: float, member: int | None, as_json: bool) -> None:
    """Estimate the amplitude A from observed cells.

    CELLS holds their positions at time t: a text table, a .npy array or an ensemble, or - for standard input.
    """
    x = options.points(cells, model, member, t, None)
    result = estimate(model, x, t)
    options.warn(*result.warnings)
    if as_json:
        click.echo(json.dumps(asdict(result)))
    else:
        low, high = result.interval
        click.echo(f"A = {result.A:.5g} (95% interval {low:.5g} to {high:.5g}), from {len(x)} cells")
