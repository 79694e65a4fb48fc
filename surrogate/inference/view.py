"""A quadrature rule over the field of view, for the share of the model's cells that it holds."""

from functools import reduce

import numpy as np

from surrogate.inference.study import Study

PANELS = {1: 12, 2: 6, 3: 3}  # among the cells, along each axis
ORDER = 5


def rule(study: Study, view: np.ndarray, fineness: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes (m, dim) and weights of a product of Gauss-Legendre rules, whose panels follow the cells."""
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    panels = fineness * PANELS[len(view)]
    axes = [_edges(column, ends, study.spread, panels) for column, ends in zip(study.x.T, view, strict=True)]
    along = [(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel() for edges in axes]
    sizes = [(np.diff(edges)[:, None] * weights / 2).ravel() for edges in axes]
    grid = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    return grid.reshape(-1, len(view)), reduce(np.multiply.outer, sizes).ravel()


def _edges(cells: np.ndarray, ends: np.ndarray, spread: float, panels: int) -> np.ndarray:
    """Edges spaced half evenly and half like the cells, and two wider panels on each side for the tails."""
    low, middle, high = np.quantile(cells, [0.25, 0.5, 0.75])
    reach = 4 * max(high - low, spread)  # Cells beyond it are strays.
    near = cells[abs(cells - middle) <= reach]
    quantiles = np.quantile(near if len(near) else middle, np.linspace(0.005, 0.995, panels + 1))
    first, last = np.clip([min(quantiles[0], middle - spread / 2), max(quantiles[-1], middle + spread / 2)], *ends)
    inner = (np.r_[first, quantiles[1:-1], last] + np.linspace(first, last, panels + 1)) / 2
    tails = np.array([0.25, 1]) * max(last - first, 3 * spread)
    return np.unique(np.r_[first - tails, inner, last + tails].clip(*ends))
