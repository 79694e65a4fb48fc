"""A picture of the density, with cells on top."""

import textwrap

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from surrogate.model import Model


def density_map(model: Model, t: float, A: float | None, along: str = "z") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of a grid around the cells, and the density on it: in 3D, integrated `along` an axis.

    The grid is finer where the cells crowd, so that it resolves a collapsing core.
    """
    cells = model.sample(50_000, t, A, seed=0)
    shown = _shown(model, along)
    sizes = [400, 400] if model.dim == 2 else [140 if axis in shown else 50 for axis in range(3)]
    edges = [_edges(column, size) for column, size in zip(cells.T, sizes, strict=True)]
    centres = np.meshgrid(*((edge[1:] + edge[:-1]).astype(np.float32) / 2 for edge in edges), indexing="ij")
    density = model.density(np.stack(centres, axis=-1), t, A)
    if model.dim == 3:
        sight = "xyz".index(along)
        density = np.moveaxis(density, sight, -1) @ np.diff(edges[sight])
    return edges[shown[0]], edges[shown[1]], density


def figure(
    model: Model,
    t: float,
    A: float | None = None,
    *,
    n: int = 500,
    seed: int = 0,
    log: bool | None = None,
    along: str = "z",
) -> Figure:
    """The density map with `n` cells on top, and its assessment underneath.

    By default the scale is logarithmic only for a peak so sharp that a linear one would show nothing else.
    """
    across, up, density = density_map(model, t, A, along)
    shown, peak = _shown(model, along), float(density.max())
    shape = float(np.ptp(up) / np.ptp(across))

    picture = Figure(figsize=(7, 1.4 + 5.2 * np.clip(shape, 0.35, 1)), layout="compressed")
    axes = picture.subplots()
    if log is None:
        log = peak * np.ptp(across) * np.ptp(up) > 1000 * model.mass
    floor = min(peak, model.mass) / 1e4 if log else 0.0
    norm = (LogNorm if log else Normalize)(floor, peak)
    mesh = axes.pcolormesh(across, up, density.T.clip(floor), norm=norm, cmap="magma", rasterized=True)
    picture.colorbar(mesh, label="cell density" if model.dim == 2 else f"cell density, integrated along {along}")
    cells = model.sample(n, t, A, seed)
    axes.scatter(cells[:, shown[0]], cells[:, shown[1]], s=3, c="#7fe3ff", linewidths=0, alpha=0.8)
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])
    axes.set_aspect("equal" if 0.25 < shape < 4 else "auto")
    axes.set_title(f"{model.name}, t = {t:g}" + ("" if A is None else f", A = {A:g}"))

    assessment = model.assess(t, A)
    error = assessment.expected_error
    notes = [*([] if error is None else [f"expected error: {error:.2g} in total variation"]), *assessment.warnings]
    picture.supxlabel("\n".join(textwrap.fill(note, 110) for note in notes), fontsize=8)
    return picture


def _shown(model: Model, along: str) -> list[int]:
    return [0, 1] if model.dim == 2 else [axis for axis in range(3) if "xyz"[axis] != along]


def _edges(values: np.ndarray, size: int) -> np.ndarray:
    """Edges that are spaced half evenly and half like the values."""
    shares = np.linspace(0.001, 0.999, 200)
    quantiles = np.quantile(values.astype(np.float64), shares)
    margin = 0.2 * np.ptp(quantiles)
    knots = np.concatenate([[quantiles[0] - margin], quantiles, [quantiles[-1] + margin]])
    level = (np.concatenate([[0], shares, [1]]) + (knots - knots[0]) / np.ptp(knots)) / 2
    return np.interp(np.linspace(0, 1, size + 1), level, knots)
