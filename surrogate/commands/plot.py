"""`surrogate plot`"""

from pathlib import Path
from typing import Any

import click

from surrogate.commands import options, outputs, values
from surrogate.model import Model


@click.command()
@options.model
@options.time
@options.parameters
@click.option("--chemical", is_flag=True, help="Draw the chemical in place of the density.")
@click.option("-n", type=options.COUNT, default=500, show_default=True, help="How many cells to draw on top.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes those cells.")
@click.option("--log/--linear", default=None, help="The colour scale.  [default: logarithmic for a sharp peak]")
@click.option("--along", type=click.Choice("xyz"), default="z", show_default=True, help="In 3D, the line of sight.")
@click.option("--view", type=values.Parsed("x0:x1,y0:y1", values.box), help="What to show.  [default: all the cells]")
@options.output_file(required=True, help="A .png, .pdf, .svg or .jpg file.")
@options.force
def plot(model: Model, t: float, parameters: dict[str, float], output: Path, force: bool, **looks: Any) -> None:
    """Draw the density or the chemical, with cells on top."""
    assessment = model.assess(t, **parameters)
    outputs.check_picture(output, force)
    options.warn(*assessment.warnings)

    from surrogate.plot import figure

    outputs.save_picture(figure(model, t, **parameters, **looks), output, force)
