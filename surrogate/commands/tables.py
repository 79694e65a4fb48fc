"""The options that say how to read a table of cells, which `fit` and `density` share."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import click
import numpy as np

from surrogate.commands import values
from surrogate.commands.options import Command, printable, warn
from surrogate.model import Model
from surrogate.tables.cells import Cells
from surrogate.tables.columns import UNLINKED, Picked
from surrogate.tables.profiles import Profiles
from surrogate.tables.reader import is_ensemble, read_and_describe, read_observations
from surrogate.tables.units import Units


@dataclass(frozen=True)
class TableOptions:
    columns: Picked | None
    sheet: str | None
    member: int | None
    units: Units
    bins: int | None = None
    mask: str | None = None

    def read(self, path: str, model: Model, t: float | None, given: Mapping[str, float]) -> Cells:
        """Points at which to evaluate, in the file's units. Those of a single time serve for any other."""
        cells = self._of_member(path, t, given).cells(path, model.dim)
        if t is not None and cells.t is not None and np.ptp(cells.t) == 0:
            cells = replace(cells, t=None)
        return cells.at(t, warn)

    def observations(self, path: str, model: Model, t: float | None, given: Mapping[str, float]) -> Cells | Profiles:
        """Whichever kind of data the file holds, in its own units, each row with a time."""
        if is_ensemble(path) or self.member is not None:
            return self._of_member(path, t, given).cells(path, model.dim).at(t, warn)
        found, description = read_observations(path, model.dim, self.columns, self.sheet, warn, self.bins, self.mask)
        click.echo(f"read {printable(description)}", err=True)
        return found.at(t, warn)

    def _of_member(self, path: str, t: float | None, given: Mapping[str, float]) -> Self:
        """An ensemble's member defaults to the only one asked for."""
        member = self.member
        if member is None and is_ensemble(path):
            from surrogate.tables.ensembles import read_queries

            asked = {**given} if t is None else {"t": t, **given}
            members = enumerate(read_queries(Path(path)))
            matches = [index for index, each in members if all(each.get(k, v) == v for k, v in asked.items())]
            member = matches[0] if len(matches) == 1 else None
        return replace(self, member=member)

    def cells(self, path: str, dim: int | None = None) -> Cells:
        """The cells as the file has them. Without `dim`, they are 3D if a z varies."""
        cells, description = read_and_describe(path, dim, self.columns, self.sheet, self.member, warn)
        click.echo(f"read {printable(description)}", err=True)
        return cells

    def unlinked(self) -> Self:
        """For a command that has no use for tracks and groups, and so need not look for them."""
        return replace(self, columns={**UNLINKED, **(self.columns or {})})


def _columns(text: str) -> dict[str, str]:
    parts = text.split(",")
    if len(parts) <= 3 and "=" not in text:
        return dict(zip("xyz", map(str.strip, parts), strict=False))
    return dict(map(values.named(str.strip), parts))


def _vector(text: str) -> float | tuple[float, ...]:
    numbers = tuple(map(values.number, text.split(",")))
    return numbers if len(numbers) > 1 else numbers[0]


_VECTOR = values.Parsed("x,y[,z]", _vector)
_OPTIONS = (
    click.option(
        "--columns",
        type=values.Parsed("name=label,...", _columns),
        help="Which columns hold x, y, z, t, track and group, or a profile's r, width, and density, count or "
        "intensity, by label or by number from 1. `t=` means none.",
    ),
    click.option("--sheet", help="Which sheet of a workbook, or array of an .npz or .mat file."),
    click.option(
        "--member", type=int, help="Which member of an ensemble.  [default: the one at -t and the parameters]"
    ),
    click.option("--origin", type=_VECTOR, help="Where the model's origin is in the file's coordinates."),
    click.option("--scale", type=_VECTOR, help="The model's unit of length in the file's, for all axes or for each."),
    click.option("--y-down", is_flag=True, help="The file's y points down, as an image's does."),
    click.option("--time-origin", type=float, help="The file's time or frame at the start.  [default: 0]"),
    click.option("--time-scale", type=float, help="The model's unit of time in the file's, which -t is in too."),
    click.option("--length-unit", metavar="UNIT", help='What a length of 1 in the file is, such as "0.65 um".'),
    click.option("--time-unit", metavar="UNIT", help='What a time of 1 in the file is, such as "30 s".'),
)


_IMAGE_OPTIONS = (
    click.option("--bins", type=int, help="The most bins along each axis of an image.  [default: 256, 64 or 16]"),
    click.option("--mask", metavar="TIFF", help="An image that is not 0 where pixels are to be left out."),
)


def options(command: Command, images: bool = False) -> Command:
    """Add the options, and hand the command one `table` for them all."""

    @functools.wraps(command)
    def with_table(**arguments: Any) -> None:
        units = {name: value for name in Units.model_fields if (value := arguments.pop(name)) is not None}
        given = {name: arguments.pop(name, None) for name in ("columns", "sheet", "member", "bins", "mask")}
        command(table=TableOptions(units=Units.of(units), **given), **arguments)

    added = (*_OPTIONS, *(_IMAGE_OPTIONS if images else ()))
    return functools.reduce(lambda decorated, option: option(decorated), reversed(added), with_table)


def observation_options(command: Command) -> Command:
    """The same for a command that takes images too."""
    return options(command, images=True)
