"""Where a mesh puts its cells: first by the start and the formulas, and then by what a coarse run shows.

Each finds the *width* of the narrowest feature at every place along each axis, and cells are spaced in proportion. A
poor layout costs only time, since the error is measured afterwards.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.laws import Inoculum, Law
from surrogate.solvers.volumes import forcing
from surrogate.solvers.volumes.faults import Fault
from surrogate.solvers.volumes.march import March, State
from surrogate.solvers.volumes.member import Member, Profile
from surrogate.solvers.volumes.mesh import End, Grading, Layout, Mesh, contracted

FLARE = 8.0  # Away from a feature, widths grow by this times the distance, over the number of features.
WORTHWHILE = 2.5  # A closed axis is graded only if that saves this factor of its cells.
FAINT = 1e-3  # A feature ends where it has fallen to this share of its height.
LOBES = 6  # So many crests and troughs in a row are a ripple, and count as one feature.
STRAY = 1e-4  # the share of a population that may lie beyond the core at each end
HALO = 2.0  # The far ends lie at least so many of the core's widths beyond it.
FRAMES = 16  # times at which a coarse run is looked at
NODES = 4097  # of a grading
OFFSETS = np.geomspace(1e-12, 1e12, 2000)  # from a landmark, in free space
MOST_LANDMARKS = 48

Feature = tuple[float, float, float]  # its two ends, and its width


def surveyed(member: Member) -> Layout:
    """The layout for the start, and for whatever the laws do at particular places."""
    kinds = member.family.kinds
    features: list[list[Feature]] = [[] for _ in kinds]
    for key, profile, points in _profiles(member):
        for axis in range(len(kinds)):
            features[axis] += _features(member, key, profile, points, axis)
    gradings, counts = [], []
    for axis, found in enumerate(features):
        low, high = _bounds(member, axis)
        core = None
        if kinds[axis][1] == "open":
            found = found or [(max(low, -1.0), 1.0, 2.0)]
            core = (
                max(low, 0.0) if kinds[axis][0] == "centre" else min(each[0] for each in found),
                max(each[1] for each in found),
            )
            low, high = _far_ends(kinds[axis], core, 0)
        x = np.unique(np.clip([low, high, *(end for each in found for end in each[:2])], low, high))
        widths = np.full(len(x) - 1, math.inf if core else high - low)
        for first, last, width in found:
            inside = (first <= x[:-1]) & (x[1:] <= last)
            widths[inside] = np.minimum(widths[inside], width)
        grading, count = _graded(x, widths, kinds[axis], core)
        even_count = (high - low) / widths.min()
        is_even = not core and even_count < WORTHWHILE * count
        gradings.append(Grading([low, high]) if is_even else grading)
        counts.append(even_count if is_even else count)
    # Along even axes, what is yet to arise is likely to be as wide one way as another.
    even = [axis for axis, grading in enumerate(gradings) if grading.is_even]
    lengths = {axis: gradings[axis].high - gradings[axis].low for axis in even}
    narrowest = min((lengths[axis] / counts[axis] for axis in even), default=0)
    for axis in even:
        counts[axis] = max(counts[axis], min(lengths[axis] / narrowest, 16 * min(counts)))
    return Layout(gradings, counts, kinds, member.problem.dim)


def redesigned(march: March, layout: Layout, horizon: float) -> tuple[Layout, float]:
    """A layout for what a run shows up to a time, and by what factor it needs fewer cells than the run's own."""
    member, mesh = march.member, march.mesh
    kinds = member.family.kinds
    bends = [np.zeros((len(member.family.scheme.stored), count)) for count in mesh.shape]
    cores = np.array([[math.inf, -math.inf]] * len(kinds))
    frames = 0
    for state in _frames(march, horizon):
        frames += 1
        for axis, ruler in enumerate(mesh.rulers):
            bends[axis] += _bends(member, mesh, state, axis)
            for cells in state.levels[: member.family.populations]:
                first, last = _span(_marginal(mesh, np.abs(cells), axis) * ruler.volumes, ruler.edges, STRAY)
                cores[axis] = min(cores[axis][0], first), max(cores[axis][1], last)
    if not frames:
        return layout, 1.0
    gradings, old, new = [], [], []
    for axis, ruler in enumerate(mesh.rulers):
        edges, bend, core = ruler.edges, bends[axis] / frames, None
        if kinds[axis][1] == "open":
            core = _core(member, ruler.edges, bend, cores[axis], ruler.grading.core, kinds[axis])
            low, high = _far_ends(kinds[axis], core, 1.5 * march.reach(state, core[1] - core[0]))
            edges = np.unique([low, *core, *edges[(core[0] < edges) & (edges < core[1])], high])
        middles = (edges[1:] + edges[:-1]) / 2
        is_inside = (core[0] < middles) & (middles < core[1]) if core else np.ones(len(middles), bool)
        bend = np.interp(middles, ruler.centres, bend.sum(0)) * is_inside
        # This spacing makes the error of a scheme of second order least. The 4 makes a Gaussian one feature.
        densities = np.cbrt(bend) / 4
        lengths = np.diff(edges)
        least = max(densities @ lengths / 4, 0.25) / (is_inside @ lengths)
        with np.errstate(divide="ignore"):
            grading, _ = _graded(edges, 1 / np.maximum(densities, least * is_inside), kinds[axis], core)
        candidates = [grading] if core else [Grading([edges[0], edges[-1]]), grading]
        errors = [(bend * lengths) @ each.stretch(middles) ** 2 for each in [ruler.grading, *candidates]]
        chosen = 0 if core or errors[1] < WORTHWHILE**2 * errors[2] else 1
        gradings.append(candidates[chosen])
        old.append(errors[0])
        new.append(errors[1 + chosen])
    widths = np.maximum(np.sqrt(new) / 8, max(math.sqrt(max(new)) / 128, 1e-3))
    found = Layout(gradings, list(widths * min(1, 4 / widths.max())), kinds, member.problem.dim)
    return found, (_cells_needed(layout, old) + 1e-9) / (_cells_needed(found, new) + 1e-9)


