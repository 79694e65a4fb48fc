"""Maps of a population or a field in 2D and 3D, at one or more times."""

from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from surrogate.plot import labels
from surrogate.plot.scene import Scene, density_scale, edges, field_scale, middles, rounded

PIXELS = 160  # across the view, at most: a smaller one would vanish in print
CORE = 0.02  # A pixel that holds this share of the mass is marked.


class Pixels(NamedTuple):
    across: np.ndarray  # edges
    up: np.ndarray  # edges
    values: np.ndarray

    @property
    def areas(self) -> np.ndarray:
        return np.outer(np.diff(self.across), np.diff(self.up))


class Maps:
    """They share one view and one scale of colours.

    In 3D a system and any field are cut across the axis `along`, so that a hollow spheroid shows as one. The density
    of a single population is integrated along it.
    """

    def __init__(
        self, scene: Scene, name: str, times: np.ndarray, along: str | None, view: np.ndarray | None, log: bool | None
    ) -> None:
        self._scene, self._name, self.times = scene, name, times
        self._sight = "xyz".index(along or "z") if scene.model.dim == 3 else 2
        self._shown = [axis for axis in range(3) if axis != self._sight]
        self._box = scene.box.copy()
        if view is not None:
            self._box[self._shown] = view
        self._label = labels.part(name)

        is_population = name in scene.model.cells
        self._holds_mass = is_population and not (scene.model.dim == 3 and scene.problem.is_system)
        self._frames = [self._masses(t) for t in times] if self._holds_mass else self._sections()
        values = [frame.values for frame in self._frames]
        self._peak = max(map(np.nanmax, values))
        if is_population:
            masses = [np.vdot(frame.values, frame.areas) for frame in self._frames]
            norm = density_scale(values, max(masses) / np.diff(self._box[self._shown]).prod(), log)
        else:
            norm = field_scale(np.array(values), log)
        self._colours = ScalarMappable(norm, "magma" if is_population else "viridis")

    @property
    def shape(self) -> float:
        """Height over width."""
        width, height = np.ptp(self._box[self._shown], axis=1)
        return height / width

    def paint(self, ax: Axes, index: int) -> None:
        across, up, values = self._frames[index]
        norm, cmap = cast(Normalize, self._colours.norm), self._colours.cmap
        ax.pcolormesh(across, up, values.T.clip(norm.vmin or 0), norm=norm, cmap=cmap, rasterized=True)
        ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="xyz"[self._shown[0]], ylabel="xyz"[self._shown[1]])
        ax.set_aspect("equal" if 0.25 < self.shape < 4 else "auto")
        _mark_cores(ax, across, up, self._shares(index))
        self._scene.mark_domain(ax, self._shown)

    def scatter(self, ax: Axes, cells: np.ndarray) -> None:
        x, y = cells[:, self._shown].T
        width = inches(ax)
        ax.scatter(x, y, s=min(width**2 / 5, 5), c="#8fe6ff", edgecolors="#10303c", linewidths=0.04 * width)

    def explain(self, ax: Axes, inset: bool = False) -> None:
        """Put the colour bar beside the axes. An `inset` one keeps their height in a grid of any shape."""
        label = self._label
        if self._holds_mass and self._scene.model.dim == 3:
            label += f",\nintegrated along {'xyz'[self._sight]}"
        if any(self._shares(index).max() > CORE for index in range(len(self.times))):
            label += "\n(mean over a pixel)"
        extend = "max" if self._peak > self._colours.norm.vmax else "neither"
        bar = ax.inset_axes((1.04, 0, 0.05, 1)) if inset else None
        ax.figure.colorbar(self._colours, bar, ax, label=label, extend=extend)

    def _shares(self, index: int) -> np.ndarray:
        """Each pixel's share of the population."""
        frame = self._frames[index]
        total = self._scene.total(self._name, self.times[index]) if self._holds_mass else 0
        return frame.values * frame.areas / total if total > 0 else np.zeros_like(frame.values)

    def _masses(self, t: float) -> Pixels:
        """The mean density over each pixel, from a grid that is finer where the cells crowd."""
        scene, cells = self._scene, self._scene.cells(self._name, t)
        sizes = [400, 400] if scene.model.dim == 2 else [140 if axis in self._shown else 50 for axis in range(3)]
        grid = [edges(*each) for each in zip(cells.T, self._box, sizes, strict=True)]
        density = scene.values(self._name, _centres(grid), t)
        if scene.model.dim == 3:
            density = np.moveaxis(density, self._sight, -1) @ np.diff(grid[self._sight])
        pixels = _merged(Pixels(grid[self._shown[0]], grid[self._shown[1]], density))
        if len(cells):
            counts = np.histogramdd(cells[:, self._shown], pixels[:2])[0]
            each = scene.total(self._name, t) / len(cells) / pixels.areas
            missed = np.abs(pixels.values / each - counts) > 6 * np.sqrt(counts + 10)  # In a core, counting is better.
            pixels.values[missed] = (each * counts)[missed]
        return pixels

    def _sections(self) -> list[Pixels]:
        """The values at the pixels' centres, which in 3D lie in a plane."""
        grid = [np.linspace(low, high, PIXELS + 1) for low, high in self._box]
        if self._scene.model.dim == 3:
            level = self._level()
            grid[self._sight] = np.array([level, level])
            self._label += f" at {'xyz'[self._sight]} = {level:g}"
        values = self._scene.values(self._name, _centres(grid).reshape(PIXELS, PIXELS, -1), self.times)
        return [Pixels(grid[self._shown[0]], grid[self._shown[1]], each) for each in values]

    def _level(self) -> float:
        """Where to cut: at the cells' median or, if that lies in a gap between them, where most of them are."""
        heights, ends = self._scene.crowd[:, self._sight], self._box[self._sight]
        if not len(heights):
            return ends.mean()
        counts, bins = np.histogram(heights, 40)
        level = np.median(heights)
        if np.interp(level, middles(bins), counts) < 0.2 * counts.max():
            level = middles(bins)[counts.argmax()]
        return float(np.clip(rounded(level, np.ptp(heights)), *ends))


def inches(ax: Axes) -> float:
    """The width of the axes."""
    return ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi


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


def _centres(grid: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*map(middles, grid), indexing="ij"), axis=-1)


def _merged(fine: Pixels) -> Pixels:
    """The grid with its finest parts merged into pixels that can be seen. Each keeps its mass."""
    masses = fine.values * fine.areas
    kept = []
    for axis, line in enumerate(fine[:2]):
        least = 0.8 * np.ptp(line) / PIXELS
        starts = [0]
        for index in range(1, len(line) - 1):
            if line[index] - line[starts[-1]] >= least:
                starts.append(index)
        masses = np.add.reduceat(masses, starts, axis)
        kept.append(line[[*starts, -1]])
    across, up = kept
    return Pixels(across, up, masses / np.outer(np.diff(across), np.diff(up)))
