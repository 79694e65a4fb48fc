"""What follows from the density: the chemical, the drift, summaries, the time of collapse and paths."""

from surrogate.derived.collapse import collapse_time
from surrogate.derived.dynamics import Effort, paths
from surrogate.derived.mesh import NODES
from surrogate.derived.moments import Summary, summary
from surrogate.derived.sensing import READINGS, chemical, chemical_gradient, drift, read, signal_and_gradient

__all__ = [
    "NODES",
    "READINGS",
    "Effort",
    "Summary",
    "chemical",
    "chemical_gradient",
    "collapse_time",
    "drift",
    "paths",
    "read",
    "signal_and_gradient",
    "summary",
]
