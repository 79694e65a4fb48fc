"""`surrogate collapse`"""

from pathlib import Path

import click
import numpy as np

from surrogate import derived
from surrogate.commands import options, outputs, values
from surrogate.ensemble.sweep import columns
from surrogate.model import Model
from surrogate.tables import writer

LABELS = ("collapse_time", "expected_error")


@click.command()
@options.model
@options.swept_parameters
@click.option(
    "--sweep",
    metavar="FILE",
    help="A table whose columns are named like the parameters. Each row is combined with every value given here.",
)
@click.option(
    "--peak",
    type=values.Parsed("density", values.number),
    help="The peak density that counts as collapse.  [default: 100 times the start's]",
)
@click.option(
    "--plot",
    type=click.Path(readable=False, path_type=Path),
    help="Draw a curve over one parameter, or a map over two, to a .png, .pdf, .svg or .jpg file.",
)
@options.output_table(
    help="A .csv, .tsv, .txt or .dat table.  [default: CSV on standard output, unless there is a --plot]"
)
@options.force
def collapse(
    model: Model,
    parameters: dict[str, list[float]],
    sweep: str | None,
    peak: float | None,
    plot: Path | None,
    output: Path | None,
    force: bool,
) -> None:
    """Print or plot when the cells collapse, over a sweep. The time is inf if they do not by the final time.

    There is a row for every combination of the values. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT.
    """
    model.chosen("population")
    asked = dict(columns(model, parameters, sweep, options.warn, timeless=True))
    del asked["t"]
    is_tabled = bool(output or not plot)
    if is_tabled:
        outputs.check_labelled_table(output, force)
        model.parameters.refuse_namesakes(LABELS, "a column of this table")
    if plot:
        from surrogate.plot import collapse as collapse_map

        outputs.check_picture(plot, force)
        axes = collapse_map.axes(asked)

    times = np.atleast_1d(derived.collapse_time(model, peak=peak, **asked))
    assessments = model.assessment("sample", model.query(np.minimum(times, model.problem.final_time), **asked))
    options.report(model, assessments)
    if is_tabled:
        errors = np.array([each.expected_error for each in assessments], np.float32)
        writer.write_text(output, [*asked, *LABELS], [[*asked.values(), times.astype(np.float32), errors]], force)
    if plot:
        outputs.save_picture(collapse_map.picture(model, asked, axes, times, peak, assessments), plot, force)
