"""Draw a figure of each shipped model: the network's particles beside the reference solver's."""

from pathlib import Path

import click
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import surrogate
from surrogate.physics.parameters import show
from surrogate.solvers import solve

CELLS = 400_000
QUERIES = {
    "disk": [{"t": t} for t in (0.01, 0.04, 0.08, 0.12)],
    "two-disks-near": [{"t": t} for t in (0.01, 0.04, 0.08, 0.09)],
    "two-disks-far": [{"t": t} for t in (0.02, 0.06, 0.08, 0.12)],
    "shear-long": [{"t": t, "A": 100} for t in (0.02, 0.03, 0.06, 0.09)],
    "shear": [{"t": 0.02, "A": A} for A in (10, 80, 100, 150)],
    "ball": [{"t": t} for t in (0.01, 0.04, 0.08, 0.09)],
    "colony": [
        {"t": 0.04, "A": 10, "mu": 0.5},
        {"t": 0.04, "A": 60, "decay": 8, "width": 2},
        {"t": 0.04, "A": 60, "chi": 0.3, "offset": 0.6},
        {"t": 0.04, "A": 100, "width": 0.7, "mu": 2},
    ],
    "aggregate": [
        {"t": 0.08, "A": 30},
        {"t": 0.2, "A": 100},
        {"t": 0.2, "A": 45, "chi": 0.7, "offset": 0.4},
        {"t": 0.2, "A": 100, "width": 0.7, "offset": 1},
    ],
    "colony-3d": [
        {"t": 0.03, "A": 10},
        {"t": 0.03, "A": 60, "decay": 8, "width": 2},
        {"t": 0.03, "A": 60, "chi": 0.3, "offset": 0.6},
        {"t": 0.03, "A": 100, "width": 0.7},
    ],
}


def draw(name: str) -> Figure:
    model, figure = surrogate.load(name, tolerance=1), Figure(figsize=(11, 4.9), layout="constrained")
    for column, query in zip(figure.subplots(2, 4).T, QUERIES[name], strict=True):
        clouds = model.sample(CELLS, seed=0, **query), solve(model.problem, **query).sample(CELLS, seed=1)
        box = np.quantile(clouds[1][:, :2], [2e-4, 1 - 2e-4], axis=0).T
        counts = [np.histogram2d(*cloud[:, :2].T, bins=71, range=box)[0].T for cloud in clouds]
        norm = PowerNorm(0.5, 0, min(counts[1].max(), 3 * np.quantile(counts[1], 0.999)))
        for axes, count in zip(column, counts, strict=True):
            axes.imshow(count, origin="lower", extent=box.ravel(), norm=norm, cmap="magma", aspect="auto")
        column[0].set_title(show(query).replace(" = ", "="), fontsize=9)
    figure.axes[0].set_ylabel(f"{name}: network")
    figure.axes[4].set_ylabel("reference")
    return figure


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(QUERIES))
@click.option("--folder", default="docs/images", show_default=True, type=click.Path(exists=True, path_type=Path))
def main(names: tuple[str, ...], folder: Path) -> None:
    for name in names or QUERIES:
        draw(name).savefig(folder / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
