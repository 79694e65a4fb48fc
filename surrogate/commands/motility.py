"""`surrogate motility`"""

from dataclasses import asdict
from pathlib import Path

import click
import orjson

from surrogate.commands import options, outputs, tables, values
from surrogate.tracks.motility.estimate import analyse
from surrogate.tracks.motility.result import report

POINT = values.Parsed("x,y[,z]", lambda text: tuple(map(values.number, text.split(","))))


@click.command()
@click.argument("file")
@click.option("--towards", type=POINT, help="A point that draws the cells, in the file's units.  [default: none]")
@click.option("--control", metavar="FILE", help="Other tracks, read the same way, to give the differences from.")
@tables.options
@click.option(
    "--plot",
    type=click.Path(readable=False, path_type=Path),
    help="A .png, .pdf or .svg to draw the tracks and fit in.",
)
@options.force
@options.as_json
def motility(
    file: str,
    towards: tuple[float, ...] | None,
    control: str | None,
    table: tables.TableOptions,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Measure how tracked cells move, with no model.

    FILE is a tracker's table of positions, times and tracks, or - for standard input. It gives the long-time
    diffusivity, persistence, localisation noise and drift, in the file's units unless others are given.
    """
    if file == control == "-":
        raise click.UsageError("standard input can be the tracks or the control, but not both")
    if plot:
        outputs.check_picture(plot, force)
    cells = table.cells(file)
    others = None if control is None else table.cells(control)
    found, analyses = analyse(cells, towards=towards, control=others, units=table.units)

    options.warn(*found.warnings)
    click.echo(orjson.dumps(asdict(found)) if as_json else "\n".join(report(found)))
    if plot:
        from surrogate.tracks.motility.picture import figure

        outputs.save_picture(figure(found, analyses), plot, force)
