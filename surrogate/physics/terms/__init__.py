"""The terms of a cell's drift, one to a file."""

import pkgutil
from functools import cache
from importlib import import_module

from surrogate.physics.terms.term import Term


@cache
def kinds() -> list[type[Term]]:
    """The terms that the files of this package define, in the order of the files' names."""
    modules = [import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, Term) and kind is not Term and kind.__module__ == module.__name__
    ]
