"""Laying out a picture or a film, from what the user asks to see."""

import math
import os
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from surrogate import checks
from surrogate.accuracy.assessment import Assessment
from surrogate.accuracy.notes import digest
from surrogate.errors import AccuracyWarning, InputError, Unresolved
from surrogate.model import Model
from surrogate.plot import labels
from surrogate.plot.curves import Profiles, populations
from surrogate.plot.maps import Maps, inches
from surrogate.plot.scene import Scene, few
from surrogate.points import as_points, remask
from surrogate.progress import progress_bar
from surrogate.query import Given, Query
from surrogate.storage import atomic

KINDS = ("overview", "map", "profiles", "kymograph", "populations")
HISTORY = 61  # times in a kymograph or a film
MOMENTS = 5  # those of them that get a profile or a map
EARLY = (0, 0.01, 0.03, 0.1, 1)  # shares of the run, in their place, if it settles early
MOST_TIMES = 1000
MOST_MAPS = 8
DOTS = 500
FRAME_MS = 80
LAST_FRAME_MS = 1200


class Picture:
    """The checked options of a picture, which `draw` explains, and the ways to lay it out."""

    def __init__(
        self,
        model: Model,
        t: Given = None,
        A: Given = None,
        *,
        of: str | None = None,
        chemical: bool = False,
        kind: str | None = None,
        n: int | None = None,
        seed: int = 0,
        cells: ArrayLike | None = None,
        log: bool | None = None,
        along: str | None = None,
        view: ArrayLike | None = None,
        **parameters: Given,
    ) -> None:
        self.model = model if of is None else model.part(of)
        query = model.query(0.0, A, **parameters)
        if query.shape:
            raise InputError("a picture shows one query: give one number for each parameter", "parameters")
        given = None if t is None else np.unique(model.query(t, A, **parameters)["t"])
        if given is not None and not 0 < len(given) <= MOST_TIMES:
            raise InputError(f"a picture or a film shows 1 to {MOST_TIMES} times, not {len(given)}", "t")

        self.kind = checks.choice(kind or ("overview" if t is None else "map"), "kind", KINDS)
        if self.kind == "map" and model.dim == 1:
            self.kind = "profiles"
        self.names = self._names(chemical)
        self._along = None if along is None else checks.choice(along, "along", ("x", "y", "z"))
        if self._is_lined and self._along == "z" and model.dim == 2:
            raise InputError("a profile in 2D runs along x, y or, by default, the radius", "along")
        self._view = None if view is None else _checked_view(view, 1 if self._is_lined else 2)
        self._n = None if n is None else checks.whole(n, "n")
        self._seed, self._log = checks.whole(seed, "seed"), log
        self._cells = None if cells is None else remask(as_points(cells, model.dim, t), cells, vector=True)

        self._notes: list[str] = []
        self.scene = Scene(self.model, query, self._times(given, query))
        self._is_given = given is not None and len(given) > 1

    @cached_property
    def assessments(self) -> list[Assessment]:
        what = "density" if set(self.names) & set(self.model.cells) else "chemical"
        return self.model.assessment(what, self.scene.query(self.scene.times)).tolist()

    @property
    def caption(self) -> list[str]:
        return [*self._notes, *labels.caption(self.assessments)]

    @property
    def warnings(self) -> list[str]:
        return [*self._notes, *digest(self.assessments)]

    def title(self, t: float | None = None) -> str:
        """It gives the time if that is named, or is the only one."""
        times = self.scene.times if t is None else [t]
        return labels.title(self.model, ({"t": times[0]} if len(times) == 1 else {}) | self.scene.parameters)

    def on(self, ax: Axes, name: str, legend: bool = True) -> None:
        """Draw one part on one pair of axes."""
        times = self.scene.times
        if self.kind == "populations":
            return populations(ax, self.scene, self._populations, times, self._log)
        series = self._series(name, times)
        if isinstance(series, Profiles) and len(times) > 1:
            return series.kymograph(ax) if self.kind == "kymograph" else series.overlay(ax, legend)
        self._paint(ax, series, name, 0)
        series.explain(ax)

    def figure(self) -> Figure:
        if self.kind == "overview":
            picture = self._overview()
        elif self.kind == "map" and len(self.scene.times) > 1:
            picture = self._rows_of_maps(self.scene.times)
        else:
            picture, axes = self._panels()
            for ax, name in zip(axes, self.names, strict=False):
                self.on(ax, name, legend=ax is axes[0])
        width = picture.get_figwidth()
        picture.suptitle(labels.wrapped([self.title()], 10 * width), fontsize=11)
        picture.supxlabel(labels.wrapped(self.caption, 16 * width), fontsize=8, parse_math=False)
        return picture

    def frames(self) -> Iterator[Image.Image]:
        times = self.scene.times
        picture, axes = self._panels()
        canvas = FigureCanvasAgg(picture)
        panels = [(ax, self._series(name, times), name) for ax, name in zip(axes, self.names, strict=True)]
        for ax, series, _ in panels:
            series.explain(ax)
        picture.supxlabel(labels.wrapped(self.caption, 16 * picture.get_figwidth()), fontsize=8, parse_math=False)
        for index, t in enumerate(times):
            for ax, series, name in panels:
                ax.clear()
                self._paint(ax, series, name, index)
            picture.suptitle(self.title(float(f"{t:.4g}")), fontsize=11)
            canvas.draw()
            picture.set_layout_engine("none")  # The axes stay where the first frame put them.
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    @property
    def _is_lined(self) -> bool:
        return self.model.dim == 1 or self.kind in ("profiles", "kymograph")

    @property
    def _populations(self) -> list[str]:
        return [name for name in self.names if name in self.model.cells]

    def _names(self, chemical: bool) -> list[str]:
        """The parts to show. A single population's chemical appears only in the overview, or when asked for."""
        model = self.model
        if model.of:
            names = [model.of]
        elif chemical:
            names = list(model.fields)
        else:
            names = [*model.cells, *(model.fields if model.problem.is_system or self.kind == "overview" else ())]
        if chemical and not set(names) & set(model.fields):
            raise InputError(f"`chemical` draws a field, and the fields are: {', '.join(model.fields) or 'none'}", "of")
        if self.kind == "populations" and not set(names) & set(model.cells):
            raise InputError(f"a field has no size to draw; the populations are: {', '.join(model.cells)}", "of")
        return names

    def _times(self, given: np.ndarray | None, query: dict[str, float]) -> np.ndarray:
        """Those that were given. What shows a history, and has at most its end, begins at 0."""
        if given is not None and (len(given) > 1 or self.kind in ("map", "profiles")):
            return given
        end = self._final_time(query) if given is None else given[0]
        if self.kind == "map":
            return np.array([end])
        if end == 0:
            raise InputError(f"kind = {self.kind!r} shows a stretch of time, so it cannot end at t = 0", "t")
        history = np.linspace(0, end, HISTORY)
        return few(history, MOMENTS) if self.kind == "profiles" else history

    def _final_time(self, query: dict[str, float]) -> float:
        """The problem's own or, if the solver cannot get there, a little before the time that it reached."""
        final = self.model.problem.final_time
        try:
            self.model.assessment("density", Query(query, t=final))
        except Unresolved as error:
            if not error.reached:
                raise
            self._notes.append(f"the picture ends before the final time: {error}")
            return float(f"{0.97 * error.reached:.3g}")
        return final

    def _series(self, name: str, times: np.ndarray) -> Maps | Profiles:
        return (Profiles if self._is_lined else Maps)(self.scene, name, times, self._along, self._view, self._log)

    def _paint(self, ax: Axes, series: Maps | Profiles, name: str, index: int) -> None:
        """One time, with cells on top. By default only a lone picture of a single population has them."""
        series.paint(ax, index)
        is_lone = len(self.scene.times) == 1 and not self.model.problem.is_system
        n = self._n if self._n is not None else DOTS if is_lone else 0
        if self._cells is not None:
            series.scatter(ax, self._cells.reshape(-1, self.model.dim))
        elif n:
            for each in [name] if name in self.model.cells else self.model.cells:
                series.scatter(ax, self.scene.cells(each, series.times[index], n, self._seed))

    @property
    def _shape(self) -> float:
        """A map's height over its width, within what a page can hold."""
        sides = np.ptp(self.scene.box if self._view is None else self._view, axis=1)
        width, height = np.delete(sides, "xyz".index(self._along or "z")) if len(sides) == 3 else sides
        return float(np.clip(height / width, 0.3, 1.2))

    def _panels(self) -> tuple[Figure, list[Axes]]:
        """A figure with axes for each part. Curves and wide maps are stacked, and other maps stand side by side."""
        count = 1 if self.kind == "populations" else len(self.names)
        is_map = not self._is_lined and self.kind != "populations"
        shape = self._shape if is_map else 0.55 if count == 1 else 0.36
        columns = 1 if shape < 0.6 else 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        width = 5.2 if columns == 1 else 3.0
        size = columns * (width + 1.7), rows * (shape * width + 0.55) + 0.85
        picture = Figure(figsize=size, layout="compressed")
        return picture, [picture.add_subplot(rows, columns, place + 1) for place in range(count)]

    def _rows_of_maps(self, times: np.ndarray, below: float = 0.0) -> Figure:
        """A row for each part and a column for each time, with so many inches left for a last subfigure."""
        if len(times) > MOST_MAPS:
            raise InputError(f"a picture holds maps of up to {MOST_MAPS} times: make a film of these {len(times)}", "t")
        width = 2.1 if self._shape > 0.6 else 2.5
        height = len(self.names) * (self._shape * width + 0.2) + 0.7
        picture = Figure(figsize=(len(times) * (width + 0.1) + 1.8, height + below + 0.6), layout="constrained")
        top = np.ravel(picture.subfigures(2, height_ratios=[height, below], squeeze=False))[0] if below else picture
        grid = top.subplots(len(self.names), len(times), squeeze=False)
        for row, name in zip(grid, self.names, strict=True):
            series = self._series(name, times)
            for index, ax in enumerate(row):
                self._paint(ax, series, name, index)
                ax.label_outer()
            series.explain(row[-1], inset=True)
        for ax, t in zip(grid[0], times, strict=True):
            ax.set_title(f"t = {t:.4g}", fontsize=10)
        return picture

    def _overview(self) -> Figure:
        """Each part over time, and below them the populations if any grows or shrinks."""
        scene, has_line = self.scene, self.model.dim == 1 or self.scene.is_radial
        moments = scene.times if self._is_given else few(scene.times, MOMENTS)
        totals = [scene.total(name, moments) for name in self._populations]
        below = 2.0 if any(np.ptp(total) > 0.01 * total.max() for total in totals) else 0.0
        picture = self._rows_of_lines(moments, below) if has_line else self._rows_of_maps(moments, below)
        if below:
            populations(picture.subfigs[1].subplots(), scene, self._populations, scene.times, None)
        return picture

    def _rows_of_lines(self, moments: np.ndarray, below: float) -> Figure:
        """A row for each part: its last map in 2D and 3D, its profiles at the moments, and its kymograph."""
        scene = self.scene
        history = np.linspace(moments[0], moments[-1], HISTORY)
        widths = [1.0, 1.0] if self._is_lined else [0.65, 1.0, 1.0]
        height = 2.5 * len(self.names) + 0.2
        picture = Figure(figsize=(4.9 * sum(widths), height + below + 0.6), layout="constrained")
        top = np.ravel(picture.subfigures(2, height_ratios=[height, below], squeeze=False))[0] if below else picture
        grid = top.subplots(len(self.names), len(widths), squeeze=False, width_ratios=widths)
        view = self._view if self._is_lined else None
        histories = [Profiles(scene, name, history, None, view, self._log) for name in self.names]
        if not self._is_given and all(each.settles_early for each in histories[: len(self._populations) or None]):
            moments = moments[-1] * np.array(EARLY)
        for (*maps, left, right), name, whole in zip(grid, self.names, histories, strict=True):
            for ax in maps:
                last = self._series(name, moments[-1:])
                self._paint(ax, last, name, 0)
                last.explain(ax, inset=True)
                ax.set_title(f"t = {moments[-1]:.4g}", fontsize=10)
            Profiles(scene, name, moments, None, view, self._log).overlay(left, legend=name == self.names[0])
            whole.kymograph(right)
        return picture


