"""What follows from the density: the chemical, the drift, summaries, the time of collapse and paths."""

from surrogate.derived.collapse import collapse_time
from surrogate.derived.dynamics import paths, steps
from surrogate.derived.effort import Effort
from surrogate.derived.mesh import NODES
from surrogate.derived.moments import Summary, summary
from surrogate.derived.sensing import chemical, chemical_gradient, drift

__all__ = [
    "NODES",
    "Effort",
    "Summary",
    "chemical",
    "chemical_gradient",
    "collapse_time",
    "drift",
    "paths",
    "steps",
    "summary",
]
