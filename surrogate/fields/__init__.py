"""What follows from the density: the chemical, the drift, summaries, the time of collapse and paths."""

from surrogate.fields.collapse import collapse_time
from surrogate.fields.dynamics import paths, steps
from surrogate.fields.effort import Effort
from surrogate.fields.mesh import NODES
from surrogate.fields.moments import Summary, summary
from surrogate.fields.sensing import chemical, chemical_gradient, drift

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
