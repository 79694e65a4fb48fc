"""Problems that can be stated, but that have no solution. Each is refused with its key and a remedy.

Formulas are tried at scattered points. What only shows in the course of a run is the solver's to report.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from surrogate.errors import InputError
from surrogate.kernel.language.symbols import Value
from surrogate.physics import expression, shaping
from surrogate.physics.domain import fold
from surrogate.physics.equation import Equation, Field
from surrogate.physics.laws import Inoculum, Law, Site
from surrogate.physics.parameters import MARGIN, show
from surrogate.physics.quantity import Keyed, is_zero, least
from surrogate.physics.statement import Statement, written

POINTS = 512  # at which formulas are tried
MEMBERS = 16  # of a family that are tried
LEAK = 1e-3  # What crosses a wall, or jumps at a periodic edge, may be this share of a field's largest value.
STRIDES = (1 / 8, 1 / 4, 1 / 2, 1)  # the shares of a full margin that are tried in turn

Sites = Callable[[Statement, np.ndarray], Site]  # for a member and points (n, dim), with any flow that is a user's code


def check(problem: Statement, sites: Sites | None = None) -> None:
    """A classical family is tried at corners of its ranges too, since training goes there. A system's ranges only
    bound a fit, so it is tried at its typical values."""
    members = [problem.parameters.typical()]
    if problem.is_classical:
        _check_level(problem)
        if not (problem.formulas() or (problem.flow and problem.domain)):
            return
        corners = problem.parameters.corners()
        chosen = np.random.default_rng(0).permutation(len(corners))[:MEMBERS]
        members += [corners[index] for index in dict.fromkeys([0, len(corners) - 1, *chosen]) if problem.parameters]
    for values in members:
        member = problem.at(values)
        try:
            if problem.is_classical:
                _check_classical(member, sites)
            else:
                _check_system(member.equation)
        except InputError as error:
            raise InputError(f"{error} (at {show(values)})" if values else str(error), error.field) from None


def margins(family: Statement) -> Keyed:
    """How far a trained model's parameters may pass their ranges, for those whose formulas end before a full margin.

    Each end is moved outwards in turn, for as long as the formulas hold at the corners of the box so far.
    """
    parameters = [each for each in family.parameters.values() if each.key[0] == "parameters"]
    if not parameters:
        return Keyed()
    typical = family.at(family.parameters.typical())
    points = _reachable(typical)
    box = {each.name: list(each.range) for each in parameters}
    for each, side in product(parameters, (0, 1)):
        step = (2 * side - 1) * MARGIN * (each.range[1] - each.range[0])
        for stride in STRIDES:
            end = float(f"{each.range[side] + stride * step:.14g}")
            if not _holds(typical, points, box | {each.name: [end, end]}):
                break
            box[each.name][side] = end
    return Keyed({each.name: tuple(box[each.name]) for each in parameters if tuple(box[each.name]) != each.allowed})


def _holds(typical: Statement, points: np.ndarray, box: dict[str, list[float]]) -> bool:
    """Whether, at the corners of a box of parameters, the formulas are finite and have passed no pole."""
    sides = np.random.default_rng(0).integers(2, size=(len(box), 4 * MEMBERS, 1))
    usual = {**typical.named, **expression.coordinates(list(points.T), "r")}
    values = usual | {name: np.take(ends, side) for (name, ends), side in zip(box.items(), sides, strict=True)}
    with np.errstate(all="ignore"):
        for key, each in typical.formulas().items():
            found = each.value(values)
            if not np.all(np.isfinite(found)) or (key[-1] == "density" and np.min(found) < 0):
                return False
            for divisor in each.root.divisors():
                signs = np.unique(np.sign(expression.value(divisor, usual)))
                if len(signs) == 1 and np.any(np.sign(expression.value(divisor, values)) != signs):
                    return False
    return True


# The classical equation


def _check_level(problem: Statement) -> None:
    """Saturation reads the chemical's level, which an instant one that never decays has only in 3D free space."""
    open_axes = sum(axis.kind == "open" for axis in problem.axes)
    if not (is_zero(problem.saturation) or least(problem.decay) or least(problem.epsilon)) and open_axes in (1, 2):
        raise InputError(
            "saturation: here an instant chemical without decay falls without bound far from the cells, so it has no "
            "level to saturate at; keep `decay` or `epsilon` above 0",
            "saturation",
        )