def is_contained(march: March, state: State, tolerance: float) -> bool:
    """Whether the far ends lie so far out that nothing feels them."""
    mesh = march.mesh
    cells = np.abs(state.levels[: march.member.family.populations])
    for axis in march.member.family.open_axes:
        ruler = mesh.rulers[axis]
        first, last = ruler.grading.core
        room = ruler.grading.high - last
        is_far = np.abs(ruler.centres - np.clip(ruler.centres, first, last)) > room / 2
        is_far[-1] = True
        masses = _marginal(mesh, cells, axis) * ruler.volumes
        if np.any(masses @ is_far > 0.02 * tolerance * masses.sum(-1)) or march.reach(state, last - first) > room:
            return False
    return True


def _cells_needed(layout: Layout, errors: Sequence[float]) -> float:
    return float(np.sum(errors / layout.proportions**2) ** (len(errors) / 2) * layout.proportions.prod())


def _graded(
    x: np.ndarray, widths: np.ndarray, ends: tuple[End, End], core: tuple[float, float] | None
) -> tuple[Grading, float]:
    """From the widths between these places: the grading, and the number of features."""
    flare = FLARE / max(np.sum(np.diff(x) / widths), 1)
    # Between two places, widths grow from both sides. Some more places follow that.
    shares = np.geomspace(1e-7, 0.5, 24)
    inner = x[:-1, None] + np.diff(x)[:, None] * np.concatenate([[0], shares, 1 - shares[-2::-1], [1]])
    widths = np.repeat(widths, inner.shape[1])
    x = inner.ravel()
    for _ in range(2):
        widths = np.minimum(widths, np.minimum.accumulate(widths - flare * x) + flare * x)
        widths = np.minimum(widths, np.minimum.accumulate((widths + flare * x)[::-1])[::-1] - flare * x)
        if ends[0] == "periodic":
            widths[[0, -1]] = widths[[0, -1]].min()
    counts = np.append(0, np.cumsum(np.diff(x) / np.sqrt(widths[1:] * widths[:-1])))
    places = np.interp(np.linspace(0, counts[-1], NODES), counts, x)
    # The scheme's order needs a smooth map. Smoothing the places themselves leaves an even stretch where it is.
    spread = NODES // 40
    kernel = np.exp(-np.square(np.arange(-4 * spread, 4 * spread + 1) / spread) / 2)
    smooth = np.convolve(np.pad(places, 4 * spread, "reflect", reflect_type="odd"), kernel / kernel.sum(), "valid")
    smooth[[0, -1]] = x[[0, -1]]
    return Grading(smooth, core), float(counts[-1])


def _bounds(member: Member, axis: int) -> tuple[float, float]:
    return (0.0, math.inf) if member.family.is_radial else member.problem.axes[axis][:2]


