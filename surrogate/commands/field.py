"""What `density`, `chemical` and `drift` share: a field's values at the points in a file, or on a grid."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import numpy as np

from surrogate.commands import options, outputs, tables, values
from surrogate.engines.noise import BLOCK
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.tables import writer
from surrogate.tables.cells import Cells
from surrogate.tables.units import Units

STRETCH = 2**21  # nodes of a grid that are in memory at a time

_OPTIONS = (
    click.argument("points", required=False),
    click.option(
        "--grid",
        type=values.Parsed("x,y[,z]", values.grid),
        help="A grid in place of POINTS, as -3:7:101,-3:3:61. One number for an axis makes a slice.",
    ),
    options.model,
    click.option("-t", "t", type=float, help="The time, or which of the file's to use.  [default: each row's own]"),
    options.parameters,
    tables.options,
    options.output_table(),
    options.force,
)


def arguments(command: options.Command) -> options.Command:
    """Add the options that `tabulate` takes."""
    return functools.reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), command)


def tabulate(
    what: str,
    labels: Sequence[str],
    *,
    model: Model,
    points: str | None,
    grid: list[list[float]] | None,
    t: float | None,
    parameters: dict[str, float],
    table: tables.TableOptions,
    output: Path | None,
    force: bool,
) -> None:
    """Write what a method of the model gives, one value for each label. Text repeats each point before them."""
    model.chosen("field" if what.startswith("chemical") else "population")
    writer.check(output, force)
    parts: Iterable[Cells]
    if points is not None and grid is None:
        cells = table.unlinked().read(points, model, t, parameters)
        shape, parts, times = cells.x.shape[:1], [cells], cells.scaled(table.units, options.warn).t
    elif points is None and grid is not None and t is not None:
        if len(grid) != model.dim or not all(np.isfinite(axis).all() for axis in grid):
            raise InputError(f"--grid needs {model.dim} axes of finite numbers, joined by commas", "grid")
        shape, parts, times = tuple(map(len, grid)), _nodes(grid, t), table.units.times(np.array([t]))
    else:
        raise click.UsageError("give either a file of POINTS, or --grid and -t")
    header = [*["t"] * (t is None), *"xyz"[: model.dim], *labels]
    outputs.check_table(output, force, math.prod(shape) * len(labels if writer.is_npy(output) else header))
    factors = _factors(what, model, table.units)
    asked = model.query(np.unique(np.asarray(times)), **parameters)
    options.report(model, model.assessment(what.removeprefix("log_"), asked))

    def evaluate(cells: Cells) -> np.ndarray:
        x, times = table.units.points(cells.x), table.units.times(np.asarray(cells.t))
        found, order = np.empty((len(x), len(labels)), np.float32), np.argsort(times, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            answers = getattr(model, what)(x[rows], times[rows[0]], **parameters).reshape(len(rows), -1)
            found[rows] = answers + np.log(factors) if what == "log_density" else answers * factors
        return found

    def stretches() -> Iterator[list[np.ndarray]]:
        for cells in parts:
            columns = [*[np.asarray(cells.t)] * (t is None), *cells.x.T, *evaluate(cells).T]
            yield from ([column[low : low + BLOCK] for column in columns] for low in range(0, len(cells.x), BLOCK))

    if output and writer.is_npy(output):
        writer.write_npy(output, (*shape, len(labels)) if len(labels) > 1 else shape, map(evaluate, parts), force)
    else:
        writer.write_text(output, header, stretches(), force)


def _factors(what: str, model: Model, units: Units) -> np.ndarray:
    """What turns the model's values into those of the points' lengths, directions and times.

    A system's fields are concentrations with units of their own. The one chemical of the short form solves
    Lap c = -rho, which makes it a mass over length^(dim - 2), as the chi of a fit takes it to be.
    """
    dim = model.dim
    steps = 1 / np.diag(units.model_copy(update={"origin": None}).points(np.eye(dim)))  # along each axis, signed
    volume = np.abs(steps).prod()
    if what in ("density", "log_density"):
        return 1 / volume
    if what == "drift":
        return steps / (units.time_scale or 1.0)
    level = np.float64(1) if model.problem.is_system else volume ** (2 / dim - 1)
    return np.asarray(level if what == "chemical" else level / steps)


def _nodes(grid: list[list[float]], t: float) -> Iterator[Cells]:
    """The grid's nodes, with the last axis varying fastest."""
    shape = tuple(map(len, grid))
    for low in range(0, math.prod(shape), STRETCH):
        places = np.unravel_index(np.arange(low, min(low + STRETCH, math.prod(shape))), shape)
        yield Cells(np.column_stack([np.take(axis, at) for axis, at in zip(grid, places, strict=True)])).at(t)
