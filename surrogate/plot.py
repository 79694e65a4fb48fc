"""A picture of the density or the chemical, with cells on top."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from surrogate import checks, derived
from surrogate.bundles.manifest import stated
from surrogate.errors import InputError
from surrogate.physics.parameters import show
from surrogate.points import as_points, remask
from surrogate.query import Given, ModelLike, Query
from surrogate.splines.lines import span

PIXELS = 160  # across the view, at most: a smaller one would vanish in print
CORE = 0.02  # A pixel that holds this share of the mass is marked.

Map = tuple[np.ndarray, np.ndarray, np.ndarray]  # the edges across, the edges up, and the values between them


def draw(
    model: ModelLike,
    t: float,
    A: float | None = None,
    *,
    ax: Axes | None = None,
    chemical: bool = False,
    n: int = 500,
    seed: int = 0,
    cells: ArrayLike | None = None,
    log: bool | None = None,
    along: str = "z",
    view: ArrayLike | None = None,
    caption: bool = True,
    **parameters: Given,
) -> Axes:
    """Draw the density, or the `chemical`, on `ax` or in a new pyplot figure.

    On top go `n` sampled cells, or your own `cells`. `view` is ((left, right), (bottom, top)), and defaults to where
    the cells are. In 3D the density is integrated `along` an axis, and the chemical is cut across it. The density's
    scale is logarithmic if `log`, and by default for a peak so sharp that a linear one would show nothing else.
    The `caption` gives the expected error and any warning. A model in 1D gets a curve, and `view` is ((left, right),).
    """
    query, shown = _single(model, t, A, parameters), _shown(model, along)
    dots = model.sample(n, seed=seed, **query)  # This also warns of an answer that should not be used.
    if cells is not None:
        dots = remask(as_points(cells, model.dim, t), cells, vector=True).reshape(-1, model.dim)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="compressed")[1]
    if model.dim == 1:
        _plot_curve(ax, model, query, chemical, view, log)
    else:
        paint = _paint_chemical if chemical else partial(_paint_density, log=log)
        across, up = paint(ax, model, query, along, view)
        ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])
        ax.set_aspect("equal" if 0.25 < np.ptp(up) / np.ptp(across) < 4 else "auto")
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    _scatter(ax, dots[:, shown], inches)
    _mark_domain(ax, model, shown)
    ax.set_title(_fill(title(model, query), 11 * inches), fontsize=10)
    if caption:
        place: dict[str, Any] = {"xycoords": ax.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(_caption(model, query, 18 * inches), (0.5, 0), ha="center", va="top", fontsize=8, **place)
    return ax


def figure(model: ModelLike, t: float, A: float | None = None, **options: Any) -> Figure:
    """What `draw` shows, in a figure of its own that fits it and needs no pyplot."""
    picture = Figure(figsize=(7, 5), layout="compressed")
    ax = draw(model, t, A, ax=picture.subplots(), caption=False, **options)
    shape = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()) if model.dim > 1 else 0.5
    picture.set_figheight(1.4 + 5.2 * np.clip(shape, 0.35, 1))
    query = model.query(t, A, **{name: value for name, value in options.items() if name in model.parameters})
    picture.supxlabel(_caption(model, query, 110), fontsize=8)
    return picture


def density_map(
    model: ModelLike,
    t: float,
    A: float | None = None,
    along: str = "z",
    *,
    view: ArrayLike | None = None,
    **parameters: Given,
) -> Map:
    """The edges of a grid around the cells, and the density on it: in 3D, integrated `along` an axis.

    The grid is finer where the cells crowd, so that it resolves a collapsing core.
    """
    query, shown = _single(model, t, A, parameters), _shown(model, along)
    if model.dim == 1:
        raise InputError("a model in 1D has no map: `draw` plots its curve", "model")
    cells, box = _survey(model, query, shown, view)
    sizes = [400, 400] if model.dim == 2 else [140 if axis in shown else 50 for axis in range(3)]
    edges = [_edges(*each) for each in zip(cells.T, box, sizes, strict=True)]
    density = model.evaluate("density", _centres(edges), query)
    if model.dim == 3:
        sight = "xyz".index(along)
        density = np.moveaxis(density, sight, -1) @ np.diff(edges[sight])
    return edges[shown[0]], edges[shown[1]], density


def title(model: ModelLike, values: dict[str, float]) -> str:
    """The model's name, and the values that are not its defaults."""
    defaults = {name: each.default for name, each in model.parameters.items()}
    told = show({name: value for name, value in values.items() if value != defaults.get(name)})
    return f"{model.name}, {told}" if told else model.name


