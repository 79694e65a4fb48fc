"""Whether the parts of a problem file fit together. Each fault is a `ValueError` that begins with its key."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager

from surrogate.physics import formula, names
from surrogate.physics.ambient import PARALLEL, Flow
from surrogate.physics.classical import NAMES
from surrogate.physics.parameters import Key
from surrogate.physics.quantity import as_range, is_stored, is_zero
from surrogate.physics.statement import SHORT, Statement, written
from surrogate.physics.system import WALLS, CellsTable

MOST_PARTS = 12  # populations and fields together
MOST_COMPONENTS = 32  # of one start
MOST_NUMBERS = 128  # under [parameters]
WORDS = ("pi", "x", "y", "z", "r", "t")  # which formulas use themselves


def check(problem: Statement) -> None:
    _check_sizes(problem)
    _check_domain(problem)
    if problem.is_system:
        _check_parts(problem)
    else:
        _check_short(problem)
    for place in problem.starts():
        _check_start(problem, place)
    if problem.flow:
        _check_flow(problem.flow, problem.dim)
    _check_formulas(problem)
    _check_names(problem)
    problem.equation  # noqa: B018  (It refuses starts and given fields that are defined by themselves.)


def oldest_format(problem: Statement) -> int:
    """The first that can state a problem."""
    has_news = (
        problem.is_system
        or problem.names != NAMES
        or problem.margins
        or problem.training.sweeps
        or problem.training.couplings == 0
        or any(each.root.has("sign", "erf") for each in problem.formulas().values())
        or any(each.description or (each.name == "A" and each.key != ("flow", "A")) for each in problem.ranges())
        or any(name in names.ALWAYS or name in _FUNCTIONS_OF_FORMAT_3 for name in problem.named)
    )
    return 4 if has_news else 3


_FUNCTIONS_OF_FORMAT_3 = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max")


@contextmanager
def _at(key: Key) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{written(key)}: {error}") from None


def _check_sizes(problem: Statement) -> None:
    sizes = [
        ("cells", len(problem.cells) + len(problem.fields), MOST_PARTS, "populations and fields"),
        ("parameters", len(problem.named), MOST_NUMBERS, "numbers"),
        *((written(place), len(problem.number(place)), MOST_COMPONENTS, "components") for place in problem.starts()),
    ]
    for key, count, most, what in sizes:
        if count > most:
            raise ValueError(f"{key}: {count:,} {what} is more than the limit, {most}")


def _check_domain(problem: Statement) -> None:
    if problem.domain is None:
        return
    if len(problem.domain.lower) != problem.dim:
        raise ValueError(f"domain: needs {problem.dim} axes, not {len(problem.domain.lower)}")
    if all(axis.kind == "open" for axis in problem.domain.axes):
        raise ValueError("domain: is open on all sides; for free space, leave it out")


def _check_short(problem: Statement) -> None:
    if problem.mass is None:
        raise ValueError("mass: is missing; give a `mass` and a [[start]], or else a table [cells.NAME]")
    if problem.flow and problem.flow.kind in PARALLEL and problem.axes[0].kind == "walls":
        raise ValueError(
            f"flow.kind: a {problem.flow.kind} flow runs along x, and would carry cells through the walls there; "
            "make x periodic or open, or give a 'formula' that runs along the walls"
        )
    if problem.chemical and problem.chemical.start and is_zero(problem.epsilon):
        raise ValueError("chemical.start: an instant chemical has no start; give `epsilon`, or make this `imposed`")
    with _at(("names",)):
        for name in problem.names:
            names.check_spelling(name)
        if len(set(problem.names)) < 2:
            raise ValueError("must differ")


def _check_parts(problem: Statement) -> None:
    if not problem.cells:
        raise ValueError("cells: a system needs at least one population, in a table [cells.NAME]")
    if problem.names != NAMES:
        raise ValueError("names: unknown key")
    if problem.flow and problem.flow.is_registered:
        raise ValueError(f"flow.kind: must be 'shear', 'kolmogorov' or 'formula', not {problem.flow.kind!r:.60}")
    parts = [*problem.cells, *problem.fields]
    for kind, tables in (("cells", problem.cells), ("fields", problem.fields)):
        for name, table in tables.items():
            with _at((kind, name[:40])):
                names.check_spelling(name)
                if name in (*WORDS, "slope"):
                    raise ValueError("formulas use this name themselves: choose another")
                if name in problem.named or parts.count(name) > 1:
                    other = "a parameter" if name in problem.named else "a field"
                    raise ValueError(f"is also the name of {other}: choose another")
            for wall in table.boundary:
                with _at((kind, name, "boundary", wall)):
                    _check_wall(problem, WALLS[wall][0])
    for name, population in problem.cells.items():
        for signal in population.taxis.keys() - parts:
            near = difflib.get_close_matches(signal, parts, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"those are {', '.join(parts)}"
            raise ValueError(f"cells.{name}.taxis.{signal:.40}: is no field or population ({hint})")


def _check_wall(problem: Statement, index: int) -> None:
    name = "xyz"[index]
    if index >= problem.dim:
        raise ValueError(f"there is no {name} in {problem.dim}D")
    kind = problem.axes[index].kind
    if kind != "walls":
        raise ValueError(f"{name} is {kind}, so it has no wall to hold a value or an influx; put walls under [domain]")


def _check_start(problem: Statement, place: Key) -> None:
    start = problem.number(place)
    if not start:
        raise ValueError("start: needs at least one component")
    if len(start) == 1 and as_range(start[0].weight):
        raise ValueError(f"{written(place)}[0].weight: has no effect on a start of one component; let `mass` vary")
    for index, part in enumerate(start):
        key = written((*place, index))
        if part.shape == "uniform" and any(axis.kind == "open" for axis in problem.axes):
            raise ValueError(f"{key}.shape: 'uniform' needs a domain with no open axis; use a 'gaussian'")
        if part.shape not in ("ball", "gaussian"):
            continue
        if part.sigmas is not None and len(part.sigmas) != problem.dim:
            raise ValueError(f"{key}.sigmas: needs {problem.dim}, one for each axis, not {len(part.sigmas)}")
        if part.angle is not None and problem.dim == 1:
            raise ValueError(f"{key}.angle: a line has none")
        if len(part.center) != problem.dim:
            raise ValueError(f"{key}.center: needs {problem.dim} coordinates, not {len(part.center)}")
        for number, (x, axis) in enumerate(zip(part.center, problem.axes, strict=True)):
            low, high = span.range if (span := as_range(x)) else (x, x)
            if not axis.low <= low <= high <= axis.high:
                raise ValueError(f"{key}.center[{number}]: must lie in the domain, from {axis.low:g} to {axis.high:g}")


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


def _check_formulas(problem: Statement) -> None:
    for name, value in problem.named.items():
        with _at(("parameters", name[:40])):
            names.check_spelling(name)
            if name in WORDS or (name == "slope" and any(_names_slope(table) for table in problem.cells.values())):
                raise ValueError("formulas use this name themselves: choose another")
            if (span := as_range(value)) and span.name not in (None, name):
                raise ValueError("its key is its name, so it takes no `name`")
    formulas = problem.formulas()
    for key, each in formulas.items():
        with _at(key):
            each.require(_readable(problem, key))
    used = {name for each in formulas.values() for name in each.names}
    unused = [name for name in problem.named if name not in used]
    if unused and not is_stored():
        misplaced = not problem.is_system and any(name in SHORT for name in unused)
        remedy = "the equation's own numbers belong above the file's first table" if misplaced else "use or delete it"
        keys = ", ".join(f"parameters.{name}" for name in unused)
        raise ValueError(f"{keys}: no formula uses {'these' if unused[1:] else 'this'}; {remedy}")


def _names_slope(table: CellsTable) -> bool:
    return any("slope" in formula.parse(text).names for text in table.taxis.values())


def _readable(problem: Statement, key: Key) -> list[str]:
    """The names that the formula at a place may use."""
    what = key[2] if key[0] == "cells" else None
    if what == "mass":
        return [*problem.named]
    known = [*"xyz"[: problem.dim], "r", *problem.named]
    if not problem.is_system or what == "components":
        return known
    return [*known, "t", *problem.cells, *problem.fields, *["slope"] * (what == "taxis")]


def _check_names(problem: Statement) -> None:
    version = max(problem.format, oldest_format(problem))
    places: dict[str, Key] = {}
    for each in problem.ranges():
        with _at(each.key):
            if each.name in names.ALWAYS or (names.is_reserved(each.name, version) and not is_stored()):
                raise ValueError(f"the name {each.name!r} is taken by the interface: choose another")
            other = places.setdefault(each.name, each.key)
            if other != each.key:
                raise ValueError(f"{written(other)} is also called {each.name!r}; give each a `name`")


def formulas(problem: Statement) -> dict[str, formula.Formula]:  # SHIM
    return {written(key): each for key, each in problem.formulas().items()}
