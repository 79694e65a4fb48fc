"""`surrogate ensemble`"""

from pathlib import Path
from typing import Any

import click

from surrogate.commands import options
from surrogate.ensemble.write import write_ensemble
from surrogate.model import Model
from surrogate.progress import progress_bar


@click.command()
@options.model
@options.times()
@options.swept_parameters
@options.sweep
@click.option("--paths", is_flag=True, help="Follow the same cells through the times.")
@click.option("-n", type=options.COUNT, required=True, help="How many particles in each member.")
@click.option("--replicas", type=options.COUNT, default=1, show_default=True, help="Independent members at each query.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    help="The seed from which each member gets its own.  [default: a fresh one, which the file records]",
)
@options.output_file(required=True, help="The HDF5 file. ParaView knows it by the ending .vtkhdf or .hdf.")
@click.option("--resume", is_flag=True, help="Finish what the same command began, or begin it.")
@options.force
@click.option("--workers", type=options.COUNT, help="Draw on a local Dask cluster of this many processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Draw on the Dask cluster at this address.")
def ensemble(model: Model, output: Path, parameters: dict[str, Any], **arguments: Any) -> None:
    """Write particles or paths for a sweep to HDF5.

    Every combination of the values is drawn. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, ends included.
    """
    with progress_bar("particles") as advance:
        advance(0, arguments["n"])  # The solver may take long over the first piece.
        write_ensemble(model, output, progress=advance, warn=options.warn, **parameters, **arguments)
