"""A family's compiled program, and one member of the family with its start."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from surrogate.kernel.language.symbols import Value
from surrogate.kernel.llvm.program import Program
from surrogate.physics.equation import Equation
from surrogate.physics.laws import Inoculum, Law, Site
from surrogate.physics.problem import Problem
from surrogate.solvers.course import Restart
from surrogate.solvers.volumes import chebyshev
from surrogate.solvers.volumes.mesh import Kinds
from surrogate.solvers.volumes.scheme import Scheme

Profile = Callable[[Sequence[np.ndarray]], np.ndarray]  # of coordinates that broadcast together


class Family:
    """One program serves all values of the parameters and all meshes. `switches` are those that stay fixed in it."""

    def __init__(self, problem: Problem, switches: Mapping[str, float], is_radial: bool) -> None:
        self.problem = problem
        self.switches = switches
        self.is_radial = is_radial
        self.kinds: Kinds = (
            (("centre", "open"),) if is_radial else tuple((axis.kind, axis.kind) for axis in problem.axes)
        )
        self.open_axes = [axis for axis, ends in enumerate(self.kinds) if ends[1] == "open"]
        program = Program()
        symbols = {name: program[f"parameter {name}"] for name in problem.parameters}
        self.scheme = Scheme(program, problem.at({**symbols, **switches}).equation, self.kinds)
        chebyshev.write(program, self.scheme)
        self.executable = program.compiled()
        self.operations = sum(map(program.cost, chebyshev.EVALUATION))  # for each cell in one evaluation
        self.populations = len(problem.equation.cells)
        laws = problem.equation.laws()
        self.shaping = self._read_by([law for law in laws if law.names & {"x", "y", "z", "r"}])
        self.starting = self._read_by([part.start for part in problem.equation.parts.values()])
        self.timing = self._read_by([law for law in laws if "t" in law.names])
        self.is_forced = any("t" in law.names for law in laws)
        parts = problem.equation.parts
        self.reacts = not all(part.reaction.is_zero for part in parts.values())
        self.may_have_kinks = any(part.diffusion.names & parts.keys() for part in parts.values())

    def _read_by(self, laws: Sequence[Law]) -> list[str]:
        """The parameters that may change these laws."""
        names = set()
        for law in laws:
            names |= {*law.bound, *self._read_by([each for each in law.bound.values() if isinstance(each, Law)])}
            if isinstance(law, Inoculum):
                return list(self.problem.parameters)
        return [name for name in self.problem.parameters if name in names]


@lru_cache(64)
def _family(problem: Problem, switches: tuple[tuple[str, float], ...], is_radial: bool) -> Family:
    return Family(problem, dict(switches), is_radial)


class Member:
    """What a run needs to know. Its `equation` is made only if it is read, which most runs can do without."""

    def __init__(self, problem: Problem, values: Mapping[str, float], restart: Restart | None = None) -> None:
        self.problem = problem
        self.values = {name: float(values[name]) for name in problem.parameters}
        self.restart = restart
        self.begin = float(restart.t) if restart else 0.0
        self._switches = tuple(problem.switches(self.values).items())

    @cached_property
    def family(self) -> Family:
        is_radial = self.problem.equation.center is not None and self._has_a_round_restart()
        return _family(self.problem, self._switches, is_radial)

    @cached_property
    def equation(self) -> Equation:
        return self.problem.at(self.values).equation

    @cached_property
    def centre(self) -> np.ndarray:
        """That of a radial problem."""
        centre = self.problem.equation.center
        assert centre is not None
        return np.array(centre if all(isinstance(x, float) for x in centre) else self.equation.center, np.float64)

    def setting(self, names: Sequence[str]) -> tuple[float, ...]:
        return tuple(self.values[name] for name in names)

    def point(self, coordinates: Sequence[Value]) -> list[Value]:
        """The place in space with these coordinates on a mesh."""
        return [self.centre[0] + coordinates[0], *self.centre[1:]] if self.family.is_radial else list(coordinates)

    def start(self, name: str) -> Profile:
        """A stored part when the run begins, as a function of places in space."""
        if self.restart and name in self.restart.levels:
            return partial(self._restarted, name)
        law = self.equation.parts[name].start
        return lambda x: np.broadcast_to(law(Site(x)), np.broadcast_shapes(*map(np.shape, x)))

    def site(self, x: Sequence[Value], t: Value, stored: Mapping[str, Value]) -> Site:
        """With what is imposed added to the stored levels."""
        bare = Site(x, t, stored)
        imposed = {name: stored.get(name, 0.0) + field.imposed(bare) for name, field in self.equation.fields.items()}
        return bare._replace(levels={**stored, **imposed})

    def _restarted(self, name: str, x: Sequence[np.ndarray]) -> np.ndarray:
        assert self.restart
        points = np.stack(np.broadcast_arrays(*x), -1)
        levels = np.reshape(self.restart.levels[name](points.reshape(-1, len(x))), points.shape[:-1])
        field = self.problem.equation.fields.get(name)
        if field is None:
            return np.maximum(levels, 0)
        return levels if field.imposed.is_zero or field.given else levels - self.equation.fields[name].imposed(Site(x))

    def _has_a_round_restart(self) -> bool:
        if self.restart is None:
            return True
        directions = np.random.default_rng(0).standard_normal((12, 1, self.problem.dim))
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        points = self.centre + directions * np.geomspace(1e-9, 1e9, 600)[:, None]
        rays = [self._restarted(name, list(np.moveaxis(points, -1, 0))) for name in self.restart.levels]
        return all(0 < np.abs(each).max() >= 1e6 * np.ptp(each, axis=0).max() for each in rays)