def _plot_curve(
    ax: Axes, model: ModelLike, query: Query, chemical: bool, view: ArrayLike | None, log: bool | None
) -> None:
    cells, (ends,) = _survey(model, query, [0], view)
    x = _edges(cells[:, 0], ends, 1000)[:, None]
    ax.plot(
        x, derived.chemical(model, x, **query) if chemical else model.evaluate("density", x, query), color="#ba3876"
    )
    ax.set(xlim=ends, xlabel="x", ylabel="chemical" if chemical else "cell density")
    if not chemical:
        ax.set(yscale="log") if log else ax.set_ylim(bottom=0)


def _scatter(ax: Axes, dots: np.ndarray, inches: float) -> None:
    """On a line, the cells are ticks along the lower edge."""
    if dots.shape[1] == 1:
        ax.plot(dots, 0 * dots + 0.02, "|", color="#10303c", alpha=0.3, transform=ax.get_xaxis_transform())
    else:
        x, y = dots.T
        ax.scatter(x, y, s=min(inches**2 / 5, 5), c="#8fe6ff", edgecolors="#10303c", linewidths=0.04 * inches)


def _mark_domain(ax: Axes, model: ModelLike, shown: list[int]) -> None:
    """Walls are solid lines, and the ends of a periodic axis are dashed."""
    for index, line, limits in zip(shown, (ax.axvline, ax.axhline), (ax.get_xlim(), ax.get_ylim()), strict=False):
        axis = model.problem.axes[index]
        for end in axis[:2]:
            if limits[0] <= end <= limits[1]:
                line(end, color="0.55", linewidth=3, linestyle="-" if axis.kind == "walls" else "--", clip_on=False)


