"""Instant fields: the levels at which their diffusion and their reactions balance.

The scheme gives the residual. Each correction solves a simpler problem exactly: a tridiagonal one on a line, and
otherwise one with even coefficients, in the eigenvectors of each axis. Where those converge slowly, they precondition
Newton's method instead.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np
from scipy import linalg

from surrogate.errors import InputError
from surrogate.kernel.llvm.program import place
from surrogate.solvers import budget
from surrogate.solvers.volumes.faults import Fault, where
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.mesh import Mesh, Ruler, contracted, transformed
from surrogate.solvers.volumes.scheme import BOTTOMLESS, PROBES

SETTLED = 1e-7  # the last correction, over the field's height
MOST_ROUNDS = 200
WALL = 2.3  # the conductance to a wall with a value, over that between cells
# How far the ends must lie, in widths of the core, for the far value of one point source to serve. By open axes.
FAR = {1: 1e4, 2: 60, 3: 15}

Correction = Callable[[np.ndarray], np.ndarray]


class Balance:
    """It works on a table of numbers of its own, and on the `spare` arrays of a run."""

    def __init__(self, member: Member, mesh: Mesh, spare: np.ndarray, work: float) -> None:
        family = member.family
        self._member = member
        self._mesh = mesh
        self._names = family.scheme.instant
        self._rows = [family.scheme.stored.index(name) for name in self._names]
        self._fields = [family.scheme.equation.fields[name] for name in self._names]
        self._slots = family.executable.slots
        self.work = (
            40_000 + 3 * work + mesh.cells * len(self._names) * (20 + sum(mesh.shape) // 5 * (len(mesh.shape) > 1))
        )
        self.numbers = np.zeros(len(self._slots))
        self._run = family.executable.bound("residual", self.numbers)
        probes = mesh.levels(spare)[family.scheme.first_probe :]
        self._residual, self._reaction, self._damping, self._diffusivity = np.split(probes, len(PROBES))
        self._volumes = mesh.volumes

    def settle(self, numbers: np.ndarray, state: np.ndarray, t: float) -> None:
        """Solve for them in a state, from the levels that it has. `numbers` learn of their signs and far values."""
        self.numbers[:] = numbers
        self._set("last", place(state))
        self._set("moment", t)
        self._t = t
        self._levels = self._mesh.levels(state)
        with np.errstate(all="ignore"):
            self._iterate()
        for key in self._slots:
            if key.startswith(("floor", "anchored", "charge", "middle")):
                numbers[self._slots[key]] = self.numbers[self._slots[key]]

    def reach(self, width: float) -> float:
        """How far open axes must go beyond a core of this width, by the last state that was settled."""
        family = self._member.family
        reaches = []
        for k in range(len(self._names)):
            is_damped = self._is_damped_far_away(k)
            screening = math.sqrt(self._diffusivity[k].flat[-1] / self._damping[k].flat[-1]) if is_damped else 0
            reaches.append(
                6 * screening if is_damped else width * (1 if family.is_radial else FAR[len(family.open_axes)])
            )
        return max(reaches)

    def _iterate(self) -> None:
        before = math.inf
        is_slow = False
        for _ in range(MOST_ROUNDS):
            self._run()
            if self._adapt():
                self._run()
            budget.spend(self.work, self._t)
            if not np.isfinite(self._residual).all():
                self._levels[self._rows] = np.nan  # The step fails, and its run finds the cause.
                return
            correct = self._preconditioner()
            levels = self._levels[self._rows]
            step = correct(self._residual)
            if is_slow:
                step = self._newton(levels, step, correct)
            self._move(levels + step)
            change = float(np.abs((self._levels[self._rows] - levels) / _heights(levels + step)).max())
            if change < SETTLED and (is_slow or change < 0.3 * before < math.inf or change == 0):
                return self._check_sources()
            is_slow = is_slow or change > 0.6 * before
            before = change
        raise self._fault(int(np.abs(step).max(tuple(range(1, step.ndim))).argmax()), "its iteration does not settle")

    def _newton(self, levels: np.ndarray, simple: np.ndarray, correct: Correction) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, gmres

        heights = _heights(levels) if levels.any() else _heights(simple)

        def left_at(step: np.ndarray) -> np.ndarray:
            budget.spend(self.work, self._t)
            self._levels[self._rows] = levels + step
            self._run()
            return correct(self._residual)

        def product(direction: np.ndarray) -> np.ndarray:
            nudge = 1e-8 / (np.abs(direction).max() or 1)
            return ((simple - left_at(nudge * heights * direction.reshape(levels.shape))) / heights).ravel() / nudge

        operator = LinearOperator((levels.size, levels.size), product, dtype=float)
        solution = gmres(operator, (simple / heights).ravel(), rtol=1e-2, restart=25, maxiter=3)[0]
        step = heights * solution.reshape(levels.shape)
        for _ in range(6):
            if np.linalg.norm(left_at(self._floored(levels + step) - levels) / heights) < np.linalg.norm(
                simple / heights
            ):
                break
            step = step / 2
        return step

    def _move(self, levels: np.ndarray) -> None:
        self._levels[self._rows] = self._floored(levels)

    def _floored(self, levels: np.ndarray) -> np.ndarray:
        return np.array(
            [np.maximum(level, self._get(f"floor {name}")) for level, name in zip(levels, self._names, strict=True)]
        )

    def _adapt(self) -> bool:
        """Let a field be negative if it may be, and give it its far values. Whether that changed anything."""
        before = self.numbers.copy()
        family = self._member.family
        dim = self._member.problem.dim if family.is_radial else len(family.open_axes)
        for k, name in enumerate(self._names):
            is_undamped = not self._damping[k].any() and not self._has_a_value(k)
            if self._get(f"drain {name}") > 0 or is_undamped:
                self._set(f"floor {name}", BOTTOMLESS)
            if not family.open_axes:
                continue
            is_anchored = is_undamped or (dim == 3 and not self._is_damped_far_away(k))
            self._set(f"anchored {name}", is_anchored)
            if is_anchored:
                self._anchor(k)
        return not np.array_equal(before, self.numbers)

    def _anchor(self, k: int) -> None:
        """Far away, the field is that of one point source."""
        family = self._member.family
        sources = self._reaction[k] * self._volumes
        closed = [ruler for axis, ruler in enumerate(self._mesh.rulers) if axis not in family.open_axes]
        section = math.prod(ruler.volumes.sum() for ruler in closed)
        self._set(f"charge {self._names[k]}", sources.sum() / (section * self._diffusivity[k].flat[-1] or math.inf))
        weights = np.abs(sources) / (np.abs(sources).sum() or 1)
        for axis in [] if family.is_radial else family.open_axes:
            self._set(f"middle {axis} {self._names[k]}", float((weights * self._mesh.centres[axis]).sum()))

    def _preconditioner(self) -> Correction:
        solvers = [self._solver(k) for k in range(len(self._names))]
        return lambda residuals: np.array([solve(each) for solve, each in zip(solvers, residuals, strict=True)])

    def _solver(self, k: int) -> Correction:
        held = self._held_ends(k)
        damping = np.abs(self._damping[k])
        diffusivity = np.maximum(self._diffusivity[k], 1e-6 * self._diffusivity[k].max())
        is_floating = not damping.any() and not any(map(any, held))
        if is_floating and not self._is_balanced(k):
            return lambda _: self._shift(k)
        if not diffusivity.any():
            return lambda residual: residual / np.where(damping > 0, self._damping[k], np.inf)
        if len(held) == 1:
            return self._tridiagonal(diffusivity.copy(), damping, held[0], is_floating)
        axes = [_modes(ruler, ends) for ruler, ends in zip(self._mesh.rulers, held, strict=True)]
        rates, forwards, backwards, diagonals = zip(*axes, strict=True)
        spread = float(diffusivity.mean())
        loss = float(np.average(damping, weights=self._volumes))
        divisors = spread * reduce(np.add.outer, rates) + loss
        if is_floating:
            divisors.flat[0] = np.inf
        diagonal = reduce(np.add.outer, diagonals)
        scale = (spread * diagonal + loss) / (diffusivity * diagonal + damping)
        return lambda residual: transformed(transformed(residual * scale, forwards) / divisors, backwards)

    def _tridiagonal(
        self, diffusivity: np.ndarray, damping: np.ndarray, held: tuple[bool, bool], is_floating: bool
    ) -> Correction:
        (ruler,) = self._mesh.rulers
        around = np.concatenate([diffusivity[:1], diffusivity, diffusivity[-1:]])
        conductances = _conductances(ruler, held) * (around[1:] + around[:-1]) / 2
        # A ring is cut open, and the cut is mended by the formula of Sherman and Morrison.
        link = conductances[0] * ruler.is_periodic
        conductances[[0, -1]] -= link
        diagonal = conductances[1:] + conductances[:-1] + damping * ruler.volumes
        diagonal[0] *= 1 + is_floating
        factors = linalg.lapack.dpttrf(diagonal, -conductances[1:-1])[:2]
        ends = np.zeros(ruler.count)
        ends[[0, -1]] = 1, -1
        response = linalg.lapack.dpttrs(*factors, ends)[0] if link else ends

        def solve(residual: np.ndarray) -> np.ndarray:
            residual = residual - np.average(residual, weights=ruler.volumes) if is_floating else residual
            step = linalg.lapack.dpttrs(*factors, residual * ruler.volumes)[0]
            step -= response * (link * (ends @ step) / (1 + link * (ends @ response)))
            return step - np.average(step, weights=ruler.volumes) if is_floating else step

        return solve

    def _is_balanced(self, k: int) -> bool:
        """Whether the sources of a field with no way out add up to 0, as far as the other parts are known."""
        net = abs(self._net(k))
        if self._fields[k].neutralised or net <= 1e-4 * np.vdot(np.abs(self._reaction[k]), self._volumes):
            return True
        return net <= abs(self._net_at(k, self._levels * 1.0001) - self._net(k))

    def _shift(self, k: int) -> np.ndarray:
        """The constant, to within a factor of 10, that makes the sources of such a field add up to 0."""
        net = self._net(k)
        for size in np.geomspace(1e-20, 1e20, 41):
            shifted = self._levels.copy()
            shifted[self._rows[k]] += math.copysign(size, net)
            if self._net_at(k, shifted) * net <= 0:
                return np.full(self._mesh.shape, math.copysign(size, net))
        cause = "nothing removes what its reaction adds: give it a decay, or a wall with a value"
        raise self._fault(k, cause)

    def _net(self, k: int) -> float:
        return float(contracted(self._residual[k], [ruler.volumes for ruler in self._mesh.rulers]))

    def _net_at(self, k: int, levels: np.ndarray) -> float:
        kept = self._levels.copy()
        self._levels[:] = levels
        self._run()
        net = self._net(k)
        self._levels[:] = kept
        self._run()
        return net

    def _check_sources(self) -> None:
        """Without diffusion, a level that its reaction does not feel is no solution, though nothing moves it."""
        for k in range(len(self._names)):
            if not self._diffusivity[k].any() and np.any((self._damping[k] == 0) & (self._residual[k] != 0)):
                raise self._fault(k, "it does not diffuse, and its reaction does not depend on it")
            if self._member.family.open_axes and self._damping[k].any() and not self._is_damped_far_away(k):
                self._check_far_value(k)

    def _check_far_value(self, k: int) -> None:
        """On a line or in a plane, nothing holds a field to its far value against a sink that goes on for ever."""
        name = self._names[k]
        corner = self._member.point([ruler.centres[-1] for ruler in self._mesh.rulers])
        far = float(self._member.start(name)(corner))
        is_loose = not self._get(f"anchored {name}") and not self._has_a_value(k)
        if is_loose and far and abs(self._levels[self._rows[k]].flat[-1] - far) > 0.01 * abs(far):
            raise self._fault(k, "in so few open axes it cannot keep its far value: give it a wall with a value")

    def _fault(self, k: int, cause: str) -> Fault:
        key = f"fields.{self._names[k]}"
        worst = where(self._member, self._mesh.centres, np.abs(self._residual[k]))
        message = f"{key} is instant, and has no solution at t = {self._t:.4g} (worst at {worst}): {cause}"
        return Fault(InputError(message, key), self._t)

    def _is_damped_far_away(self, k: int) -> bool:
        return self._damping[k].flat[-1] > 1e-6 * np.abs(self._damping[k]).max()

    def _has_a_value(self, k: int) -> bool:
        return any(condition.kind == "value" for condition in self._fields[k].boundary.values())

    def _held_ends(self, k: int) -> list[tuple[bool, bool]]:
        """Which ends of each axis have a value."""
        boundary = self._fields[k].boundary

        def is_held(axis: int, side: int) -> bool:
            if self._member.family.kinds[axis][side] == "open":
                return self._get(f"anchored {self._names[k]}") > 0
            return (axis, side) in boundary and boundary[axis, side].kind == "value"

        return [(is_held(axis, 0), is_held(axis, 1)) for axis in range(len(self._mesh.shape))]

    def _get(self, key: str) -> float:
        return self.numbers[self._slots[key]]

    def _set(self, key: str, value: float) -> None:
        self.numbers[self._slots[key]] = value


def _heights(levels: np.ndarray) -> np.ndarray:
    return np.abs(levels).max(tuple(range(1, levels.ndim)), keepdims=True) + 1e-300


def _conductances(ruler: Ruler, held: tuple[bool, bool]) -> np.ndarray:
    conductances = ruler.areas * ruler.per_length
    if not ruler.is_periodic:
        conductances[[0, -1]] *= WALL * np.array(held)
    return conductances


@lru_cache(24)
def _modes(ruler: Ruler, held: tuple[bool, bool]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Of diffusion along an axis: the rates, the matrices to the modes and back, and the operator's diagonal."""
    conductances = _conductances(ruler, held)
    diagonal = conductances[1:] + conductances[:-1]
    matrix = np.diag(diagonal) - np.diag(conductances[1:-1], -1)
    matrix[-1, 0] -= conductances[0] * ruler.is_periodic
    roots = np.sqrt(ruler.volumes)
    rates, modes = np.linalg.eigh(matrix / np.outer(roots, roots))
    return np.maximum(rates, 0), modes.T * roots, modes / roots[:, None], diagonal / ruler.volumes
