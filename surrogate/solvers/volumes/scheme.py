"""An equation on a mesh: the sweeps that give each part's rate of change, in the kernel language.

The unknowns are levels at the centres of cells. Fluxes are found at the faces, and their differences change the cells,
so whatever leaves one cell enters the next. Levels and slopes at a face come from four cells, and each flux is
corrected by its neighbours, which makes the scheme of fourth order where the solution is smooth. It is of third order
where a flow outweighs diffusion within a cell, and of second order next to a wall.

No flux takes more out of a cell than a multiple of what it holds, which keeps a level above its `floor`. That is 0
until a field's own laws take it lower.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Symbol, Value
from surrogate.kernel.llvm.program import Bounds, Lattice, Program
from surrogate.physics.equation import Equation, Field, Population
from surrogate.physics.laws import Law, Site
from surrogate.solvers.volumes.mesh import GHOSTS, TABLES, Kinds, potential

BOTTOMLESS = -1e150  # the floor of a field that may have either sign
TINY = 1e-200  # Added to divisors and under logarithms, it gives u / (u + v) and u log u their limits at 0.
# A mode that alternates from cell to cell changes at these multiples of D / h^2 and of v / h, with a little to spare.
DIFFUSIVE, ADVECTIVE = 5.6, 2.0
OUTFLOW = 3.0  # A cell may lose this many times what simple upwinding would take. A resolved one never does.
PROBES = ("residual", "reaction", "damping", "diffusivity")  # what `balance` writes for each instant field


class Face(NamedTuple):
    """A part between two cells."""

    level: Value
    rise: Value  # over one cell
    ripple: Value  # the third difference


class Scheme:
    """It writes routines into a program. They read the state at `last`, at the time `moment`.

    Those named in `SHARED` cover only the cells from `first` to `stop` along the last axis, so threads may share them.
    """

    SHARED = ("impose", "fluxes", "update")

    def __init__(self, program: Program, equation: Equation, kinds: Kinds) -> None:
        self.program = program
        self.equation = equation
        self.kinds = kinds
        self.axes = range(len(kinds))
        fields = equation.fields.values()
        self.stored = [name for name, part in equation.parts.items() if not (isinstance(part, Field) and part.given)]
        self.instant = [field.name for field in fields if field.instant]
        self.evolving = [name for name in self.stored if name not in self.instant]
        self.moving = [name for name in self.stored if self._moves(name)]
        sensed = {name for law in self._transport_laws() for name in (*law.names, law.signal)}
        self.imposed = [
            field.name for field in fields if field.name in sensed and (field.given or not field.imposed.is_zero)
        ]
        self._at_faces = [name for name in self.stored if name in self.moving or name in sensed or self.imposed]
        self._senses_slope = len(kinds) > 1 and any("slope" in law.names for law in self._transport_laws())
        self._strides = (1, *(program[f"stride {axis}"] for axis in self.axes[1:]))

    @property
    def spare_arrays(self) -> int:
        """Those at `spare`: the fluxes, the levels of fields with something imposed, and the `PROBES`."""
        return self.first_probe + len(PROBES) * len(self.instant)

    @property
    def first_probe(self) -> int:
        return len(self.moving) * len(self.axes) + len(self.imposed)

    def write(self) -> None:
        """The routines that find the fluxes, in the order in which they must run."""
        program = self.program
        with program.routine("impose"):
            if self.imposed:
                levels = self.site(self.levels("last")).levels
                program.sweep(self.slab(), {self._sensed(name).at(): levels[name] for name in self.imposed})
        with program.routine("ghosts"):
            program.assign({f"pace {axis}": 0.0 for axis in self.axes} | {f"drain {name}": 0.0 for name in self.stored})
            for axis in self.axes:
                for side in (0, 1):
                    self._ghosts(axis, side)
        with program.routine("fluxes"):
            for axis in self.axes if self.moving else ():
                self._fluxes(axis)
        with program.routine("walls"):
            for axis in self.axes:
                for side in (0, 1):
                    self._wall(axis, side)
        with program.routine("balance"):
            if self.instant:
                self._balance()

    # Cells

    def array(self, buffer: str, name: str) -> Lattice:
        return self._lattice(buffer, self.stored.index(name))

    def cells(self) -> list[tuple[Value, Value]]:
        return [(GHOSTS, GHOSTS + self.program[f"count {axis}"]) for axis in self.axes]

    def slab(self) -> list[tuple[Value, Value]]:
        return [*self.cells()[:-1], (self.program["first"], self.program["stop"])]

    def levels(self, buffer: str) -> dict[str, Value]:
        return {name: self._floored(name, self.array(buffer, name).at()) for name in self.stored}

    def site(self, levels: Mapping[str, Value], x: Mapping[int, Value] | None = None) -> Site:
        """With what is imposed added to the levels. It lies at the centres, but for the coordinates in `x`."""
        point = [(x or {}).get(axis, self._table("centres", axis).at()) for axis in self.axes]
        bare = Site(self._spatial(point), self.program["moment"], levels)
        fields = self.equation.fields.items()
        return bare._replace(
            levels={**levels, **{name: levels.get(name, 0.0) + _law(f.imposed, bare) for name, f in fields}}
        )

    def reaction(self, name: str, site: Site) -> Value:
        return _law(self.equation.parts[name].reaction, site)

    def diffusivity(self, name: str, site: Site) -> Value:
        return _law(self.equation.parts[name].diffusion, site)

    def change(self, name: str) -> Value:
        """A part's rate of change, once the fluxes are known."""
        total = self.reaction(name, self.site(self.levels("last")))
        for axis in self.axes if name in self.moving else ():
            gain = self._corrected(name, axis, 0) - self._corrected(name, axis, 1)
            total = total + gain * self._table("per_volume", axis).at()
        return total

    def stiffness(self, levels: Mapping[str, Value]) -> Value:
        """A bound on the rates of the reactions, which is the same in any units."""
        site = self.site(levels)
        reactions = [self.reaction(name, site) for name in self.evolving]
        return _spectral_bound(calculus.tangents(reactions, [{levels[name]: 1.0} for name in self.evolving]))

    def _corrected(self, name: str, axis: int, face: int) -> Value:
        """The flux whose plain differences are of fourth order. The correction never turns it round."""
        below, own, above = (self._flux(name, axis).beside(axis, face + k) for k in (-1, 0, 1))
        behind, ahead = (self._table(key, axis).beside(axis, face) for key in ("behind", "ahead"))
        correction = behind * (own - below) - ahead * (above - own)
        return own + (correction if name in self.instant else _within(correction, abs(own)))

    # Faces

    def _fluxes(self, axis: int) -> None:
        per_length = self._table("per_length", axis).at()
        faces = {name: self._face(self.array("last", name), axis, name not in self.instant) for name in self._at_faces}
        own = {name: self._floored(name, face.level) for name, face in faces.items()}
        sensed = faces | {name: self._face(self._sensed(name), axis, True) for name in self.imposed}
        bare = self.site(own, {axis: self._table("edges", axis).at()})
        site = bare._replace(
            levels={**bare.levels, **{name: sensed[name].level for name in self.imposed}},
            slopes={name: self._gradient(name, axis, face.rise * per_length) for name, face in sensed.items()},
        )
        fluxes = {}
        paces = []
        for name in self.moving:
            face = faces[name]
            conductance = _positive(self.diffusivity(name, site)) * per_length
            velocity = self._velocity(name, axis, site)
            flux = velocity * face.level - conductance * face.rise
            if name not in self.instant:
                flux = flux + _excess(velocity, conductance) * face.ripple / 16
                most = OUTFLOW * (conductance + abs(velocity))
                left, right = (self._held(name, self.array("last", name).beside(axis, k)) for k in (-1, 0))
                flux = _larger(_smaller(flux, most * left), -most * right)
                paces.append(DIFFUSIVE * conductance + ADVECTIVE * abs(velocity))
            fluxes[self._flux(name, axis).at()] = flux * self._area(axis)
        pace = _largest(paces) + DIFFUSIVE * self._crowding(own, bare, site) * per_length
        self.program.sweep(self._faces(axis), fluxes, maxima={f"pace {axis}": pace * per_length})

    def _face(self, array: Lattice, axis: int, is_limited: bool) -> Face:
        """Where a level falls by decades from cell to cell, the limits keep its sign and its logarithm's slope."""
        far_left, left, right, far_right = (array.beside(axis, k) for k in (-2, -1, 0, 1))
        mean = (left + right) / 2
        rise = right - left
        ripple = far_right - far_left - 3 * rise
        bulge = mean / 8 - (far_left + far_right) / 16
        if not is_limited:
            return Face(mean + bulge, rise - ripple / 24, ripple)
        most = abs(mean) / 2
        return Face(mean + _within(bulge, most), rise - _within(ripple / 24, most), ripple)

    def _gradient(self, name: str, axis: int, along: Value, weights: Mapping[int, float] | None = None) -> list[Value]:
        """At a face. The slopes across the axis are needed only for `slope`."""
        gradient: list[Value] = [along if other == axis else 0.0 for other in self.axes]
        for other in self.axes:
            if other == axis or not self._senses_slope:
                continue
            for row, weight in (weights or {-2: -1 / 16, -1: 9 / 16, 0: 9 / 16, 1: -1 / 16}).items():
                shifts = ([row * (each == axis) + k * (each == other) for each in self.axes] for k in (-2, -1, 1, 2))
                a, b, c, d = (self._sensed(name).at(*shift) for shift in shifts)
                gradient[other] = gradient[other] + (8 * (c - b) - (d - a)) * (weight / 12)
            gradient[other] = gradient[other] * self._table("per_volume", other).at()
        return self._spatial(gradient)

    def _velocity(self, name: str, axis: int, site: Site) -> Value:
        part = self.equation.parts[name]
        velocity = _softened(self.equation.flow(site)[axis]) if self._is_carried(name) else 0.0
        for signal, law in part.taxis.items() if isinstance(part, Population) else ():
            if not law.is_zero:
                velocity = velocity + _law(law, site) * site.slopes[signal][axis]
        return velocity

    def _crowding(self, own: Mapping[str, Value], bare: Site, site: Site) -> Value:
        """Taxis by populations is a diffusion of theirs. This bounds it."""
        cells = [name for name in self.equation.cells if name in own]
        matrix = []
        for name in cells:
            taxis = {signal: law for signal, law in self.equation.cells[name].taxis.items() if not law.is_zero}
            responses = calculus.tangents(
                [bare.levels[signal] for signal in taxis], [{own[each]: 1.0} for each in cells]
            )
            sensitivities = [_law(law, site) for law in taxis.values()]
            matrix.append([own[name] * s.dot(sensitivities, response) for response in responses])
        return _spectral_bound(matrix)

    def _faces(self, axis: int) -> Bounds:
        """Those between cells, and on a periodic axis those that the corrections read beyond its ends."""
        bounds = self.slab()
        first, stop = bounds[axis]
        lowest, highest = self.cells()[axis]
        before, after = (-1, 2) if self.kinds[axis][0] == "periodic" else (1, 0)
        bounds[axis] = s.if_less(lowest, first, first, first + before), s.if_less(stop, highest, stop, stop + after)
        return bounds

    # Ends

    def _ghosts(self, axis: int, side: int) -> None:
        """Cells beyond an end, with which the stencils of the cells inside need no change."""
        arrays = [(name, self.array("last", name)) for name in self._at_faces]
        arrays += [("", self._sensed(name)) for name in self.imposed]
        bounds = self._layer(axis, side)
        if self._senses_slope:  # It reads the corners.
            bounds[:axis] = [(first - GHOSTS, stop + GHOSTS) for first, stop in bounds[:axis]]
        inwards = 1 - 2 * side
        kind = self.kinds[axis][side]
        targets: dict[Symbol, Value] = {}
        for name, array in arrays:
            inside = [array.beside(axis, inwards * k) for k in range(3)]
            if kind == "periodic":
                period = self.program[f"count {axis}"] * self._strides[axis]
                image = array._replace(start=array.start + inwards * period)
                ghosts = [image.beside(axis, -inwards * k) for k in range(1, GHOSTS + 1)]
            elif kind == "centre":
                ghosts = inside[:1]
            else:
                ghosts = [self._ghost(name, axis, side, inside)]
                ghosts += [3 * (ghosts[0] - inside[0]) + inside[1]] * self._senses_slope
            targets |= {array.beside(axis, -inwards * k): ghost for k, ghost in enumerate(ghosts, 1)}
        if targets:
            self.program.sweep(bounds, targets)

    def _ghost(self, name: str, axis: int, side: int, inside: list[Symbol]) -> Value:
        """On the parabola through three cells, or through two and the value on the wall."""
        free = 3 * (inside[0] - inside[1]) + inside[2]
        value = self._value(name, axis, side) if name else None
        if value is None:
            return free
        held = (8 * value - 6 * inside[0] + inside[1]) / 3
        return self._if_held(name, axis, side, held, inside[0])

    def _value(self, name: str, axis: int, side: int) -> Value | None:
        """That which a part is given on a wall, if any."""
        site = self._wall_site(axis, side)
        if self.kinds[axis][side] == "open" and name in self.instant:
            opened = [each for each in self.axes if self.kinds[each][1] == "open"]
            gaps = [site.x[each] - self.program[f"middle {each} {name}"] for each in opened]
            dim = self.equation.dim if self.kinds[0][0] == "centre" else len(opened)
            far = self.equation.parts[name].start(site)
            return far + self.program[f"charge {name}"] * potential(s.sqrt(s.dot(gaps, gaps)), dim)
        condition = self.equation.parts[name].boundary.get((axis, side))
        return _law(condition.law, site) if condition and condition.kind == "value" else None

    def _if_held(self, name: str, axis: int, side: int, then: Value, otherwise: Value) -> Value:
        """Far out in open space, an instant field has a value only if it is `anchored`."""
        is_open = self.kinds[axis][side] == "open"
        return s.if_less(0, self.program[f"anchored {name}"], then, otherwise) if is_open else then

    def _wall_levels(self, axis: int, side: int) -> dict[str, Value]:
        """From the cells inside. Each vanishes with the cell at the wall, as does an outflow in proportion to it."""
        levels = {}
        for name in self.stored:
            a, b, c = (self.array("last", name).beside(axis, (1 - 2 * side) * k) for k in range(3))
            levels[name] = self._floored(name, a + _within((7 * a - 10 * b + 3 * c) / 8, abs(a)))
        return levels

    def _wall_site(self, axis: int, side: int, levels: Mapping[str, Value] | None = None) -> Site:
        return self.site(levels or self._wall_levels(axis, side), {axis: self._table("edges", axis).beside(axis, side)})

    def _wall(self, axis: int, side: int) -> None:
        """The fluxes through it. Those that no sweep writes stay 0."""
        if self.kinds[axis][side] in ("periodic", "centre"):
            return
        inwards = 1 - 2 * side
        levels = self._wall_levels(axis, side)
        values = {name: value for name in self.stored if (value := self._value(name, axis, side)) is not None}
        site = self._wall_site(
            axis, side, levels | {name: self._floored(name, value) for name, value in values.items()}
        )
        per_length = self._table("per_length", axis).beside(axis, side)
        slopes = {}
        for name in [*self._at_faces, *self.imposed]:
            rise = self._sensed(name).beside(axis, side) - self._sensed(name).beside(axis, side - 1)
            slopes[name] = self._gradient(name, axis, rise * per_length, {0: 0.5, -inwards: 0.5})
        site = site._replace(slopes=slopes)
        targets, maxima = {}, {}
        paces = []
        for name in self.moving:
            flux = self._flux(name, axis)
            inside = self.array("last", name).at()
            condition = self.equation.parts[name].boundary.get((axis, side))
            if name in values:
                influx, pace = self._drawn_in(name, axis, side, values[name], site)
                influx = self._if_held(name, axis, side, influx, 0.0)
                maxima[f"drain {name}"] = -values[name]
            elif condition:
                influx = _law(condition.law, site)
                pace = DIFFUSIVE * abs(calculus.tangents([influx], [{levels[name]: 1.0}])[0][0])
                maxima[f"drain {name}"] = s.if_less(influx, 0, -influx if name in self.instant else -inside, 0.0)
            else:
                if self.kinds[axis][side] == "open" and name in self.equation.fields:
                    # The last cell passes on all that it gets, so it keeps its start or follows its reaction alone.
                    targets[flux.beside(axis, side)] = flux.beside(axis, 1 - side)
                continue
            targets[flux.beside(axis, side)] = inwards * influx * self._area(axis, side)
            paces += [pace * per_length] * (name not in self.instant)
        if targets:
            self.program.sweep(self._layer(axis, side), targets, maxima=maxima | {f"pace {axis}": _largest(paces)})

    def _drawn_in(self, name: str, axis: int, side: int, value: Value, site: Site) -> tuple[Value, Value]:
        """The influx through a wall with a value, and the speed at which it can change."""
        inwards = 1 - 2 * side
        ghost, inside = (self.array("last", name).beside(axis, k) for k in (-inwards, 0))
        # Diffusion that vanishes with the level on the wall must still empty the cell beside it.
        nearby = self.diffusivity(name, self.site(self.levels("last"))) / 2
        diffusivity = _positive(_larger(self.diffusivity(name, site), nearby))
        conductance = diffusivity * self._table("per_length", axis).beside(axis, side)
        velocity = inwards * self._velocity(name, axis, site)
        influx = velocity * value + conductance * (ghost - inside)
        if name in self.instant:
            return influx, 0.0
        influx = influx - _positive(-velocity - 2 * conductance) * (inside - value)
        speed = conductance + abs(velocity)
        return _larger(influx, -(OUTFLOW + 1) * speed * self._held(name, inside)), DIFFUSIVE * speed

    def _balance(self) -> None:
        """The `PROBES`. A field's drain is positive if its reaction could take it below 0."""
        levels = self.levels("last")
        site = self.site(levels)
        targets: dict[Symbol, Value] = {}
        drains = {}
        for name in self.instant:
            reaction = self.reaction(name, site)
            damping = -calculus.tangents([reaction], [{levels[name]: 1.0}])[0][0]
            values = self.change(name), reaction, damping, self.diffusivity(name, site)
            targets |= {self._probe(name, key).at(): value for key, value in zip(PROBES, values, strict=True)}
            drains[f"drain {name}"] = -self.reaction(name, self.site(levels | {name: 0.0}))
        self.program.sweep(self.cells(), targets, maxima=drains)
        for name in self.instant:
            for (axis, side), condition in self.equation.parts[name].boundary.items():
                levels = self._wall_levels(axis, side)
                influx = _law(condition.law, self._wall_site(axis, side, levels)) if condition.kind == "influx" else 0.0
                leak = -calculus.tangents([influx], [{levels[name]: 1.0}])[0][0] * self._table("per_volume", axis).at()
                damping = self._probe(name, "damping").at()
                self.program.sweep(self._layer(axis, side), {damping: damping + leak})

    def _layer(self, axis: int, side: int) -> list[tuple[Value, Value]]:
        """The cells at one end of an axis."""
        bounds = self.cells()
        first, stop = bounds[axis]
        bounds[axis] = (stop - 1, stop) if side else (first, first + 1)
        return bounds

    # Arrays

    def _lattice(self, buffer: str, index: int) -> Lattice:
        return Lattice(self.program[buffer] + index * self.program["size"], self._strides)

    def _flux(self, name: str, axis: int) -> Lattice:
        """Through the lower face of each cell, times its area."""
        return self._lattice("spare", axis * len(self.moving) + self.moving.index(name))

    def _sensed(self, name: str) -> Lattice:
        if name not in self.imposed:
            return self.array("last", name)
        return self._lattice("spare", len(self.moving) * len(self.axes) + self.imposed.index(name))

    def _probe(self, name: str, key: str) -> Lattice:
        return self._lattice(
            "spare", self.first_probe + PROBES.index(key) * len(self.instant) + self.instant.index(name)
        )

    def _table(self, key: str, axis: int) -> Lattice:
        start = self.program[f"tables {axis}"] + TABLES.index(key) * self.program[f"span {axis}"]
        return Lattice(start, tuple(int(each == axis) for each in self.axes))

    def _area(self, axis: int, face: int = 0) -> Value:
        return self._table("areas", axis).beside(axis, face) if self.kinds[axis][0] == "centre" else 1.0

    # The equation's form

    def _floored(self, name: str, level: Value) -> Value:
        return _larger(level, self.program[f"floor {name}"])

    def _held(self, name: str, level: Value) -> Value:
        return _positive(level - self.program[f"floor {name}"])

    def _spatial(self, vector: list[Value]) -> list[Value]:
        """A radial mesh runs along x."""
        return vector + [0.0] * (self.equation.dim - len(vector))

    def _is_carried(self, name: str) -> bool:
        part = self.equation.parts[name]
        return not self.equation.flow.is_zero and (not isinstance(part, Field) or part.carried)

    def _moves(self, name: str) -> bool:
        part = self.equation.parts[name]
        laws = [part.diffusion, *(part.taxis.values() if isinstance(part, Population) else ())]
        return self._is_carried(name) or bool(part.boundary) or not all(law.is_zero for law in laws)

    def _transport_laws(self) -> list[Law]:
        taxis = [law for cells in self.equation.cells.values() for law in cells.taxis.values()]
        laws = [*self.equation.flow.laws, *taxis, *(part.diffusion for part in self.equation.parts.values())]
        return [law for law in laws if not law.is_zero]