def _paint_density(
    ax: Axes, model: ModelLike, query: Query, along: str, view: ArrayLike | None, log: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    mass, shown = model.problem.at(query).mass, _shown(model, along)
    across, up, masses = _pixels(*density_map(model, along=along, view=view, **query))
    x, y = _survey(model, query, shown, view)[0][:, shown].T
    counts, each = np.histogram2d(x, y, bins=(across, up))[0], mass / len(x)
    missed = np.abs(masses / each - counts) > 6 * np.sqrt(counts + 10)  # In a core, counting beats the grid.
    masses[missed] = each * counts[missed]
    density = masses / np.outer(np.diff(across), np.diff(up))
    peak, even = max(float(density.max()), 1e-30), mass / (np.ptp(across) * np.ptp(up))
    if log is None:
        log = peak > 200 * even
    floor = min(peak, 10 * even) / 1e3 if log else 0.0
    norm = (LogNorm if log else Normalize)(floor, peak)
    mesh = ax.pcolormesh(across, up, density.T.clip(floor), norm=norm, cmap="magma", rasterized=True)
    label = "cell density" if model.dim == 2 else f"cell density, integrated along {along}"
    ax.figure.colorbar(mesh, ax=ax, label=label + ("\n(mean over a pixel)" if masses.max() > CORE * mass else ""))
    _mark_cores(ax, across, up, masses / mass)
    return across, up


def _mark_cores(ax: Axes, across: np.ndarray, up: np.ndarray, shares: np.ndarray) -> None:
    style: dict[str, Any] = {"c": "w", "ha": "center", "fontsize": 8, "textcoords": "offset points"}
    style["arrowprops"] = {"arrowstyle": "-", "color": "w", "shrinkB": 5}
    style["bbox"] = {"facecolor": "k", "alpha": 0.6, "linewidth": 0, "pad": 2}
    while shares.max() > CORE:
        i, j = map(int, np.unravel_index(shares.argmax(), shares.shape))
        core = shares[max(i - 2, 0) : i + 3, max(j - 2, 0) : j + 3]
        centre = across[i : i + 2].mean(), up[j : j + 2].mean()
        ax.annotate(f"core: {core.sum():.0%} of the mass", centre, (0, 30), **style)
        core[:] = 0


def _paint_chemical(
    ax: Axes, model: ModelLike, query: Query, along: str, view: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    shown, label = _shown(model, along), "chemical"
    cells, box = _survey(model, query, shown, view)
    edges = [np.linspace(low, high, PIXELS + 1) for low, high in box]
    if model.dim == 3:
        sight = "xyz".index(along)
        cut = round(float(np.median(cells[:, sight])), int(2 - np.log10(np.ptp(box[sight])))) + 0.0  # and not -0
        cut = float(np.clip(cut, *box[sight]))
        edges[sight], label = np.array([cut, cut]), f"chemical at {along} = {cut:g}"
    values = derived.chemical(model, _centres(edges).reshape(PIXELS, PIXELS, model.dim), **query)
    across, up = (edges[axis] for axis in shown)
    ax.figure.colorbar(ax.pcolormesh(across, up, values.T, cmap="viridis", rasterized=True), ax=ax, label=label)
    return across, up


def _caption(model: ModelLike, query: Query, width: float) -> str:
    assessment = model.assess(**query)
    error = assessment.expected_error
    notes = [*([] if error is None else [f"expected error: {stated(error)} in total variation"]), *assessment.warnings]
    return "\n".join(textwrap.fill(note, max(int(width), 20)) for note in notes)


def _fill(text: str, width: float) -> str:
    """The text in lines that break only after commas."""
    joined = text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return textwrap.fill(joined, max(int(width), 20), break_on_hyphens=False).replace("\N{NO-BREAK SPACE}", " ")


def _single(model: ModelLike, t: float, A: float | None, parameters: dict[str, Given]) -> Query:
    if (query := model.query(t, A, **parameters)).shape:
        raise InputError("a picture shows one query: give one number for t and for each parameter", "parameters")
    return query


def _shown(model: ModelLike, along: str) -> list[int]:
    sight = "xyz".index(checks.choice(along, "along", ("x", "y", "z")))
    return [axis for axis in range(model.dim) if model.dim < 3 or axis != sight]


def _survey(model: ModelLike, query: Query, shown: list[int], view: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Many cells, and the box to show, as the two ends of each axis."""
    cells = model.draw(50_000, query, seed=0).astype(np.float64)
    box = np.quantile(cells, [0.001, 0.999], axis=0).T
    box += 0.2 * np.diff(box) * [-1, 1]
    box = np.array([span(axis, *ends) for axis, ends in zip(model.problem.axes, box, strict=True)])
    if view is not None:
        ends, wanted = checks.reals(view), "((left, right), (bottom, top))" if model.dim > 1 else "((left, right),)"
        if ends is None or ends.shape != (len(shown), 2) or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all()):
            raise InputError(f"view = {view!r:.80} must be {wanted}", "view")
        box[shown] = ends
    return cells, box


def _edges(values: np.ndarray, ends: np.ndarray, size: int) -> np.ndarray:
    """Edges that are spaced half evenly and half like the values."""
    inside = np.sort(values[(ends[0] < values) & (values < ends[1])])
    knots = np.concatenate([ends[:1], inside[125::250], ends[1:]])
    level = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / np.ptp(knots)) / 2
    return np.interp(np.linspace(0, 1, size + 1), level, knots)


def _centres(edges: list[np.ndarray]) -> np.ndarray:
    middles = ((edge[1:] + edge[:-1]).astype(np.float32) / 2 for edge in edges)
    return np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)


def _pixels(across: np.ndarray, up: np.ndarray, density: np.ndarray) -> Map:
    """The grid with its finest parts merged into pixels that can be seen, and the mass in each."""
    masses, merged = density * np.outer(np.diff(across), np.diff(up)), []
    for axis, edges in enumerate((across, up)):
        starts, least = [0], np.ptp(edges) / PIXELS
        for index in range(1, len(edges) - 1):
            if edges[index] - edges[starts[-1]] >= 0.8 * least:
                starts.append(index)
        masses = np.add.reduceat(masses, starts, axis)
        merged.append(edges[[*starts, -1]])
    return merged[0], merged[1], masses
