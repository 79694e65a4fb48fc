"""A solution between the centres of its mesh: cubic B-splines, which have two continuous derivatives."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from itertools import product

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.llvm.program import MARGIN, Executable, Lattice, Program, entry, place
from surrogate.physics.laws import Site
from surrogate.solvers.volumes.march import State
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.mesh import Mesh, b_splines, contracted, potential, transformed

Density = Callable[[np.ndarray], np.ndarray]


@cache
def _look_ups(dim: int) -> Executable:
    """The routines `level` and `slopes` of a spline, at rows of shares of each axis. They write over the rows."""
    p = Program()
    rows = [Lattice(p["rows"] + axis * p["points"], (1,)).at() for axis in range(dim)]
    weights = []
    corner = 0.0
    for axis, share in enumerate(rows):
        position = s.if_less(0, share, s.minimum(share, 1), 0) * p[f"count {axis}"] + 0.5
        weights.append(b_splines(position - s.floor(position)))
        corner = corner * (p[f"count {axis}"] + 4) + s.floor(position)

    def blend(axis: int, start: s.Value) -> s.Value:
        if axis == dim:
            return entry(start)
        stride = math.prod(p[f"count {later}"] + 4 for later in range(axis + 1, dim))
        return s.dot(weights[axis], [blend(axis + 1, start + k * stride) for k in range(4)])

    level = blend(0, p["coefficients"] + corner)
    slopes = [slope for (slope,) in calculus.tangents([level], [{row: 1.0} for row in rows])]
    with p.routine("level"):
        p.sweep([(0, p["points"])], {rows[0]: level})
    with p.routine("slopes"):
        p.sweep([(0, p["points"])], dict(zip(rows, slopes, strict=True)))
    return p.compiled()


class Interpolant:
    """A `Snapshot` of a state."""

    def __init__(self, member: Member, mesh: Mesh, state: State) -> None:
        self.member = member
        self.mesh = mesh
        self.state = state
        self._stored = member.family.scheme.stored
        self._splines: dict[str, np.ndarray] = {}
        self._envelopes: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.member.problem.equation.fields)

    def density(self, x: np.ndarray, of: str) -> np.ndarray:
        coordinates = self._coordinates(x)
        density = np.maximum(self._look_up("level", coordinates, of)[0], 0)
        for axis in self.member.family.open_axes:
            grading = self.mesh.rulers[axis].grading
            density[(coordinates[axis] < grading.low) | (coordinates[axis] > grading.high)] = 0
        return density

    def population(self, of: str) -> float:
        return max(float(self.mesh.integral(self.state.levels[self._stored.index(of)])), 0.0)

    def sample(self, n: int, seed: np.random.Generator, of: str) -> np.ndarray:
        """By rejection, under a bound on the density in each cell."""
        if of not in self._envelopes:
            bounds = self._bounds(of).ravel()
            sizes = np.ravel(math.prod(np.ix_(*(ruler.sizes for ruler in self.mesh.rulers))))
            self._envelopes[of] = bounds, np.cumsum(bounds * sizes)
        bounds, cumulative = self._envelopes[of]
        rate = min(max(self.population(of) / cumulative[-1], 0.01), 1)
        found = [np.empty((0, self.member.problem.dim))]
        while (missing := n - sum(map(len, found))) > 0:
            cells = np.searchsorted(cumulative, cumulative[-1] * seed.random(int(1.03 * missing / rate) + 16), "right")
            x = self._within(cells, seed)
            found.append(x[seed.random(len(x)) * bounds[cells] < self.density(x, of)])
        return np.concatenate(found)[:n]

    def chemical(self, x: np.ndarray, of: str) -> np.ndarray:
        level = self._stored_level(x, of) if of in self._stored else np.zeros(len(x))
        if self.member.problem.equation.fields[of].imposed.is_zero:
            return level
        imposed = self.member.equation.fields[of].imposed
        levels = {name: self._stored_level(x, name) for name in self._stored if name in imposed.names}
        return level + imposed(Site(list(x.T), self.state.t, levels))

    def chemical_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        gradient = self._stored_gradient(x, of) if of in self._stored else np.zeros(x.shape)
        if self.member.problem.equation.fields[of].imposed.is_zero:
            return gradient
        imposed = self.member.equation.fields[of].imposed
        read = [name for name in self._stored if name in imposed.names]
        levels = {name: self._stored_level(x, name) for name in read}
        slopes = {name: list(self._stored_gradient(x, name).T) for name in read}
        return gradient + np.stack(
            np.broadcast_arrays(*imposed.gradient(Site(list(x.T), self.state.t, levels, slopes))), -1
        )

    def drift(self, x: np.ndarray, of: str) -> np.ndarray:
        """Without the flow."""
        cells = self.member.problem.equation.cells
        levels = {name: self.density(x, name) for name in cells}
        levels |= {name: self.chemical(x, name) for name in self.fields}
        slopes = {name: list(self._stored_gradient(x, name).T) for name in cells}
        slopes |= {name: list(self.chemical_gradient(x, name).T) for name in self.fields}
        columns = self.member.equation.cells[of].swimming(Site(list(x.T), self.state.t, levels, slopes))
        return np.column_stack([np.broadcast_to(column, len(x)) for column in columns])

    def _stored_level(self, x: np.ndarray, of: str) -> np.ndarray:
        level = self._look_up("level", self._coordinates(x), of)[0]
        outside, nearest = self._beyond(x)
        if len(outside):
            level[outside] += self._far(x[outside], of) - self._far(nearest, of)
        return np.maximum(level, self.state.numbers[f"floor {of}"])

    def _stored_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        coordinates = self._coordinates(x)
        slopes = self._look_up("slopes", coordinates, of)
        for slope, along, ruler in zip(slopes, coordinates, self.mesh.rulers, strict=True):
            slope /= ruler.grading.stretch(along)
        is_radial = self.member.family.is_radial
        gradient = (x - self.member.centre) * (slopes / np.maximum(coordinates, 1e-300)).T if is_radial else slopes.T
        outside = self._beyond(x)[0]
        if len(outside):
            gradient[outside] = _differenced(lambda points: self._far(points, of), x[outside], self._size)
        return gradient

    def _beyond(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which points lie beyond the far ends, and the nearest that do not."""
        if not self.member.family.open_axes:
            return np.empty(0, int), x[:0]
        gradings = [ruler.grading for ruler in self.mesh.rulers]
        if self.member.family.is_radial:
            (r,) = self._coordinates(x)
            outside = np.flatnonzero(r > gradings[0].high)
            return outside, self.member.centre + (x[outside] - self.member.centre) * (
                gradings[0].high / r[outside, None]
            )
        nearest = np.clip(x, [each.low for each in gradings], [each.high for each in gradings])
        outside = np.flatnonzero((nearest != x).any(1))
        return outside, nearest[outside]

    def _far(self, x: np.ndarray, of: str) -> np.ndarray:
        """How a field varies out there: as its start does, or as that of a point source."""
        family = self.member.family
        numbers = self.state.numbers
        start = self.member.start(of)(list(x.T))
        if not numbers[f"anchored {of}"]:
            return start
        middle = [numbers[f"middle {axis} {of}"] for axis in family.open_axes]
        gaps = x - self.member.centre if family.is_radial else x[:, family.open_axes] - middle
        return start + numbers[f"charge {of}"] * potential(np.linalg.norm(gaps, axis=1), gaps.shape[1])

    @cached_property
    def _size(self) -> float:
        return min(ruler.grading.core[1] - ruler.grading.core[0] for ruler in self.mesh.rulers)

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        """A row for each axis of the mesh."""
        if not self.member.family.is_radial:
            return x.T
        gaps = x - self.member.centre
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))[None]

    def _look_up(self, routine: str, coordinates: np.ndarray, of: str) -> np.ndarray:
        memory = np.zeros(coordinates.size + MARGIN)
        rows = memory[:-MARGIN].reshape(coordinates.shape)
        executable = _look_ups(len(rows))
        values = {"rows": place(memory), "points": len(coordinates[0]), "coefficients": place(self._spline(of))}
        for axis, ruler in enumerate(self.mesh.rulers):
            rows[axis] = ruler.grading.shares(coordinates[axis])
            values[f"count {axis}"] = ruler.count
        numbers = np.array([values[key] for key in executable.slots], np.float64)
        if rows.size:
            executable.bound(routine, numbers)()
        return rows

    def _spline(self, of: str) -> np.ndarray:
        if of in self._splines:
            return self._splines[of]
        rulers = self.mesh.rulers
        levels = self.state.levels[self._stored.index(of)]
        coefficients = transformed(levels, [ruler.sharpening for ruler in rulers])
        if self.state.numbers[f"floor {of}"] == 0:  # A tail that falls by decades from cell to cell stays positive.
            coefficients = np.maximum(coefficients, np.maximum(levels, 0) / 10)
        coefficients = np.ascontiguousarray(transformed(coefficients, [ruler.extension for ruler in rulers]))
        if of not in self.member.problem.equation.fields:
            total = float(contracted(coefficients, [ruler.integrals for ruler in rulers]))
            coefficients *= self.population(of) / total if total > 0 else 0
        return self._splines.setdefault(of, coefficients)

    def _bounds(self, of: str) -> np.ndarray:
        """Within a cell a spline lies below its Bezier points there, which are means of its coefficients."""
        bounds = self._spline(of)
        bezier = np.array([[1, 23, 23, 1, 0], [0, 18, 28, 2, 0], [0, 12, 32, 4, 0], [0, 8, 32, 8, 0]]) / 48
        for axis in range(bounds.ndim):
            windows = np.lib.stride_tricks.sliding_window_view(bounds, 5, axis)
            bounds = np.zeros(windows.shape[:-1])
            for weights in [*bezier, *bezier[:-1, ::-1]]:
                np.maximum(bounds, windows @ weights, out=bounds)
        return bounds

    def _within(self, cells: np.ndarray, seed: np.random.Generator) -> np.ndarray:
        """A point spread evenly in each."""
        coordinates = []
        for ruler, index in zip(self.mesh.rulers, np.unravel_index(cells, self.mesh.shape), strict=True):
            powers = ruler.edges**ruler.dim
            coordinates.append((powers[index] + np.diff(powers)[index] * seed.random(len(cells))) ** (1 / ruler.dim))
        if not self.member.family.is_radial:
            return np.stack(coordinates, -1)
        directions = seed.standard_normal((len(cells), self.member.problem.dim))
        return self.member.centre + directions * (coordinates[0] / np.linalg.norm(directions, axis=1))[:, None]


