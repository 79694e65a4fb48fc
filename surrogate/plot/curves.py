"""Profiles of a population or a field along a line, their kymograph, and the populations over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from surrogate.physics.domain import within
from surrogate.plot import labels
from surrogate.plot.scene import Scene, density_scale, edges, field_scale, middles

NODES = 800
RAYS = 64  # over which a problem without symmetry is averaged
NAMED = 8  # More times than this get a colour bar in place of a legend.
INK = "#ba3876"
AGES = LinearSegmentedColormap.from_list("ages", colormaps["plasma"](np.linspace(0.85, 0, 32)))  # early is pale


class Profiles:
    """They run along the radius, or `along` an axis, through the scene's centre. In 1D that axis is x."""

    def __init__(
        self, scene: Scene, name: str, times: np.ndarray, along: str | None, view: np.ndarray | None, log: bool | None
    ) -> None:
        self._scene, self._name, self.times = scene, name, times
        self._axis = 0 if scene.model.dim == 1 else None if along is None else "xyz".index(along)
        if self._axis is None:
            self._nodes, points, self._across = _radius(scene, view)
        else:
            self._nodes, points, self._across = _chord(scene, self._axis, view)

        held, inside = within(scene.problem.axes, points)
        with np.errstate(invalid="ignore"):  # A profile ends where no ray is inside the walls.
            self._values = (scene.values(name, held, times) * inside).sum(axis=-1) / inside.sum(axis=-1)
        if name in scene.model.cells:
            weights = np.gradient(self._nodes) * self._nodes ** (scene.model.dim - 1 if self._axis is None else 0)
            mean = (np.nan_to_num(self._values) @ weights).max() / weights.sum()
            self._scale = density_scale(list(self._values), mean, log)
        else:
            self._scale = field_scale(self._values, log)

    @property
    def settles_early(self) -> bool:
        """Whether nearly all the change is over within the first quarter of the times."""
        distances = np.nansum(np.abs(self._values - self._values[-1]), axis=1)
        return bool(distances[len(distances) // 4 :].max() < 0.1 * distances[0])

    def paint(self, ax: Axes, index: int) -> None:
        """The profile at one of the times."""
        ax.plot(self._nodes, self._values[index], color=INK)
        self._frame(ax)

    def overlay(self, ax: Axes, legend: bool = True) -> None:
        """The profiles at all the times."""
        ages = ScalarMappable(Normalize(self.times[0], self.times[-1]), AGES)
        for t, values in zip(self.times, self._values, strict=True):
            ax.plot(self._nodes, values, color=ages.to_rgba(t), label=f"t = {t:.4g}")
        self._frame(ax)
        if len(self.times) > NAMED:
            ax.figure.colorbar(ages, ax=ax, label="t")
        elif legend:
            ax.legend(fontsize=8, framealpha=0.7)

    def kymograph(self, ax: Axes) -> None:
        cmap = "magma" if self._name in self._scene.model.cells else "viridis"
        values = self._values.clip(self._scale.vmin)
        mesh = ax.pcolormesh(self._nodes, self.times, values, norm=self._scale, cmap=cmap, rasterized=True)
        ax.set(xlim=self._nodes[[0, -1]], ylim=self.times[[0, -1]], xlabel=self._across, ylabel="t")
        extend = "max" if np.nanmax(values) > self._scale.vmax else "neither"
        ax.figure.colorbar(mesh, ax=ax, label=labels.part(self._name), extend=extend)

    def scatter(self, ax: Axes, cells: np.ndarray) -> None:
        """The cells are ticks along the lower edge."""
        x = np.linalg.norm(cells - self._scene.centre, axis=1) if self._axis is None else cells[:, self._axis]
        ax.plot(x, np.full(len(x), 0.02), "|", color="#10303c", alpha=0.3, transform=ax.get_xaxis_transform())

    def explain(self, ax: Axes, inset: bool = False) -> None:
        """The label of the vertical axis says it all."""

    def _frame(self, ax: Axes) -> None:
        low, high = np.array([self._scale.vmin, self._scale.vmax], float)
        ax.set(xlim=self._nodes[[0, -1]], xlabel=self._across, ylabel=labels.part(self._name))
        if isinstance(self._scale, LogNorm):
            ax.set(yscale="log", ylim=(low, 1.5 * high))
        else:
            margin = 0.05 * (high - low)
            ax.set_ylim(0 if low == 0 and self._name in self._scene.model.cells else low - margin, high + margin)
        if self._axis is not None:
            self._scene.mark_domain(ax, [self._axis])
        elif self._nodes[0] == 0:
            ax.set_xlim(left=-0.01 * self._nodes[-1])  # The frame would hide a core.


def populations(ax: Axes, scene: Scene, names: Sequence[str], times: np.ndarray, log: bool | None) -> None:
    totals = [scene.total(name, times) for name in names]
    lines = [ax.plot(times, total)[0] for total in totals]
    ax.set(xlim=times[[0, -1]], xlabel="t", ylabel="population")
    ends = np.max(totals, axis=1)
    if log or (log is None and ends.max() > 100 * ends.min() > 0):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.05 * ends.max() or 1)
    ax.legend(lines, names, fontsize=8)


def _chord(scene: Scene, axis: int, view: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The nodes along an axis, their points, of shape (nodes, 1, dim), and a label."""
    nodes = edges(scene.crowd[:, axis], scene.box[axis] if view is None else view[0], NODES)
    if scene.model.dim == 1:
        return nodes, nodes[:, None, None], "x"
    points = np.tile(scene.centre, (len(nodes), 1, 1))
    points[:, 0, axis] = nodes
    others = ", ".join(f"{'xyz'[index]} = {x:g}" for index, x in enumerate(scene.centre) if index != axis)
    return nodes, points, f"{'xyz'[axis]}, at {others}"


def _radius(scene: Scene, view: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The nodes along the radius, their points, of shape (nodes, rays, dim), and a label."""
    centre = scene.centre
    ends = np.array([0, np.abs(scene.box - centre[:, None]).max()]) if view is None else view[0]
    nodes = edges(np.linalg.norm(scene.crowd - centre, axis=1), ends, NODES // 2)
    label = f"r, from ({', '.join(f'{x:g}' for x in centre)})" if centre.any() else "r"
    if scene.is_radial:
        return nodes, centre + nodes[:, None, None] * np.eye(1, len(centre)), label
    return nodes, centre + nodes[:, None, None] * _rays(len(centre)), f"{label} (mean over all directions)"


def _rays(dim: int) -> np.ndarray:
    """Unit vectors that are spread evenly: in 3D, on a spiral of the golden angle."""
    shares = middles(np.linspace(0, 1, RAYS + 1))
    if dim == 2:
        return np.column_stack([np.cos(2 * np.pi * shares), np.sin(2 * np.pi * shares)])
    z = 2 * shares - 1
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(RAYS)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
