"""`surrogate fit`"""

from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click
import orjson

from surrogate.commands import options, outputs, tables, values
from surrogate.inference import draws as draws_file
from surrogate.inference import estimate, sampling, wording
from surrogate.inference.cells import Method
from surrogate.model import Model

REJECTED = 3  # the exit status


@click.command()
@click.argument("data")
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
@click.option("--initial", type=click.Choice(["data"]), help="Start from the profiles' first frame.")
@click.option("--view", type=values.Parsed("x0:x1,y0:y1", values.box), help="The field of view, in the file's units.")
@tables.observation_options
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
    data: str,
    model: Model,
    t: float | None,
    parameters: dict[str, Any],
    free: str | None,
    method: Method,
    initial: str | None,
    view: list[list[float]] | None,
    table: tables.TableOptions,
    posterior: bool,
    steps: int | None,
    seed: int | None,
    output: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Estimate parameters from observed cells, profiles or images.

    DATA holds cells, with any times and tracks, or else densities, counts or intensities in bins: a table, a workbook,
    an array, an ensemble or a TIFF stack, or - for standard input. -A and -p fix parameters, in the model's units.
    If the data reject the fit, it has no intervals, and the exit status is 3.
    """
    if not posterior and (output, steps, seed) != (None, None, None):
        raise click.UsageError("-o, --steps and --seed belong to --posterior")
    if output:
        draws_file.check(output, force)
    if plot:
        outputs.check_picture(plot, force)
    found = table.observations(data, model, t, parameters)
    how: dict[str, Any] = {"free": free, "method": method, "initial": initial, "view": view, "units": table.units}
    result, peak = estimate.report(estimate.prepare(model, found, **how, **parameters))
    draws = sampling.sample(result, peak, options.told(seed), steps) if posterior and not result.rejected else None

    options.warn(*(draws or result).warnings)
    if as_json:
        sampled = {"posterior": wording.summary(draws), "converged": draws.converged} if draws else {}
        click.echo(orjson.dumps(asdict(result) | sampled, option=orjson.OPT_SERIALIZE_NUMPY))
    else:
        click.echo("\n".join([*wording.estimates(result), *(wording.posterior(draws) if draws else ())]))
    if output and draws:
        draws_file.write(output, draws, force)
    if plot:
        from surrogate.plot.fits import figure

        outputs.save_picture(figure(model, result, peak, draws), plot, force)
    if result.rejected:
        raise SystemExit(REJECTED)
