"""`surrogate plot`"""

from pathlib import Path

import click

from surrogate.commands import options
from surrogate.errors import InputError
from surrogate.files import atomic
from surrogate.model import Model

_KINDS = ("png", "pdf", "svg", "jpg", "jpeg")


@click.command()
@options.model
@options.time
@options.amplitude
@click.option("-n", type=options.COUNT, default=500, show_default=True, help="How many cells to draw on top.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes those cells.")
@click.option("--log/--linear", default=None, help="The colour scale.  [default: logarithmic for a sharp peak]")
@click.option("--along", type=click.Choice("xyz"), default="z", show_default=True, help="In 3D, the line of sight.")
@options.output_file(required=True, help="A .png, .pdf, .svg or .jpg file.")
@options.force
def plot(
    model: Model, t: float, A: float | None, n: int, seed: int, log: bool | None, along: str, output: Path, force: bool
) -> None:
    """Draw the density, with cells on top. A 3D model is projected."""
    assessment = model.assess(t, A)
    atomic.check_output(output, force)
    if (kind := output.suffix.lower()[1:]) not in _KINDS:
        raise InputError(f"{output} must end in .{', .'.join(_KINDS)}", "output")
    options.warn(*assessment.warnings)

    from surrogate.plot import figure

    picture = figure(model, t, A, n=n, seed=seed, log=log, along=along)
    with atomic.writing(output, force) as file:
        picture.savefig(file, format=kind, dpi=150)
