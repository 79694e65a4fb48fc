"""The object file: the fused engine's kernels for samples and log-densities, each behind an entry for C."""

import re

import numpy as np

from surrogate.engines.functions import function
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import assemble
from surrogate.krnet.trained import Trained
from surrogate.native import entry, processors
from surrogate.native.processors import Level

FUNCTIONS = ("log_density", "sample")


def identifier(name: str) -> str:
    """A name as C and Fortran can spell it."""
    return re.sub(r"[^A-Za-z0-9]", "_", name if name[0].isalpha() else f"model_{name}")


def object_file(model: Trained, level: Level, triple: str) -> bytes:
    """Only the entries are visible from outside, so a program may link any number of models."""
    problem, target = model.architecture.problem, level.target(triple)
    ranges = [problem.time, *problem.parameters.values()]
    parts = [entry.DECLARATIONS, processors.check(level, triple), entry.admission(ranges)]
    for what in FUNCTIONS:
        kernel = f"kernel.{what}"
        routine = assemble(_recorded(model, what), np.dtype(np.float32), target, f"internal void @{kernel}")
        public = entry.entry(f"{identifier(problem.name)}_{what}", kernel, routine, len(ranges), target.is_x86)
        parts += [*routine.declarations, routine.definition, public]
    return machine.linkable(target.module(parts), triple)


def _recorded(model: Trained, what: str) -> Function:
    """Where Python would raise an error for a row that is not finite, this gives NaN for that row."""
    fused = function(model, what, tabulated=True)
    flaw = sum(x - x for x in s.split(fused.inputs["rows"]))
    return Function(fused.scope, {"answer": fused.results["answer"] + flaw})
