"""The object file: the fused engine's kernels for samples and log-densities, each behind an entry for C."""

import re

import numpy as np

from surrogate.accuracy.estimator import Estimator
from surrogate.engines.functions import function
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import assemble
from surrogate.krnet.trained import Trained
from surrogate.native import entry, processors
from surrogate.native.processors import Level

FUNCTIONS = {"log_density": "density", "sample": "sample"}  # and the error that each goes by


def identifier(name: str) -> str:
    """A name as C and Fortran can spell it."""
    return re.sub(r"[^A-Za-z0-9]", "_", name if name[0].isalpha() else f"model_{name}")


def object_file(model: Trained, estimator: Estimator, tolerance: float, level: Level, triple: str) -> bytes:
    """Only the entries are visible from outside, so a program may link any number of models."""
    problem, target = model.architecture.problem, level.target(triple)
    ranges = [problem.time, *problem.parameters.values()]
    parts = [entry.DECLARATIONS, processors.check(level, triple), entry.admission(ranges)]
    for what, measure in FUNCTIONS.items():
        routines = {f"guard.{what}": _guard(estimator, tolerance, measure), f"kernel.{what}": _recorded(model, what)}
        for name, recorded in routines.items():
            routine = assemble(recorded, np.dtype(np.float32), target, f"internal void @{name}")
            parts += [*routine.declarations, routine.definition, entry.lender(name, routine, len(recorded.inputs) + 1)]
        guard, kernel = routines
        parts.append(entry.entry(f"{identifier(problem.name)}_{what}", guard, kernel, len(ranges), target.is_x86))
    return machine.linkable(target.module(parts), triple)


def _guard(estimator: Estimator, tolerance: float, what: str) -> Function:
    scope = s.Scope()
    query = s.split(scope.input("query", 1 + len(estimator.problem.parameters)))
    return Function(scope, {"is_beyond": estimator.is_beyond(query, tolerance, what)})


def _recorded(model: Trained, what: str) -> Function:
    """Where Python would raise an error for a row that is not finite, this gives NaN for that row."""
    fused = function(model, what, tabulated=True)
    flaw = sum(x - x for x in s.split(fused.inputs["rows"]))
    return Function(fused.scope, {"answer": fused.results["answer"] + flaw})
