"""`surrogate ensemble`"""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from surrogate.commands import options
from surrogate.ensemble.plan import MAX_MEMBERS
from surrogate.ensemble.write import write_ensemble
from surrogate.model import Model


class Values(click.ParamType):
    """Numbers and ranges, joined by commas. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, ends included."""

    name = "values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        try:
            return [number for part in value.split(",") for number in _expand(part.strip())]
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _expand(part: str) -> list[float]:
    try:
        if ":" not in part:
            return [float(part)]
        start, stop, size = part.removeprefix("log:").split(":")
        first, last, count = float(start), float(stop), int(size)
    except ValueError:
        raise ValueError(f"{part!r} is not a number, FIRST:LAST:COUNT or log:FIRST:LAST:COUNT") from None
    if not (2 <= count <= MAX_MEMBERS and math.isfinite(first) and math.isfinite(last)):
        raise ValueError(f"{part!r} needs finite ends and a COUNT from 2 to {MAX_MEMBERS}")
    if (logarithmic := part.startswith("log:")) and min(first, last) <= 0:
        raise ValueError(f"{part!r} is logarithmic, so its ends must be positive")
    values = (np.geomspace if logarithmic else np.linspace)(first, last, count)
    return [float(f"{value:.14g}") for value in values]  # 0.015 rather than 0.015000000000000001


@click.command()
@options.model
@click.option("-t", "t", type=Values(), help="Times, as 0.01,0.02 or 0:0.02:5.")
@click.option("-A", "A", type=Values(), help="Amplitudes, as 10,80,150 or 0:100:11 or log:1:100:5.")
@click.option("--sweep", metavar="FILE", help="A table of (t, A) rows, in place of -t and -A.")
@click.option("-n", type=options.COUNT, required=True, help="How many particles in each member.")
@click.option("--replicas", type=int, default=1, show_default=True, help="Independent members at each (t, A).")
@options.seed
@options.output_file(required=True, help="The HDF5 file. ParaView knows it by the ending .vtkhdf or .hdf.")
@click.option("--resume", is_flag=True, help="Finish what the same command began.")
@options.force
@click.option("--workers", type=int, help="Draw on a local Dask cluster of this many processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Draw on the Dask cluster at this address.")
def ensemble(model: Model, output: Path, **arguments: Any) -> None:
    """Write particles for a sweep over t, A and replicas to HDF5.

    Every t is paired with every A. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, with both ends included.
    """
    with options.progress_bar() as advance:
        write_ensemble(model, output, progress=advance, warn=options.warn, **arguments)