def _check_classical(member: Statement, sites: Sites | None) -> None:
    equation = member.classical
    chemical = equation.chemical
    points = _reachable(member)
    for place, each in member.formulas().items():
        values = each(list(points.T), member.named)
        _refuse_at(points, ~np.isfinite(values), written(place), "is not finite", "bound it with max or min")
    lowest = np.min(chemical.imposed(list(points.T)) + np.minimum(chemical.start(list(points.T)), 0))
    if equation.is_closed and not (chemical.decay or chemical.epsilon):
        # c has the mean 0, so it is negative somewhere.
        lengths = np.array([axis.length for axis in equation.domain])
        lowest -= chemical.secretion * equation.mass * np.square(lengths).sum() / (6 * lengths.prod())
    if 1 + member.saturation * lowest <= 0:
        raise InputError(
            f"saturation: phi(s) has a pole at s = {-1 / member.saturation:.3g}, and the signal can fall to "
            f"{lowest:.3g}; add a constant to chemical.imposed, or lower the saturation",
            "saturation",
        )
    if member.flow and (sites or not member.flow.is_registered):
        key = "flow.velocity" if member.flow.velocity else "flow.kind"

        def velocity(x: np.ndarray) -> Sequence[Value]:
            return equation.flow(sites(member, x) if sites else Site(list(x.T)))

        _check_walls(equation, points, key, velocity)
        _check_periodic(equation, points, key, velocity)
    if equation.saturates:  # Only then would cells feel a jump in the level.
        _check_periodic(equation, points, "chemical.imposed", lambda x: [chemical.imposed(list(x.T))])
    elif any(axis.kind == "periodic" for axis in equation.domain):
        _check_periodic(equation, points, "chemical.imposed", lambda x: chemical.imposed_gradient(list(x.T)))


def _reachable(member: Statement) -> np.ndarray:
    """Random places that cells can reach, of which some lie on the faces, edges and corners of a box."""
    equation = member.classical
    centers = np.array([part.center for part in equation.start.components], float)
    reach = np.array(equation.reaches(member.final_time, 4))[:, None]
    low, high = np.array([axis[:2] for axis in equation.domain]).T
    low = np.where(np.isinf(low), (centers - reach).min(0), low)
    high = np.where(np.isinf(high), (centers + reach).max(0), high)
    return low + (high - low) * np.random.default_rng(0).uniform(-0.1, 1.1, (POINTS, member.dim)).clip(0, 1)


# Systems


def _check_system(equation: Equation) -> None:
    points = _inhabited(equation)
    site = _at_first(equation, points)
    for name, part in equation.parts.items():
        law = part.imposed if isinstance(part, Field) and part.given else part.start
        if name in site.levels:
            _refuse_at(points, ~np.isfinite(site.levels[name]), law.key, "is not finite", "bound it with max or min")
        if name in equation.cells:
            _refuse_at(points, site.levels[name] < 0, law.key, "is negative", "a density cannot be: bound it with max")
    for name, part in equation.parts.items():
        if _is_known(part.diffusion, site):
            is_negative = part.diffusion(site) < 0
            _refuse_at(points, is_negative, part.diffusion.key, "is negative at the start", "a diffusivity cannot be")
        for (index, side), (kind, law) in part.boundary.items():
            face = _on_face(points, index, equation.domain[index][:2][side])
            if name in equation.cells and kind == "value" and _is_known(law, site):
                _refuse_at(face, law(_at_first(equation, face)) < 0, law.key, "is negative", "a density cannot be")
    for field in equation.fields.values():
        if field.instant:
            _check_instant(equation, field, site)
    if not equation.flow.is_zero and all(_is_known(law, site) for law in equation.flow.laws):
        key = "flow.velocity" if equation.flow.laws else "flow.kind"
        _check_periodic(equation, points, key, lambda x: equation.flow(_at_first(equation, x)))


