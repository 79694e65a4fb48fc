"""Why a run cannot go on: the key of the law at fault, the place and the moment."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrogate.errors import InputError, Unresolved
from surrogate.physics.laws import Law, Site
from surrogate.solvers.volumes.member import Member
from surrogate.solvers.volumes.mesh import Mesh

DIVERGED = 1e5  # A part that changes this much faster than the run has lasted, when steps stall, is going to infinity.


class Fault(Exception):
    """What one mesh met at the time `t`. Its `error` is raised if a finer mesh agrees."""

    def __init__(self, error: InputError, t: float) -> None:
        self.error = error
        self.t = t


def where(member: Member, x: Sequence[np.ndarray], badness: np.ndarray) -> str:
    """The place that is worst, from coordinates on a mesh."""
    worst, *coordinates = np.broadcast_arrays(badness, *x)
    index = np.argmax(worst)
    names = "r" if member.family.is_radial else "xyz"
    return ", ".join(f"{name} = {along.flat[index]:.4g}" for name, along in zip(names, coordinates, strict=False))


class Inspection:
    """The laws of a member at one state of a run. Each method gives the fault that it finds, if any."""

    def __init__(self, member: Member, mesh: Mesh, t: float, levels: np.ndarray, floors: Sequence[float]) -> None:
        self._member = member
        self._mesh = mesh
        self._t = t
        self._parts = member.equation.parts
        self._levels = dict(zip(member.family.scheme.stored, levels, strict=True))
        self._floored = {
            name: np.maximum(level, floor) for (name, level), floor in zip(self._levels.items(), floors, strict=True)
        }

    def drain(self, peaks: dict[str, float]) -> Fault | None:
        for name, cells in self._member.equation.cells.items():
            lack = -self._levels[name] - 1e-6 * peaks[name]
            for law, x, values, cut in self._values(name):
                if law is cells.reaction or any(law is wall.law for wall in cells.boundary.values()):
                    is_value = law.key.endswith("value")
                    badness = np.where(values < 0, -values if is_value else lack[cut], 0)
                    if badness.max() > 0:
                        remedy = "" if is_value else ": it must vanish where there are no cells to remove"
                        return self._fault(law, f"takes {name} below 0", x, badness, remedy)
        return None

    def antidiffusion(self, spreads: dict[str, float]) -> Fault | None:
        for name, spread in spreads.items():
            for law, x, values, _ in self._values(name):
                if law is self._parts[name].diffusion and values.min() < -1e-12 * spread:
                    return self._fault(law, "is negative", x, -values, ": a diffusivity must be 0 or more")
        return None

    def undefined(self) -> Fault | None:
        # A given field comes first, since the laws that read it fail with it.
        for name in sorted(self._parts, key=self._levels.__contains__):
            for law, x, values, _ in self._values(name):
                if not np.isfinite(values).all():
                    return self._fault(law, "has no finite value", x, ~np.isfinite(values))
        return None

    def divergence(self, changes: np.ndarray) -> Fault | None:
        names = list(self._levels)
        with np.errstate(all="ignore"):
            rates = [
                np.nan_to_num(np.max(change * np.sign(level)) / np.abs(level).max(), posinf=0)
                for change, level in zip(changes, self._levels.values(), strict=True)
            ]
        name = names[np.argmax(rates)]
        is_huge = np.abs(self._levels[name]).max() > 1e120
        if max(rates) * (self._t - self._member.begin) < DIVERGED and not is_huge:
            return None
        part = self._parts[name]
        key = part.reaction.key if not part.reaction.is_zero else part.reaction.key.removesuffix(".reaction")
        place = where(self._member, self._mesh.centres, np.abs(self._levels[name]))
        message = f"{key} takes {name} to infinity at {place}, t = {self._t:.4g}: ask for an earlier time"
        return Fault(Unresolved(message, self._t, self._t), self._t)

    def _fault(self, law: Law, cause: str, x: Sequence[np.ndarray], badness: np.ndarray, remedy: str = "") -> Fault:
        message = f"{law.key} {cause} at {where(self._member, x, badness)}, t = {self._t:.4g}{remedy}"
        return Fault(InputError(message, law.key), self._t)

    def _values(self, name: str) -> Iterator[tuple[Law, list[np.ndarray], np.ndarray, tuple[slice, ...]]]:
        """Each law of a part, with the coordinates at which it acts, its values there, and those cells."""
        part = self._parts[name]
        walls = {condition.law: wall for wall, condition in part.boundary.items()}
        for law in [*self._member.equation.flow.laws, *part.laws()]:
            if law is part.start or law.is_zero:
                continue
            x = self._mesh.centres
            cut = [slice(None)] * len(x)
            if law in walls:
                axis, side = walls[law]
                cut[axis] = slice(-1, None) if side else slice(1)
                x[axis] = self._mesh.rulers[axis].edges[cut[axis]]
            # As in the scheme, a law has its limit in an empty cell.
            levels = {each: np.where(level == 0, 1e-100, level)[*cut] for each, level in self._floored.items()}
            with np.errstate(all="ignore"):
                site = self._member.site(self._member.point(x), self._t, levels)
                values = law(site._replace(slopes=self._slopes(law, site)))
            yield law, x, np.broadcast_to(values, levels[next(iter(levels))].shape), tuple(cut)

    def _slopes(self, law: Law, site: Site) -> dict[str, list[np.ndarray]]:
        if law.signal is None:
            return {}
        level = np.broadcast_to(site.levels[law.signal], self._mesh.shape)
        return {
            law.signal: [np.gradient(level, ruler.centres, axis=axis) for axis, ruler in enumerate(self._mesh.rulers)]
        }