def _far_ends(ends: tuple[End, End], core: tuple[float, float], reach: float) -> tuple[float, float]:
    room = max(HALO * (core[1] - core[0]), reach)
    return 0.0 if ends[0] == "centre" else core[0] - room, core[1] + room


# The start and the laws


def _profiles(member: Member) -> Iterator[tuple[str | None, Profile, list[tuple[float, ...]]]]:
    """Each function of place, with the points to look through. A population's start comes with its key."""
    equation = member.equation
    restarted = member.restart.levels if member.restart else {}
    for name in member.family.scheme.evolving:
        law = equation.parts[name].start
        if name in restarted or law.names:
            yield law.key if name in equation.cells else None, member.start(name), _landmarks(member, law)
        elif name in equation.cells and member.family.open_axes and member.start(name)(list(np.zeros(equation.dim))):
            raise _endless(law.key)
    starts = [part.start for part in equation.parts.values()]
    for law in equation.laws():
        if law.names & {"x", "y", "z", "r"} and law not in starts and law not in equation.flow.laws:
            yield None, partial(_in_space, member, law), _landmarks(member, law)


def _in_space(member: Member, law: Law, x: Sequence[np.ndarray]) -> np.ndarray:
    return law(forcing.generic_site(member.equation, x, member.begin))


def _landmarks(member: Member, law: Law) -> list[tuple[float, ...]]:
    if member.family.is_radial:
        return [(0.0,)]
    marks = law.landmarks(member.problem.dim)
    along = []
    for axis, (low, high, kind) in enumerate(member.problem.axes):
        usual = [0.0] if kind == "open" else [min(max(0.0, low), high), low + forcing.GENERIC * (high - low)]
        along.append([*(x for x in sorted(marks[axis]) if low <= x <= high), *usual])
    centres = [part.center for part in law.shape.components] if isinstance(law, Inoculum) else []
    inside = [tuple(float(axis.fold(x)) for axis, x in zip(member.problem.axes, each, strict=True)) for each in centres]
    return list(dict.fromkeys([*inside, *islice(product(*along), MOST_LANDMARKS)]))


def _features(
    member: Member, key: str | None, profile: Profile, points: list[tuple[float, ...]], axis: int
) -> list[Feature]:
    """Those on the lines along an axis through some points."""
    low, high = _bounds(member, axis)
    is_open = math.isinf(high)
    offsets = OFFSETS if is_open else (high - low) * np.geomspace(1e-7, 0.01, 60)
    lines = []
    ripples: list[Feature] = []
    for point in points:
        x = np.concatenate(
            [point[axis] - offsets, point[axis] + offsets, [] if is_open else np.linspace(low, high, 1025)[1:-1]]
        )
        x = np.unique(x[(low < x) & (x < high)])
        with np.errstate(all="ignore"):
            values = profile(member.point([x if each == axis else np.full(1, at) for each, at in enumerate(point)]))
        values = np.nan_to_num(np.broadcast_to(values, x.shape), posinf=0, neginf=0)
        if not is_open:
            ripples += _ripples(x, values)
            background = np.interp(np.linspace(low, high, 101), x, values)
            lines.append((x, np.abs(values - np.median(background))))
            continue
        far = values[-1:] if member.family.is_radial else values[[0, -1]]
        if key and np.abs(far).max() > 1e-12 * np.abs(values).max():
            raise _endless(key)
        excess = np.abs(values[:, None] - far).min(1)
        if excess[np.abs(x - point[axis]) > 1e10].max() <= FAINT * excess.max():  # A ramp or a wave is no feature.
            lines.append((x, excess))
            ripples += _ripples(x, values)
    highest = max((excess.max() for _, excess in lines), default=0)
    return ripples + [each for x, excess in lines if excess.max() > 1e-6 * highest for each in _bumps(x, excess, low)]


def _bumps(x: np.ndarray, excess: np.ndarray, low: float) -> Iterator[Feature]:
    """Each stretch that stands out, and its peak, which may be much narrower."""
    for first, stop in _stretches(excess > FAINT * excess.max()):
        own = excess[first:stop]
        if own.max() < 10 * FAINT * excess.max() or stop - first < 2:
            continue
        left, right = x[max(first - 1, 0)], x[min(stop, len(x) - 1)]
        # Against a wall or a centre, half of a feature shows.
        halves = 2 if first == 0 or stop == len(x) else 1
        yield low if first == 0 else left, right, halves * (right - left)
        peak = next(each for each in _stretches(own > own.max() / 2) if each[0] <= own.argmax() < each[1]) + first
        left, right = x[max(peak[0] - 1, 0)], x[min(peak[1], len(x) - 1)]
        if peak[1] - peak[0] > 1:
            yield low if peak[0] == 0 else left, right, 4 * halves * (right - left)


