"""The object file: the fused engine's kernels for samples and log-densities, each behind an entry for C."""

import re
from typing import NamedTuple

import numpy as np

from surrogate.accuracy.estimator import Estimator
from surrogate.bundles.weights import Network
from surrogate.engines.functions import function
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import assemble
from surrogate.native import entry, processors
from surrogate.native.processors import Level
from surrogate.physics.problem import Problem

# The error that each function goes by
MEASURES = {"log_density": "density", "sample": "sample", "population": "sample", "fields": "chemical"}


class Export(NamedTuple):
    """A function that a host may call."""

    name: str
    what: str
    of: str


def identifier(name: str) -> str:
    """A name as C and Fortran can spell it."""
    return re.sub(r"[^A-Za-z0-9]", "_", name if name[0].isalpha() else f"model_{name}")


def exports(problem: Problem) -> list[Export]:
    """The functions of any population but the first have its name."""
    stem, (first, *others) = identifier(problem.name), problem.equation.cells
    kinds = ["log_density", "sample", *["population"] * problem.is_system]
    found = [Export(f"{stem}_{what}", what, first) for what in kinds]
    found += [Export(f"{stem}_{of}_{what}", what, of) for of in others for what in kinds]
    return found + [Export(f"{stem}_fields", "fields", first)] * bool(problem.fields)


def object_file(model: Network, estimator: Estimator, tolerance: float, level: Level, triple: str) -> bytes:
    """Only the entries are visible from outside, so a program may link any number of models."""
    problem, target = model.problem, level.target(triple)
    ranges = [problem.time, *problem.parameters.values()]
    parts = [entry.DECLARATIONS, processors.check(level, triple), entry.admission(ranges)]
    for name, what, of in exports(problem):
        guard, kernel = f"guard.{name}", f"kernel.{name}"
        routines = {guard: _guard(estimator, tolerance, MEASURES[what]), kernel: _recorded(model.part(of), what)}
        for own, recorded in routines.items():
            routine = assemble(recorded, np.dtype(np.float32), target, f"internal void @{own}", batches=False)
            parts += [*routine.declarations, routine.definition, entry.lender(own, routine, len(recorded.inputs) + 1)]
        parts.append(entry.checked(guard, kernel, len(ranges)))
        parts.append((entry.of_query if what == "population" else entry.of_rows)(name, kernel, target.is_x86))
    return machine.linkable(target.module(parts), triple)


def _guard(estimator: Estimator, tolerance: float, what: str) -> Function:
    scope = s.Scope()
    query = s.split(scope.input("query", 1 + len(estimator.problem.parameters)))
    return Function(scope, {"is_beyond": estimator.is_beyond(query, tolerance, what)})


def _recorded(model: Network, what: str) -> Function:
    """Where Python would raise an error for a row that is not finite, this gives NaN for that row."""
    fused = function(model, what, tabulated=True)
    flaw = sum(x - x for x in s.split(fused.inputs["rows"]))
    return Function(fused.scope, {"answer": fused.results["answer"] + flaw})
