"""Problems that can be stated, but that have no solution to learn. Each is refused with its key and a remedy."""

from collections.abc import Callable

import numpy as np

from surrogate.errors import InputError
from surrogate.physics import consistency
from surrogate.physics.parameters import show
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import is_zero, least
from surrogate.physics.terms.advection import Advection
from surrogate.solvers.ambient import Ambient

POINTS = 512  # at which formulas are tried
MEMBERS = 16  # of a family that are tried
LEAK = 1e-3  # What crosses a wall, or jumps at a periodic edge, may be this share of a field's largest value.


def check(problem: Problem) -> None:
    _check_level(problem)
    if not (consistency.formulas(problem) or (problem.flow and problem.domain)):
        return
    corners = problem.parameters.corners()
    chosen = np.random.default_rng(0).permutation(len(corners))[:MEMBERS]
    for values in (problem.parameters.typical(), corners[0], corners[-1], *(corners[index] for index in chosen)):
        try:
            _check_member(problem.at(values))
        except InputError as error:
            raise InputError(f"{error} (at {show(values)})" if values else str(error), error.field) from None


def _check_level(problem: Problem) -> None:
    """Saturation reads the chemical's level, which an instant one that never decays has only in 3D free space."""
    open_axes = sum(axis.kind == "open" for axis in problem.equation.domain)
    if not (is_zero(problem.saturation) or least(problem.decay) or least(problem.epsilon)) and open_axes in (1, 2):
        raise InputError(
            "saturation: here an instant chemical without decay falls without bound far from the cells, so it has no "
            "level to saturate at; keep `decay` or `epsilon` above 0",
            "saturation",
        )


def _check_member(member: Problem) -> None:
    equation, points = member.equation, _points(member)
    for key, formula in consistency.formulas(member).items():
        values = np.broadcast_to(formula(list(points.T), member.named), len(points))
        if not (finite := np.isfinite(values)).all():
            place = ", ".join(f"{x:.3g}" for x in points[finite.argmin()])
            raise InputError(f"{key}: is not finite at ({place}), where cells may go; bound it with max or min", key)
    chemical = equation.chemical
    lowest = np.min(chemical.imposed(list(points.T)) + np.minimum(chemical.start(list(points.T)), 0))
    if equation.is_closed and not (
        chemical.decay or chemical.epsilon
    ):  # c has the mean 0, so it is negative somewhere.
        lengths = np.array([axis.length for axis in equation.domain])
        lowest -= chemical.secretion * equation.mass * np.square(lengths).sum() / (6 * lengths.prod())
    if 1 + member.saturation * lowest <= 0:
        raise InputError(
            f"saturation: phi(s) has a pole at s = {-1 / member.saturation:.3g}, and the signal can fall to "
            f"{lowest:.3g}; add a constant to chemical.imposed, or lower the saturation",
            "saturation",
        )
    if member.flow:
        _check_flow(member, points)
    if chemical.signals.imposed:  # Only saturation would feel a jump in its level.
        signal = chemical.imposed_gradient if is_zero(member.saturation) else lambda x: [chemical.imposed(x)]
        _check_periodic(member, points, "chemical.imposed", lambda x: _stacked(signal(list(x.T)), x))


def _check_flow(member: Problem, points: np.ndarray) -> None:
    ambient, advection = Ambient(member), Advection(member)
    key = "flow.velocity" if member.flow and member.flow.velocity else "flow.kind"

    def velocity(x: np.ndarray) -> np.ndarray:
        return _stacked(advection.velocity(ambient.site(x)), x)

    fastest = np.abs(velocity(points)).max()
    for index, axis in enumerate(member.equation.domain):
        for end in axis[:2] if axis.kind == "walls" else ():
            if (speed := np.abs(velocity(_on_face(points, index, end))[:, index]).max()) > LEAK * fastest:
                name = "xyz"[index]
                raise InputError(
                    f"{key}: would carry cells through the wall at {name} = {end:g}, at speeds up to {speed:.3g}; "
                    f"let its {name} component vanish there, or make {name} periodic or open",
                    key,
                )
    _check_periodic(member, points, key, velocity)


def _check_periodic(member: Problem, points: np.ndarray, key: str, field: Callable[[np.ndarray], np.ndarray]) -> None:
    largest = np.abs(field(points)).max()
    for index, axis in enumerate(member.equation.domain):
        if axis.kind == "periodic":
            first, last = (field(_on_face(points, index, end)) for end in axis[:2])
            if np.abs(first - last).max() > LEAK * largest:
                name = "xyz"[index]
                raise InputError(
                    f"{key}: differs between {name} = {axis.low:g} and {axis.high:g}, which are one place; "
                    f"give it the period {axis.length:g} in {name}, or put walls there",
                    key,
                )


def _points(member: Problem) -> np.ndarray:
    """Random places that cells can reach, of which some lie on the faces, edges and corners of a box."""
    equation = member.equation
    centers = np.array([part.center for part in equation.start.components], float)
    reach = np.array(equation.reaches(member.final_time, 4))[:, None]
    free = (centers - reach).min(0), (centers + reach).max(0)
    low, high = (np.array([axis[side] for axis in equation.domain]) for side in (0, 1))
    low, high = np.where(np.isinf(low), free[0], low), np.where(np.isinf(high), free[1], high)
    return low + (high - low) * np.random.default_rng(0).uniform(-0.1, 1.1, (POINTS, member.dim)).clip(0, 1)


def _on_face(points: np.ndarray, index: int, end: float) -> np.ndarray:
    return np.where(np.arange(points.shape[1]) == index, end, points)


def _stacked(columns: list, like: np.ndarray) -> np.ndarray:
    return np.stack([np.broadcast_to(column, len(like)) for column in columns], -1)
