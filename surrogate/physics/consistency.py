"""Whether the parts of a problem file fit together. Each fault is a `ValueError` that begins with its key."""

from typing import TYPE_CHECKING

from surrogate.errors import spell
from surrogate.physics import formula
from surrogate.physics.ambient import PARALLEL, Flow
from surrogate.physics.parameters import Key, Parameter
from surrogate.physics.quantity import as_range, check_name, is_zero

if TYPE_CHECKING:
    from surrogate.physics.problem import Problem


def check(problem: "Problem", parameters: list[Parameter]) -> None:
    _check_domain(problem)
    if not problem.is_system and problem.mass is None:
        raise ValueError("mass: Field required")
    for place in problem.starts():
        _check_start(problem, place)
    if problem.flow:
        _check_flow(problem.flow, problem.dim)
        if problem.flow.kind in PARALLEL and problem.axes[0].kind == "walls":
            raise ValueError(
                f"flow.kind: a {problem.flow.kind} flow runs along x, and would carry cells through the walls there; "
                "make x periodic or open, or give a 'formula' that runs along the walls"
            )
    if problem.chemical and problem.chemical.start and is_zero(problem.epsilon):
        raise ValueError("chemical.start: an instant chemical has no start; give `epsilon`, or make this `imposed`")
    if not problem.is_system:
        _check_formulas(problem)
    _check_names(parameters)


def formulas(problem: "Problem") -> dict[str, formula.Formula]:
    """All of a problem's, by their keys."""
    texts = {f"chemical.{key}": text for key, text in problem.chemical or () if text}
    if problem.flow and problem.flow.velocity:
        texts |= {f"flow.velocity[{axis}]": text for axis, text in enumerate(problem.flow.velocity)}
    texts |= {f"start[{index}].density": part.density for index, part in enumerate(problem.start) if part.density}
    return {key: formula.parse(text) for key, text in texts.items()}


def _check_domain(problem: "Problem") -> None:
    if problem.domain is None:
        if problem.delta == 0 and problem.dim > 1:
            raise ValueError("delta: Input should be greater than 0 in free space")
    elif len(problem.domain.lower) != problem.dim:
        raise ValueError(f"domain: needs {problem.dim} axes, not {len(problem.domain.lower)}")
    elif all(axis.kind == "open" for axis in problem.domain.axes):
        raise ValueError("domain: is open on all sides; for free space, leave it out")


def _check_start(problem: "Problem", place: Key) -> None:
    start = problem.number(place)
    if not start:
        raise ValueError("start: needs at least one component")
    if len(start) == 1 and as_range(start[0].weight):
        raise ValueError("start[0].weight: has no effect on a start of one component; let `mass` vary instead")
    for index, part in enumerate(start):
        if part.shape == "uniform" and any(axis.kind == "open" for axis in problem.axes):
            raise ValueError(f"start[{index}].shape: 'uniform' needs a domain with no open axis; use a 'gaussian'")
        if part.shape not in ("ball", "gaussian"):
            continue
        if part.sigmas is not None and len(part.sigmas) != problem.dim:
            raise ValueError(f"start[{index}].sigmas: needs {problem.dim}, one for each axis, not {len(part.sigmas)}")
        if part.angle is not None and problem.dim == 1:
            raise ValueError(f"start[{index}].angle: a line has none")
        if len(part.center) != problem.dim:
            raise ValueError(f"start[{index}].center: needs {problem.dim} coordinates, not {len(part.center)}")
        for number, (x, axis) in enumerate(zip(part.center, problem.axes, strict=True)):
            low, high = span.range if (span := as_range(x)) else (x, x)
            if not axis.low <= low <= high <= axis.high:
                key = f"start[{index}].center[{number}]"
                raise ValueError(f"{key}: must lie in the domain, from {axis.low:g} to {axis.high:g}")


def _check_flow(flow: Flow, dim: int) -> None:
    if flow.kind in PARALLEL and dim == 1:
        raise ValueError(f"flow.kind: a {flow.kind} flow varies across x, and needs 2 or 3 axes; give a 'formula'")
    for kind, keys in PARALLEL.items():
        for key in keys:
            if key not in PARALLEL.get(flow.kind, ()) and getattr(flow, key) != Flow.model_fields[key].default:
                owner = "shear" if kind == "shear" else f"{kind.capitalize()} flow"
                raise ValueError(f"flow.{key}: only a {owner} has one, and this flow is {flow.kind!r}")
    if flow.velocity is not None and flow.kind != "formula":
        raise ValueError(f"flow.velocity: needs kind = 'formula', and this flow is {flow.kind!r}")
    if flow.velocity is not None and len(flow.velocity) != dim:
        raise ValueError(f"flow.velocity: needs {dim} formulas, one for each axis, not {len(flow.velocity)}")


def _check_formulas(problem: "Problem") -> None:
    found = formulas(problem)
    for name, value in problem.named.items():
        try:
            check_name(name)
        except ValueError as error:
            raise ValueError(f"parameters: {error}") from None
        if name in ("pi", "r"):
            raise ValueError(f"parameters.{name}: formulas use this name themselves: choose another")
        if (span := as_range(value)) and span.name not in (None, name):
            raise ValueError(f"parameters.{name}: its key is its name, so it takes no `name`")
    for key, each in found.items():
        try:
            each.require([*"xyz"[: problem.dim], "r", *problem.named])
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    for name, value in problem.named.items():
        if as_range(value) and not any(name in each.names for each in found.values()):
            raise ValueError(f"parameters.{name}: no formula uses this range")


def _check_names(parameters: list[Parameter]) -> None:
    places: dict[str, Key] = {}
    for each in parameters:
        if (other := places.setdefault(each.name, each.key)) != each.key:
            raise ValueError(f"{spell(each.key)}: {spell(other)} is also called {each.name!r}; give each a `name`")
        if each.name == "A" and each.key != ("flow", "A"):
            raise ValueError(f"{spell(each.key)}: the name 'A' is kept for the flow's amplitude")