def _inhabited(equation: Equation) -> np.ndarray:
    """Random places in a box and, along open axes, among the cells. There, each population must fall off."""
    rng = np.random.default_rng(0)
    if equation.is_closed:
        return np.column_stack([rng.uniform(axis.low, axis.high, POINTS) for axis in equation.domain])
    points = []
    for law in (population.start for population in equation.cells.values()):
        if isinstance(law, Inoculum):
            parts = law.shape.components
            around = [part.center + part.size * rng.normal(size=(POINTS // len(parts), equation.dim)) for part in parts]
            points.append(fold(equation.domain, np.vstack(around)))
        elif not law.is_zero:
            found = law.quadrature(equation.domain)
            if found.values.any():
                shaping.check_density(found, equation.domain, law.key, must_converge=False)
                points.append(found.draw(POINTS, rng, temper=0.3))
    return np.vstack(points or [np.empty((0, equation.dim))])


def _at_first(equation: Equation, points: np.ndarray) -> Site:
    """With the levels that are known without solving: all but those of instant fields, and what depends on them."""
    site = Site(list(points.T))
    given = {name: field.imposed for name, field in equation.fields.items() if field.given}
    instant = [name for name, field in equation.fields.items() if field.instant]
    starts = {name: part.start for name, part in equation.parts.items() if name not in (*given, *instant)}
    site = site._replace(levels={name: law(site) for name, law in starts.items()})
    return site._replace(
        levels={**site.levels, **{name: law(site) for name, law in given.items() if _is_known(law, site)}}
    )


def _is_known(law: Law, site: Site) -> bool:
    return law.names <= {*expression.COORDINATES, "t", *site.levels}


def _check_instant(equation: Equation, field: Field, site: Site) -> None:
    """Unless something takes up what its reaction makes, 0 = div(D grad f) + reaction has no solution."""
    if field.name in field.reaction.names and not field.reaction.is_zero:
        return
    key = f"fields.{field.name}.instant"
    if field.diffusion.is_zero:
        cause = f"without a `diffusion`, its `reaction` must depend on {field.name} to determine it"
        raise InputError(f"{key}: the field has no solution: {cause}; a field that is a formula is `given`", key)
    is_shut = all(each.kind == "influx" and each.law.is_zero for each in field.boundary.values())
    # Scattered points can miss a narrow source, so only a reaction of one part, and with no offset, is judged by them.
    read = field.reaction.names
    is_plain = len(read) <= 1 and read <= site.levels.keys()
    if not (equation.is_closed and is_shut and is_plain):
        return
    has_offset = bool(read) and field.reaction(Site(site.x, levels=dict.fromkeys(read, 0.0))) != 0
    rates = np.asarray(field.reaction(site))
    if not has_offset and rates.any() and ((rates >= 0).all() or (rates <= 0).all()):
        cause = "nothing balances its `reaction` in a closed box"
        remedy = f"let it decay, as with - {field.name}, hold it at a `value` on a wall, or take its mean off"
        raise InputError(f"{key}: the field has no solution: {cause}; {remedy}", key)


# Both


def _refuse_at(points: np.ndarray, is_wrong: Value, key: str, fault: str, remedy: str) -> None:
    if np.any(is_wrong):
        place = ", ".join(f"{x:.3g}" for x in points[np.argmax(is_wrong)]) if np.ndim(is_wrong) else None
        raise InputError(f"{key}: {fault}{f' at ({place})' if place else ''}; {remedy}", key)


Vectors = Callable[[np.ndarray], Sequence[Value]]  # from points (n, dim) to the components there


def _check_walls(equation: Equation, points: np.ndarray, key: str, velocity: Vectors) -> None:
    fastest = np.abs(_stacked(velocity, points)).max()
    for index, axis in enumerate(equation.domain):
        for end in axis[:2] if axis.kind == "walls" else ():
            speed = np.abs(velocity(_on_face(points, index, end))[index]).max()
            if speed > LEAK * fastest:
                name = "xyz"[index]
                raise InputError(
                    f"{key}: would carry cells through the wall at {name} = {end:g}, at speeds up to {speed:.3g}; "
                    f"let its {name} component vanish there, or make {name} periodic or open",
                    key,
                )


def _check_periodic(equation: Equation, points: np.ndarray, key: str, field: Vectors) -> None:
    for index, axis in enumerate(equation.domain):
        if axis.kind != "periodic":
            continue
        first, last = (_stacked(field, _on_face(points, index, end)) for end in axis[:2])
        if np.abs(first - last).max(initial=0) > LEAK * np.abs(_stacked(field, points)).max(initial=0):
            name = "xyz"[index]
            raise InputError(
                f"{key}: differs between {name} = {axis.low:g} and {axis.high:g}, which are one place; "
                f"give it the period {axis.length:g} in {name}, or put walls there",
                key,
            )


def _on_face(points: np.ndarray, index: int, end: float) -> np.ndarray:
    return np.where(np.arange(points.shape[1]) == index, end, points)


def _stacked(field: Vectors, points: np.ndarray) -> np.ndarray:
    return np.stack([np.broadcast_to(column, len(points)) for column in field(points)], -1)
