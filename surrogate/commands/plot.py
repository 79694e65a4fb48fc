"""`surrogate plot`"""

from pathlib import Path
from typing import Any

import click

from surrogate.commands import options, outputs, values
from surrogate.model import Model
from surrogate.physics.parameters import show

FILM = ".gif"


@click.command()
@options.model
@options.times(help="A time, or several, as 0.01,0.02 or FIRST:LAST:COUNT.  [default: from 0 to the final time]")
@options.parameters
@click.option(
    "--kind",
    type=click.Choice(["overview", "map", "profiles", "kymograph", "populations"]),
    help="What to draw.  [default: without -t the overview, and else a map or in 1D the profiles]",
)
@click.option("--chemical", is_flag=True, help="Draw the fields in place of the cells.")
@click.option("-n", type=options.COUNT, help="Cells to draw on top.  [default: 500 at one time, but none in a system]")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Picks those cells.")
@click.option("--log/--linear", default=None, help="The scale of the values.  [default: logarithmic for a sharp peak]")
@click.option(
    "--along",
    type=click.Choice("xyz"),
    help="A 3D map's line of sight, or the axis of profiles and kymographs.  [default: z, or the radius]",
)
@click.option(
    "--view",
    type=values.Parsed("x0:x1[,y0:y1]", values.box),
    help="What to show of a map or a profile.  [default: where the cells are, or a system's whole domain]",
)
@options.output_file(help="A .png, .pdf, .svg or .jpg picture, or a .gif film.  [default: the model's name, with .png]")
@options.force
def plot(
    model: Model, t: list[float] | None, parameters: dict[str, float], output: Path | None, force: bool, **looks: Any
) -> None:
    """Draw populations and fields, or make a film of them.

    A parameter with no value and no default takes the middle of its range. An overview, a kymograph, the populations
    and a film run from 0 to -t, if that is one time.
    """
    path = output or Path(f"{model.name}.png")
    outputs.check_picture(path, force, (*outputs.PICTURES, FILM))
    model.parameters.refuse_namesakes(looks, "an option of `plot`")
    middles = {name: each.typical for name, each in model.parameters.items() if each.default is None}

    from surrogate.plot import figures

    is_film = path.suffix.lower() == FILM
    given: dict[str, Any] = middles | parameters | looks
    picture = (figures.filmed if is_film else figures.Picture)(model, t, **given)
    if guessed := {name: value for name, value in middles.items() if name not in parameters}:
        click.echo(f"drawing {show(guessed)}, in the middle of the range; -p gives other values", err=True)
    options.warn(*picture.warnings)
    if is_film:
        figures.write_film(picture, path, force)
    else:
        outputs.save_picture(picture.figure(), path, force)
    if output is None:
        click.echo(f"wrote {path}", err=True)
