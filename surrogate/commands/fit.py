"""`surrogate fit`"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click

from surrogate.commands import options, outputs, tables, values
from surrogate.inference import draws as draws_file
from surrogate.inference import estimate, sampling, wording
from surrogate.inference.cells import Method
from surrogate.model import Model


@click.command()
@click.argument("cells")
@options.model
@click.option("-t", "t", type=float, help="The time, or which of the file's to use.  [default: each row's own]")
@options.parameters
@click.option("--free", metavar="NAMES", help="What to estimate, as mu,chi.  [default: what has no value or default]")
@click.option(
    "--method",
    type=click.Choice(get_args(Method)),
    default="positions",
    show_default=True,
    help="Fit where the cells are, or how tracked cells move.",
)
@click.option("--view", type=values.Parsed("x0:x1,y0:y1", values.box), help="The field of view, in the file's units.")
@tables.options
@click.option("--posterior", is_flag=True, help="Sample the posterior too.")
@click.option("--steps", type=options.COUNT, help="Each walker's steps.  [default: until the chains converge]")
@options.seed
@options.output_file(help="A .nc file for ArviZ, or a .csv or .tsv, for the posterior's draws.")
@click.option(
    "--plot", type=click.Path(readable=False, path_type=Path), help="A .png, .pdf or .svg to draw the fit in."
)
@options.force
@options.as_json
def fit(
    cells: str,
    model: Model,
    t: float | None,
    parameters: dict[str, Any],
    free: str | None,
    method: Method,
    view: list[list[float]] | None,
    table: tables.Table,
    posterior: bool,
    steps: int | None,
    seed: int | None,
    output: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Estimate parameters from observed cells.

    CELLS holds their positions, and perhaps their times and tracks: a tracker's table, a workbook, an array or an
    ensemble, or - for standard input. -A and -p fix parameters, in the model's units.
    """
    if not posterior and (output, steps, seed) != (None, None, None):
        raise click.UsageError("-o, --steps and --seed belong to --posterior")
    if output:
        draws_file.check(output, force)
    if plot:
        outputs.check_picture(plot, force)
    found = table.read(cells, model, t, parameters)
    study = estimate.prepare(model, found, free=free, method=method, view=view, units=table.units, **parameters)
    result, peak = estimate.report(study)
    draws = sampling.sample(result, peak, options.told(seed), steps) if posterior else None

    options.warn(*(draws or result).warnings)
    if as_json:
        sampled = {"posterior": wording.summary(draws), "converged": draws.converged} if draws else {}
        click.echo(json.dumps(asdict(result) | sampled))
    else:
        click.echo("\n".join([*wording.estimates(result), *(wording.posterior(draws) if draws else ())]))
    if output and draws:
        draws_file.write(output, draws, force)
    if plot:
        from surrogate.inference.picture import figure

        outputs.save_picture(figure(study, result, draws), plot, force)
