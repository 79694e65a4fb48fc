"""`surrogate summary`"""

from itertools import combinations_with_replacement
from pathlib import Path

import click
import numpy as np

from surrogate.commands import options, outputs
from surrogate.ensemble.sweep import columns
from surrogate.model import Model
from surrogate.tables import writer

INSIDE = "mass_inside_"  # and then a radius


@click.command()
@options.model
@options.times()
@options.swept_parameters
@options.sweep
@click.option("--radii", type=options.NUMBERS, help="Also give the mass inside these radii about the mean, as 0.5,1.")
@options.output_table(
    help="A .csv, .tsv, .txt or .dat table, or a .png, .pdf, .svg or .jpg picture.  [default: CSV on standard output]"
)
@options.force
def summary(
    model: Model,
    t: list[float] | None,
    parameters: dict[str, list[float]],
    sweep: str | None,
    radii: list[float] | None,
    output: Path | None,
    force: bool,
) -> None:
    """Print or plot the mean, the covariance and the peak over a sweep.

    There is a row for every combination of the values. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT.
    """
    model.chosen("population")
    asked = columns(model, {"t": t, **parameters}, sweep, options.warn)
    radii = radii or []
    picture = output if output and output.suffix.lower() in outputs.PICTURES else None
    if picture:
        outputs.check_picture(picture, force)
    else:
        outputs.check_labelled_table(output, force)
    header = [] if picture else labels(model.dim, radii)
    model.parameters.refuse_namesakes(header, "a column of this table")

    found = model.summary(radii=radii, **asked)
    assessments = model.assessment("sample", model.query(**asked))
    options.report(model, assessments)
    if picture:
        from surrogate.plot.summaries import curves

        return outputs.save_picture(curves(model, asked, found, radii, assessments), picture, force)

    first, second = np.triu_indices(model.dim)
    results = np.column_stack(
        [
            found.mean,
            found.covariance[:, first, second],
            found.peak,
            found.peak_position,
            found.mass_inside,
            np.array([each.expected_error for each in assessments], float),
        ]
    )
    writer.write_text(output, [*asked, *header], [[*asked.values(), *results.T.astype(np.float32)]], force)


def labels(dim: int, radii: list[float]) -> list[str]:
    """Those of the columns that follow the query's."""
    axes = "xyz"[:dim]
    return [
        *(f"mean_{axis}" for axis in axes),
        *(f"covariance_{one}{other}" for one, other in combinations_with_replacement(axes, 2)),
        "peak",
        *(f"peak_{axis}" for axis in axes),
        *(f"{INSIDE}{radius:g}" for radius in radii),
        "expected_error",
    ]
