"""The names that the interface uses beside those of a model's parameters, read off the code that uses them."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

# This package may not import `training`, whose `solve` takes the first, or `serving`, where the others are fields.
ELSEWHERE = ("problem", "bins", "follow")


def is_reserved(name: str) -> bool:
    """Whether a name is a keyword, a column or a dimension. `A` is none: it is the amplitude's own."""
    from surrogate.commands.summary import INSIDE

    return name.startswith(INSIDE) or name in _reserved()


def keywords(*functions: Callable[..., Any]) -> set[str]:
    """The arguments that these functions take by name, beside the parameters that go to their `**`."""
    names: set[str] = set()
    for function in functions:
        signature = inspect.getfullargspec(function)
        if signature.varkw:
            names.update(signature.args, signature.kwonlyargs)
    return names - {"A"}


@cache
def _reserved() -> frozenset[str]:
    """Only a new problem with names of its own needs this, so no other pays for the imports."""
    from surrogate import derived, inference, plot
    from surrogate.commands import chemical, collapse, drift, summary
    from surrogate.ensemble import stored, write
    from surrogate.inference.study import Study
    from surrogate.model import Model
    from surrogate.tables import columns, draws

    callers = [Model, Study, derived, inference, plot, write]
    functions = [each for caller in callers for _, each in inspect.getmembers(caller, _is_written_here)]
    labels = [*summary.labels(3, []), *collapse.LABELS, *chemical.SLOPES, *drift.LABELS, *columns.UNLINKED]
    return frozenset([*keywords(*functions), *labels, *stored.NAMES, *draws.DIMENSIONS, *ELSEWHERE])


def _is_written_here(member: Any) -> bool:
    return (inspect.isfunction(member) or inspect.ismethod(member)) and member.__module__.startswith("surrogate.")
