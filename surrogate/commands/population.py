"""`surrogate population`"""

from pathlib import Path

import click

from surrogate.commands import options, outputs
from surrogate.ensemble.sweep import columns
from surrogate.model import Model
from surrogate.tables import writer


@click.command()
@options.model
@options.times()
@options.swept_parameters
@options.sweep
@options.output_table(help="A .csv, .tsv, .txt or .dat table.  [default: CSV on standard output]")
@options.force
def population(
    model: Model,
    t: list[float] | None,
    parameters: dict[str, list[float]],
    sweep: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Print the size of a population, which is its density's integral, over a sweep.

    There is a row for every combination of the values. Without --of, each of several populations gets a column,
    population_NAME.
    """
    names = [model.chosen("population")] if model.of else model.cells
    header = [f"population_{name}" for name in names] if len(names) > 1 else ["population"]
    model.parameters.refuse_namesakes(header, "a column of this table")
    asked = columns(model, {"t": t, **parameters}, sweep, options.warn)
    outputs.check_labelled_table(output, force)

    options.report(model, model.assessment("sample", model.query(**asked)))
    sizes = [model.population(**asked, of=name) for name in names]
    writer.write_text(output, [*asked, *header], [[*asked.values(), *sizes]], force)
