"""Meshes: products of axes, along each of which even cells are mapped smoothly to where they are needed."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from scipy import sparse

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.kernel.llvm.program import MARGIN
from surrogate.physics.green import sphere

End = Literal["walls", "periodic", "open", "centre"]  # A radial mesh begins at its centre.
Kinds = tuple[tuple[End, End], ...]  # those of the two ends of each axis

GHOSTS = 3  # cells beyond each end
TABLES = (
    "centres",
    "edges",
    "per_length",
    "per_volume",
    "areas",
    "behind",
    "ahead",
)  # what the scheme reads of an axis
FEWEST = 8  # cells along an axis
RATIO, RUNG = 1.5, 3  # Meshes that are compared differ by this factor along each axis, which is so many levels.


class Grading:
    """The map from shares of an axis' cells, 0 to 1, to places. It passes through `places` at even shares.

    `core` is where the parts matter: on an open axis, the cells beyond it grow quickly towards the far ends.
    """

    def __init__(self, places: Sequence[float] | np.ndarray, core: tuple[float, float] | None = None) -> None:
        self.places = np.asarray(places, np.float64)
        self.low = float(self.places[0])
        self.high = float(self.places[-1])
        self.core = core or (self.low, self.high)
        self.is_even = len(self.places) == 2
        self._shares = np.linspace(0, 1, len(self.places))

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        if self.is_even:
            return self.low + (self.high - self.low) * shares
        from scipy.interpolate import CubicSpline

        return CubicSpline(self._shares, self.places)(shares)

    def shares(self, x: np.ndarray) -> np.ndarray:
        """The inverse. Beyond the ends it stays 0 or 1."""
        return np.interp(x, self.places, self._shares)

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The map's derivative, at places."""
        return np.interp(x, self.places, self._stretches)

    @cached_property
    def _stretches(self) -> np.ndarray:
        return np.gradient(self.places, self._shares)