def _ripples(x: np.ndarray, values: np.ndarray) -> Iterator[Feature]:
    """Trains of faint waves. Meshes that are too coarse for one would all average it away, and so agree."""
    slopes = np.diff(values) / np.diff(x)
    turns = np.flatnonzero(np.diff(np.diff(slopes) > 0)) + 1
    middles = (turns[:-1] + turns[1:]) // 2
    heights = np.abs(values - np.interp(x, x[turns], values[turns]))[middles] if len(turns) else middles
    for first, stop in _stretches((heights > FAINT * np.abs(values).max()) & (np.diff(turns) > 2)):
        if stop - first >= LOBES:
            ends = x[turns[first : stop + 1]]
            yield ends[0], ends[-1], LOBES * float(np.median(np.diff(ends)))


def _stretches(is_inside: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(is_inside, prepend=False, append=False)).reshape(-1, 2)


def _endless(key: str) -> InputError:
    return InputError(f"{key} must vanish far away along an open axis, or there would be no end of cells", key)


# A coarse run


def _frames(march: March, horizon: float) -> Iterator[State]:
    begin = march.member.begin
    for share in np.linspace(0.001, 1, FRAMES) ** 1.5:
        try:
            yield march.at(begin + (horizon - begin) * share)
        except Fault:
            return


def _marginal(mesh: Mesh, array: np.ndarray, axis: int) -> np.ndarray:
    """The integral over the other axes."""
    along_first = np.moveaxis(array, axis - len(mesh.shape), -len(mesh.shape))
    return contracted(along_first, [ruler.volumes for other, ruler in enumerate(mesh.rulers) if other != axis])


def _bends(member: Member, mesh: Mesh, state: State, axis: int) -> np.ndarray:
    """For each part: the size of its second derivative along an axis, per length, as a share of its own integral."""
    ruler = mesh.rulers[axis]
    levels = state.levels.swapaxes(axis + 1, -1)
    slopes = np.diff(levels) / np.diff(ruler.centres)
    bends = np.abs(np.diff(slopes)) / np.diff(ruler.edges)[1:-1]
    bends = np.concatenate([bends[..., :1], bends, bends[..., -1:]], -1).swapaxes(axis + 1, -1)
    cores = [each.core_volumes for each in mesh.rulers]
    sizes = contracted(np.abs(state.levels), cores) + 1e-300
    others = [weights for other, weights in enumerate(cores) if other != axis]
    marginals = contracted(np.moveaxis(bends, axis + 1, 1), others) * ruler.sizes / np.diff(ruler.edges)
    sizes[: member.family.populations] = mesh.integral(np.abs(state.levels[: member.family.populations])) + 1e-300
    return marginals / sizes[:, None]


def _span(masses: np.ndarray, edges: np.ndarray, share: float) -> tuple[float, float]:
    """The places beyond each of which lies this share."""
    if not masses.sum() > 0:
        return math.inf, -math.inf
    first, last = np.searchsorted(np.cumsum(masses) / masses.sum(), [share, 1 - share])
    return edges[first], edges[last + 1]


def _core(
    member: Member,
    edges: np.ndarray,
    bends: np.ndarray,
    cells: np.ndarray,
    before: tuple[float, float],
    ends: tuple[End, End],
) -> tuple[float, float]:
    """Where the cells go, and the fields that vary only in one region."""
    scheme = member.family.scheme
    first, last = cells if cells[0] < cells[1] else before
    for name in scheme.evolving[member.family.populations :]:
        masses = bends[scheme.stored.index(name)] * np.diff(edges)
        low, high = _span(masses, edges, 0.01)
        is_local = (ends[0] == "centre" or low > edges[2]) and high < edges[-3]
        if is_local and masses.sum() * (high - low) ** 2 > 1e-3:
            first, last = min(first, low), max(last, high)
    margin = 0.05 * (last - first)
    return 0.0 if ends[0] == "centre" else float(first - margin), float(last + margin)
