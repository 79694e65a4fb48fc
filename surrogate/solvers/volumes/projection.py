"""A start on a mesh. Each cell gets its true content, however the start jumps or bends within it."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.green import sphere
from surrogate.solvers import budget
from surrogate.solvers.volumes.faults import where
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.mesh import Mesh, Ruler

# Gauss's and Simpson's rules. Their errors have opposite signs, and a jump anywhere makes them differ. The outer nodes
# lie just inside, where a formula that is singular on a wall has a value.
RULES = (
    (0.5 + np.array([-0.5, 0.5]) / math.sqrt(3), np.array([1, 1]) / 2),
    (np.array([1e-8, 0.5, 1 - 1e-8]), np.array([1, 4, 1]) / 6),
)
ROUGH = 1e-4  # A box is split where the rules differ by this share of the start's height.
PIECES = {1: 32, 2: 4, 3: 2}  # along each axis of a box that is split
DEEPEST = 5
BLOCK = 16_384  # boxes at a time
KEPT = 100_000  # the most cells of a projection that is kept for other members with the same start


def projected(member: Member, mesh: Mesh) -> np.ndarray:
    """The stored parts at the centres. Do not change the array."""
    if mesh.cells > KEPT:
        return _projected(member, mesh)
    functions = tuple(member.restart.levels.items()) if member.restart else ()
    kept = _shelf(member.family, mesh, member.setting(member.family.starting), functions)
    if not kept:
        kept.append(_projected(member, mesh))
    return kept[0]


@lru_cache(32)
def _shelf(*_: object) -> list[np.ndarray]:
    return []


def _projected(member: Member, mesh: Mesh) -> np.ndarray:
    scheme = member.family.scheme
    levels = np.zeros((len(scheme.stored), *mesh.shape))
    for name in scheme.stored:
        means = _Means(member, name, mesh).of_cells()
        for axis, ruler in enumerate(mesh.rulers):
            means = _at_centres(means.swapaxes(axis, -1), ruler).swapaxes(axis, -1)
        levels[scheme.stored.index(name)] = means
    return levels


def _at_centres(means: np.ndarray, ruler: Ruler) -> np.ndarray:
    """From the means of cells along the last axis to levels, with the same total and no overshoot beside a jump."""
    rises = np.diff(np.pad(means, [(0, 0)] * (means.ndim - 1) + [(2, 2)], "wrap" if ruler.is_periodic else "edge"))
    if not ruler.is_periodic:
        rises[..., [1, -2]] = rises[..., [2, -3]]
    beside = 8 * np.minimum(np.abs(rises[..., :-2]), np.abs(rises[..., 2:]))
    around = np.concatenate([means[..., -1:], means, means[..., :1]], -1)
    below, above = around[..., :-1], around[..., 1:]
    middle = (below + above) / 2
    sizes = np.concatenate([ruler.sizes[-1:], ruler.sizes, ruler.sizes[:1]])
    weights = (ruler.behind * sizes[:-1] + ruler.ahead * sizes[1:]) / 2
    transfers = middle * ruler.transfers(ruler.sizes) - weights * np.clip(rises[..., 1:-1], -beside, beside)
    if means.min() >= 0:
        transfers = np.clip(transfers, -0.45 * below * sizes[:-1], 0.45 * above * sizes[1:])
    return (means * ruler.sizes + np.diff(transfers)) / ruler.volumes


class _Means:
    """Those of one part's start over boxes."""

    def __init__(self, member: Member, name: str, mesh: Mesh) -> None:
        self._member = member
        self._name = name
        self._mesh = mesh
        self._start = member.start(name)
        self._dim = len(mesh.shape)
        self._height = 0.0

    def of_cells(self) -> np.ndarray:
        rulers = self._mesh.rulers
        restart = self._member.restart
        bends = restart.bends.get(self._name) if restart else None
        if bends is None and not self._member.equation.parts[self._name].start.names:
            return np.full(self._mesh.shape, self._checked([ruler.centres[:1] for ruler in rulers]).item())
        cuts = [ruler.edges for ruler in rulers]
        for axis, places in (bends or {}).items():
            if axis < self._dim:
                cuts[axis] = np.union1d(cuts[axis], places.clip(*cuts[axis][[0, -1]]))
        widths = [np.diff(each) for each in cuts]
        means = self._of_boxes(_boxes([each[:-1] for each in cuts]), _boxes(widths), 0).reshape(*map(len, widths))
        for axis, ruler in enumerate(rulers):
            contents = means.swapaxes(axis, -1) * widths[axis]
            contents = np.add.reduceat(contents, np.searchsorted(cuts[axis], ruler.edges[:-1]), -1)
            means = (contents / np.diff(ruler.edges)).swapaxes(axis, -1)
        return means * np.diff(rulers[0].edges) / rulers[0].sizes if self._member.family.is_radial else means

    def _of_boxes(self, lows: np.ndarray, widths: np.ndarray, depth: int) -> np.ndarray:
        """The arrays are (dim, boxes). On a radial mesh the start is weighted by the area of its shell."""
        blocks = [slice(first, first + BLOCK) for first in range(0, lows.shape[1], BLOCK)]
        gauss, simpson = (
            np.concatenate([self._by_rule(lows[:, k], widths[:, k], *rule) for k in blocks]) for rule in RULES
        )
        means = 0.6 * gauss + 0.4 * simpson
        self._height = max(self._height, np.abs(means).max())
        gaps = np.abs(gauss - simpson)
        rough = np.flatnonzero(gaps > ROUGH * self._height)
        pieces = PIECES[self._dim]
        if not 0 < len(rough) * pieces**self._dim <= max(100_000, self._mesh.cells) or depth == DEEPEST:
            return means
        offsets = np.array(list(product(range(pieces), repeat=self._dim))).T
        narrower = np.repeat(widths[:, rough, None] / pieces, offsets.shape[1], -1)
        inner = lows[:, rough, None] + narrower * offsets[:, None]
        finer = self._of_boxes(inner.reshape(self._dim, -1), narrower.reshape(self._dim, -1), depth + 1)
        means[rough] = finer.reshape(len(rough), -1).mean(1)
        return means

    def _by_rule(self, lows: np.ndarray, widths: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        budget.spend(20 * lows.shape[1] * len(nodes) ** self._dim, self._member.begin)
        shares = np.ix_(*[nodes] * self._dim, np.zeros(1))[:-1]
        x = [low + width * share for low, width, share in zip(lows, widths, shares, strict=True)]
        values = self._checked(x)
        dim = self._mesh.rulers[0].dim
        values = values * sphere(dim) * x[0] ** (dim - 1) if dim > 1 else values
        return reduce(np.multiply.outer, [weights] * self._dim).ravel() @ values.reshape(-1, lows.shape[1])

    def _checked(self, x: Sequence[np.ndarray]) -> np.ndarray:
        member = self._member
        with np.errstate(all="ignore"):
            values = self._start(member.point(x))
        is_cells = self._name in member.problem.equation.cells
        if values.min() >= 0 and values.max() < math.inf:
            return values
        tests: dict[str, Callable[[], np.ndarray]] = {
            "has no finite value": lambda: ~np.isfinite(values),
            "is negative": lambda: is_cells & (values < -1e-9 * np.abs(values).max()),
        }
        for cause, test in tests.items():
            if (is_bad := test()).any():
                key = member.equation.parts[self._name].start.key
                raise InputError(f"{key} {cause} at {where(member, x, is_bad)}", key)
        return np.maximum(values, 0) if is_cells else values


def _boxes(along: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(np.meshgrid(*along, indexing="ij")).reshape(len(along), -1)