def draw(
    model: Model, t: Given = None, A: Given = None, *, ax: Axes | None = None, caption: bool = True, **options: Any
) -> Axes:
    """Draw one population or field on `ax`, or in a new pyplot figure. The options are the parameters, and these:

    of: the population or field, where there are several. With `chemical`, it defaults to the only field.
    kind: "map", the default, which in 1D is a curve; "profiles" at the times `t`; a "kymograph" or the "populations",
        from 0 to `t` or at the times `t`. Without `t`, a picture goes to the problem's final time.
    n, seed: how many sampled cells go on top, and which. Your own `cells` take their place.
    log: whether the scale is logarithmic. By default it is for a peak so sharp that nothing else would show.
    along: for a map in 3D, the line of sight; for profiles, the axis to follow in place of the radius.
    view: ((left, right), (bottom, top)), or ((left, right),) for profiles. It defaults to where the cells are.
    caption: whether to give the expected error and any warning.
    """
    options["kind"] = options.get("kind") or "map"
    picture = Picture(model, t, A, **options)
    names = [name for name in picture.names if options.get("chemical") or name in model.cells] or picture.names
    if picture.kind == "overview" or (picture.kind == "map" and len(picture.scene.times) > 1):
        raise InputError("one pair of axes holds one query's map: `figure` draws several", "t")
    if len(names) > 1 and picture.kind != "populations":
        raise InputError(f"name what to draw with `of`: one of {', '.join([*model.cells, *model.fields])}", "of")
    _warn(picture)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="compressed")[1]
    picture.on(ax, names[0])
    ax.set_title(labels.wrapped([picture.title()], 11 * inches(ax)), fontsize=10)
    if caption:
        text = labels.wrapped(picture.caption, 18 * inches(ax))
        place: dict[str, Any] = {"xycoords": ax.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(text, (0.5, 0), ha="center", va="top", fontsize=8, parse_math=False, **place)
    return ax


def figure(model: Model, t: Given = None, A: Given = None, **options: Any) -> Figure:
    """A figure of its own, which needs no pyplot, with every part of a system unless `of` names one.

    The options are those of `draw`. Without `t` and `kind` it is an "overview" of the whole run.
    """
    picture = Picture(model, t, A, **options)
    _warn(picture)
    return picture.figure()


def film(
    model: Model, path: str | os.PathLike[str], t: Given = None, A: Given = None, *, force: bool = False, **options: Any
) -> Path:
    """Write a GIF of the maps or the profiles, from 0 to `t` or at the times `t`. The options are those of `draw`."""
    path = Path(path)
    atomic.check_output(path, force)
    picture = filmed(model, t, A, **options)
    _warn(picture)
    write_film(picture, path, force)
    return path


def filmed(model: Model, t: Given, A: Given = None, *, kind: str | None = None, **options: Any) -> Picture:
    """The picture whose times are the frames of a film."""
    kind = checks.choice(kind or "map", "kind", ("map", "profiles"))
    if t is None or np.size(t) == 1:
        whole: dict[str, Any] = options | {"view": None}
        t = Picture(model, t, A, **whole, kind="kymograph").scene.times
    return Picture(model, t, A, **options, kind=kind)


def write_film(picture: Picture, path: Path, force: bool) -> None:
    frames: list[Image.Image] = []
    with progress_bar("frames") as advance:
        for frame in picture.frames():
            # The first frame holds all the colour bars. Its palette serves the others, so no colour flickers.
            frames.append(frame.quantize(palette=frames[0], dither=Image.Dither.NONE) if frames else frame.quantize())
            advance(len(frames), len(picture.scene.times))
    durations = [FRAME_MS] * (len(frames) - 1) + [LAST_FRAME_MS]
    with atomic.writing(path, force) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _warn(picture: Picture) -> None:
    if unusable := [each for each in picture.assessments if not each.usable]:
        warnings.warn("; ".join(unusable[0].warnings), AccuracyWarning, stacklevel=3)


def _checked_view(view: ArrayLike, pairs: int) -> np.ndarray:
    ends = checks.reals(view)
    if ends is None or ends.shape != (pairs, 2) or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all()):
        wanted = "((left, right), (bottom, top))" if pairs == 2 else "((left, right),)"
        raise InputError(f"view = {view!r:.80} must be {wanted}", "view")
    return ends