class Beginning(Interpolant):
    """The start itself, jumps and all. The mesh only gives its totals, its instant fields and cells to draw."""

    def density(self, x: np.ndarray, of: str) -> np.ndarray:
        return np.maximum(self._stored_level(x, of), 0)

    def _stored_level(self, x: np.ndarray, of: str) -> np.ndarray:
        if of in self.member.family.scheme.instant:
            return super()._stored_level(x, of)
        with np.errstate(all="ignore"):
            return np.array(self.member.start(of)(list(x.T)), np.float64)

    def _stored_gradient(self, x: np.ndarray, of: str) -> np.ndarray:
        if of in self.member.family.scheme.instant:
            return super()._stored_gradient(x, of)
        return _differenced(lambda points: self._stored_level(points, of), x, self._size)

    def _bounds(self, of: str) -> np.ndarray:
        from scipy import ndimage

        start = self.member.start(of)
        bounds = self.state.levels[self._stored.index(of)]
        for shares in product([0.02, 0.5, 0.98], repeat=len(self.mesh.shape)):
            along = [
                ruler.edges[:-1] + share * np.diff(ruler.edges)
                for ruler, share in zip(self.mesh.rulers, shares, strict=True)
            ]
            bounds = np.maximum(bounds, start(self.member.point(np.ix_(*along))))
        return 1.1 * ndimage.maximum_filter(bounds, 3)


def _differenced(function: Density, x: np.ndarray, size: float) -> np.ndarray:
    nudges = 1e-6 * size * np.eye(x.shape[1])
    return np.stack([function(x + nudge) - function(x - nudge) for nudge in nudges], -1) / (2e-6 * size)
