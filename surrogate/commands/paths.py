"""`surrogate paths`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from surrogate.commands import options, outputs
from surrogate.engines.noise import BLOCK
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.progress import progress_bar
from surrogate.tables import writer


@click.command()
@options.model
@options.times(required=True)
@options.parameters
@click.option("-n", type=options.COUNT, default=100, show_default=True, help="How many cells.")
@options.seed
@options.output_table()
@options.force
def paths(
    model: Model,
    t: list[float],
    parameters: dict[str, Any],
    n: int,
    seed: int | None,
    output: Path | None,
    force: bool,
) -> None:
    """Follow marked cells through time, as a tracker would.

    Text output has the columns track, t, x, y and, in 3D, z, which `fit` reads back. A .npy output has the shape
    (times, n, dim).
    """
    times, header = t, ["track", "t", *"xyz"[: model.dim]]
    if times != sorted(set(times)):
        raise InputError("the times of a path must increase", "t")
    model.chosen("population")
    outputs.check_table(output, force, len(times) * n * (model.dim if writer.is_npy(output) else len(header)))
    options.report(model, model.assessment("paths", model.query(times, **parameters)))
    model.sample(min(n, 1), 0.0, **parameters)  # An empty start is refused before anything is printed.
    seed = options.told(seed)

    with progress_bar("cells") as advance:

        def stretches() -> Iterator[list[np.ndarray]]:
            for start in range(0, n, BLOCK):
                if start and output:
                    advance(start, n)
                found = model.paths(min(BLOCK, n - start), times, seed=seed, start=start, **parameters)
                for tracks in np.array_split(np.arange(found.shape[1]), min(len(times), found.shape[1])):
                    x = found[:, tracks].swapaxes(0, 1).reshape(-1, model.dim)
                    yield [np.repeat(start + tracks, len(times)), np.tile(times, len(tracks)), *x.T]

        if output and writer.is_npy(output):
            writer.write_npy(output, (len(times), n, model.dim), model.paths(n, times, seed=seed, **parameters), force)
        else:
            writer.write_text(output, header, stretches(), force)