def _law(law: Law, site: Site) -> Value:
    return _softened(law(site))


def _softened(value: Value) -> Value:
    """The same formula, with `TINY` where 0 / 0 or the logarithm of 0 could arise in empty cells."""
    if not isinstance(value, Symbol):
        return value
    scope = value.scope
    made: dict[Symbol, Symbol] = {}
    for node in s.ancestry([value]):
        args = [made[arg] for arg in node.args]
        if node.op in ("divide", "log") and args[-1].varying:
            args[-1] = args[-1] + TINY
        made[node] = scope.make(node.op, tuple(args), node.size, node.detail, node.varying)
    return made[value]


def _spectral_bound(matrix: list[list[Value]]) -> Value:
    """Gershgorin's, after the scaling that makes each pair of entries equal in size."""
    rows = [abs(row[k]) for k, row in enumerate(matrix)]
    for a, b in combinations(range(len(matrix)), 2):
        coupling = s.sqrt(abs(matrix[a][b] * matrix[b][a]))
        rows[a] = rows[a] + coupling
        rows[b] = rows[b] + coupling
    return _largest(rows)


def _excess(velocity: Value, conductance: Value) -> Value:
    """The speed that diffusion does not smooth within a cell, and that upwinding must."""
    return 0.0 if s.is_number(velocity, 0) else _positive(abs(velocity) - 2 * conductance)


# Each of these is one instruction, which passes on NaN in its first operand.


def _larger(a: Value, b: Value) -> Value:
    return s.if_less(a, b, b, a)


def _smaller(a: Value, b: Value) -> Value:
    return s.if_less(b, a, b, a)


def _positive(x: Value) -> Value:
    return _larger(x, 0.0)


def _within(x: Value, most: Value) -> Value:
    return _larger(_smaller(x, most), -most)


def _largest(values: Iterable[Value]) -> Value:
    first, *others = [value for value in values if not s.is_number(value, 0)] or [0.0]
    return _larger(first, _largest(others)) if others else first