class Ruler:
    """The cells along one axis. `dim` is that of the space if the axis is its radius, and else 1."""

    def __init__(self, grading: Grading, count: int, ends: tuple[End, End], dim: int) -> None:
        self.grading = grading
        self.count = count
        self.ends = ends
        self.dim = dim
        places = grading(np.linspace(0, 1, 2 * count + 1))
        self.edges = places[::2]
        self.centres = places[1::2]
        self.is_periodic = ends[0] == "periodic"
        self.sizes = self.measure(self.edges)
        self.behind, self.ahead = self._corrections()
        # With these in place of the true sizes, a sum over the centres is an integral of fourth order.
        self.volumes = self.sizes + np.diff(self.transfers(self.sizes))
        self.areas = sphere(dim) * self.edges ** (dim - 1) if dim > 1 else np.ones(count + 1)
        self.per_length = 1 / self._lengths()
        in_core = (grading.core[0] < self.edges[1:]) & (self.edges[:-1] < grading.core[1])
        self.core = slice(in_core.argmax(), count - in_core[::-1].argmax())
        self.core_volumes = self.volumes * in_core
        self.core_shares = self.core_volumes / self.core_volumes.sum()
        self._onto: dict[Ruler, sparse.csr_array] = {}

    def measure(self, edges: np.ndarray) -> np.ndarray:
        """The length, area or volume between each edge and the next."""
        return np.diff(edges**self.dim) * (sphere(self.dim) / self.dim if self.dim > 1 else 1)

    def transfers(self, contents: np.ndarray) -> np.ndarray:
        """What the scheme's correction adds at each face to the sum of the `contents` below it, along the last axis."""
        around = np.concatenate([contents[..., -1:], contents, contents[..., :1]], -1)
        return self.behind * around[..., :-1] - self.ahead * around[..., 1:]

    @cached_property
    def tables(self) -> np.ndarray:
        """The `TABLES`, with ghosts. A face has the index of the cell above it."""
        cells = np.arange(-GHOSTS, self.count + GHOSTS + MARGIN)
        faces = cells % self.count if self.is_periodic else np.clip(cells, 0, self.count)
        cells = cells % self.count if self.is_periodic else np.clip(cells, 0, self.count - 1)
        rows = {"centres": self.centres[cells], "per_volume": 1 / self.volumes[cells]}
        return np.array([rows[key] if key in rows else getattr(self, key)[faces] for key in TABLES])

    # Cubic B-splines through levels at the centres. Each operator acts along one axis.

    @cached_property
    def sharpening(self) -> sparse.csr_array:
        """From levels to coefficients. It is local, so a jump makes no ripples far away."""
        bend = (
            sparse.diags_array([1.0, -2.0, 1.0], offsets=[1, 2, 3], shape=(self.count, self.count + 4)) @ self.extension
        )
        return sparse.csr_array(sparse.eye_array(self.count) - bend / 6 + bend @ bend / 36)

    @cached_property
    def extension(self) -> sparse.csr_array:
        """It adds two entries at each end."""
        n = self.count
        parabola = np.array([[6.0, -8.0, 3.0], [3.0, -3.0, 1.0]])
        if self.is_periodic:
            return sparse.eye_array(n, format="csr")[np.arange(-2, n + 2) % n]
        below = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0]]) if self.ends[0] == "centre" else parabola
        ghosts = np.pad(below, [(0, 0), (0, n - 3)]), np.pad(parabola[::-1, ::-1], [(0, 0), (n - 3, 0)])
        return sparse.csr_array(
            sparse.vstack([sparse.csr_array(ghosts[0]), sparse.eye_array(n), sparse.csr_array(ghosts[1])])
        )

    @cached_property
    def integrals(self) -> np.ndarray:
        """Those of the B-splines."""
        shares = np.linspace(0, 1, 16 * self.count + 1)
        return self._basis((shares[1:] + shares[:-1]) / 2).T @ self.measure(self.grading(shares))

    def onto(self, other: "Ruler") -> sparse.csr_array:
        """From levels here to those at the centres of another ruler of the same grading."""
        if other not in self._onto:
            shares = (np.arange(other.count) + 0.5) / other.count
            self._onto[other] = self._basis(shares) @ self.extension @ self.sharpening
        return self._onto[other]

    def _basis(self, shares: np.ndarray) -> sparse.csr_array:
        cells, offsets = np.divmod(shares * self.count + 0.5, 1)
        columns = cells.astype(int)[:, None] + np.arange(4)
        weights = np.column_stack(b_splines(offsets))
        starts = 4 * np.arange(len(shares) + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(shares), self.count + 4))

    def _corrections(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the differences of fluxes behind and ahead of each face. A wall's own flux stays exact."""
        behind = np.full(self.count + 1, 1 / 24)
        behind[1:-1][np.abs(np.diff(np.log(self.sizes))) > math.log(8)] = 0  # They would make volumes negative.
        ahead = behind.copy()
        if not self.is_periodic:
            behind[[0, -2, -1]] = 0
            ahead[[0, -1] if self.ends[0] == "centre" else [0, 1, -1]] = 0
        return behind, ahead

    def _lengths(self) -> np.ndarray:
        """What the scheme finds for the rise of the coordinate itself at each face, so that even slopes are exact."""
        period = self.edges[-1] - self.edges[0]
        x = self.extension @ self.centres
        if self.is_periodic:
            x += np.concatenate([[-period] * 2, np.zeros(self.count), [period] * 2])
        elif self.ends[0] == "centre":
            x[:2] *= -1
        rises = np.diff(x)[1:-1]
        lengths = np.maximum(rises - np.diff(x, 3) / 24, rises / 2)
        for end, inside in [] if self.is_periodic else [(0, 1), (-1, -2)]:
            lengths[end] = abs(3 * self.centres[end] - self.centres[inside] / 3 - 8 * self.edges[end] / 3)
        return lengths


class Mesh:
    """Arrays of levels on it have the shape (parts, *shape). In memory they have ghosts, and x runs fastest."""

    def __init__(self, rulers: Sequence[Ruler]) -> None:
        self.rulers = tuple(rulers)
        self.shape = tuple(ruler.count for ruler in rulers)
        self.cells = math.prod(self.shape)
        row = -(-(self.shape[0] + 2 * GHOSTS) // MARGIN) * MARGIN
        self._padded = (row, *(count + 2 * GHOSTS for count in self.shape[1:]))
        self.size = math.prod(self._padded)
        self.strides = [math.prod(self._padded[:axis]) for axis in range(len(rulers))]
        self._inside = (slice(None), *(slice(GHOSTS, GHOSTS + count) for count in self.shape))

    def levels(self, memory: np.ndarray) -> np.ndarray:
        """A view of the cells in some arrays that follow one another."""
        arrays = memory.reshape(-1, *self._padded[::-1])
        return arrays.transpose(0, *range(len(self.shape), 0, -1))[self._inside]

    @property
    def centres(self) -> list[np.ndarray]:
        """Coordinates that broadcast together."""
        return list(np.ix_(*(ruler.centres for ruler in self.rulers)))

    @property
    def volumes(self) -> np.ndarray:
        return reduce(np.multiply.outer, [ruler.volumes for ruler in self.rulers])

    def integral(self, levels: np.ndarray) -> np.ndarray:
        return contracted(levels, [ruler.volumes for ruler in self.rulers])

    def onto(self, other: "Mesh", levels: np.ndarray) -> np.ndarray:
        """The levels at the centres of another mesh of the same layout."""
        return transformed(levels, [own.onto(theirs) for own, theirs in zip(self.rulers, other.rulers, strict=True)])


class Layout:
    """Meshes of one design at any level of fineness. `widths` counts the features that each axis must resolve."""

    def __init__(self, gradings: Sequence[Grading], widths: Sequence[float], kinds: Kinds, dim: int) -> None:
        self.gradings = tuple(gradings)
        self.kinds = kinds
        self.is_even = all(grading.is_even for grading in gradings)
        self._dim = dim if kinds[0][0] == "centre" else 1
        # An axis with few features gets more than its share, since others may yet arise along it.
        self.proportions = FEWEST * np.minimum(np.divide(widths, min(widths)) ** 0.75, 64)
        needed = float(np.max(FEWEST * np.asarray(widths) / self.proportions))
        self.least = max(2 * RUNG, math.ceil(RUNG * math.log(needed, RATIO)))  # for the finest of three
        self._meshes: dict[int, Mesh] = {}

    def shape(self, level: int) -> list[int]:
        return [round(count * RATIO ** (level / RUNG)) for count in self.proportions]

    def mesh(self, level: int) -> Mesh:
        if level not in self._meshes:
            axes = zip(self.gradings, self.shape(level), self.kinds, strict=True)
            self._meshes[level] = Mesh([Ruler(*each, self._dim) for each in axes])
        return self._meshes[level]


def b_splines(offset: Value) -> list[Value]:
    """The four cubic ones that are not 0 at this share of the way from one knot to the next."""
    rest = 1 - offset
    return [
        rest * rest * rest / 6,
        2 / 3 - offset * offset * (1 - offset / 2),
        2 / 3 - rest * rest * (1 - rest / 2),
        offset * offset * offset / 6,
    ]


def potential(r: Value, dim: int) -> Value:
    """The Green function of -Lap in free space."""
    return -r / 2 if dim == 1 else s.log(r) / (-2 * math.pi) if dim == 2 else 1 / (4 * math.pi * r)


def transformed(array: np.ndarray, operators: Sequence[sparse.csr_array | np.ndarray]) -> np.ndarray:
    """With a matrix applied along each of its last axes."""
    for axis, operator in enumerate(operators, array.ndim - len(operators)):
        front = array.swapaxes(0, axis)
        array = (operator @ front.reshape(len(front), -1)).reshape(-1, *front.shape[1:]).swapaxes(0, axis)
    return array


def contracted(array: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """The weighted sum over its last axes."""
    for along in reversed(weights):
        array = array @ along
    return array
