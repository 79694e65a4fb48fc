"""The former names of modules. Programs import them and pickles hold them, so they go on working.

A former module is an empty one that looks its names up in the modules that now hold them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(package: str, former: str, names: str) -> dict[str, list[str]]:
    return {f"{former}.{name}": [f"{package}.{name}"] for name in names.split()}


HOMES: dict[str, list[str]] = {
    **_into("surrogate.accuracy", "surrogate", "guards notes"),
    **_into("surrogate.arguments", "surrogate", "checks points"),
    **_into("surrogate.bundles", "surrogate", "bundle manifest"),
    **_into("surrogate.commands", "surrogate", "curves progress"),
    **_into("surrogate.engines", "surrogate", "devices noise runtime threads"),
    **_into("surrogate.physics", "surrogate", "parameters problem quantity"),
    **_into("surrogate.storage", "surrogate", "cache folders"),
    **_into("surrogate.storage", "surrogate.files", "atomic text"),
    **_into("surrogate.tables", "surrogate.files", "cells draws npy numbers reader units writer"),
    "surrogate.disk": ["surrogate.storage.free_space"],
    "surrogate.fields.green": ["surrogate.physics.green"],
    "surrogate.files": ["surrogate.tables"],
    "surrogate.flow": ["surrogate.krnet"],
    "surrogate.flow.design": ["surrogate.krnet.design"],
    "surrogate.flow.trained": ["surrogate.krnet.trained", "surrogate.bundles.weights"],
}


class Finder:
    """Comes last among the import system's finders, so it sees only the names that no file has."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in HOMES:
            return None
        is_package = any(other.startswith(f"{name}.") for other in HOMES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(home) for home in HOMES[module.__name__]]

        def look_up(name: str) -> Any:
            for home in homes:
                if name in vars(home) and not name.startswith("__"):
                    return getattr(home, name)
            return former_module(module.__name__, name)

        module.__dict__["__getattr__"] = look_up


def former_module(package: str, name: str) -> ModuleType:
    """The attribute `name` of a package, if that was one of its modules."""
    if f"{package}.{name}" not in HOMES:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


sys.meta_path.append(Finder())
