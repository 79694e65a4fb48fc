"""`surrogate sample`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from surrogate.commands import options, outputs
from surrogate.ensemble.plan import PIECE
from surrogate.model import Model
from surrogate.progress import progress_bar
from surrogate.tables import writer


@click.command()
@options.model
@options.time
@options.parameters
@click.option("-n", type=options.COUNT, default=10_000, show_default=True, help="How many cells.")
@options.seed
@options.output_table()
@options.force
def sample(
    model: Model, t: float, parameters: dict[str, Any], n: int, seed: int | None, output: Path | None, force: bool
) -> None:
    """Draw the positions of cells."""
    model.chosen("population")
    outputs.check_table(output, force, n * model.dim)
    options.report(model, [model.assessment("sample", model.query(t, **parameters))])
    model.sample(min(n, 1), t, **parameters)  # An empty population is refused before anything is printed.
    seed = options.told(seed)

    with progress_bar("cells") as advance:

        def stretches() -> Iterator[np.ndarray]:
            for start in range(0, n, PIECE):
                if start and output:
                    advance(start, n)
                yield model.sample(min(PIECE, n - start), t, seed=seed, start=start, **parameters)

        if output and writer.is_npy(output):
            writer.write_npy(output, (n, model.dim), stretches(), force)
        else:
            writer.write_text(output, "xyz"[: model.dim], (cells.T for cells in stretches()), force)
