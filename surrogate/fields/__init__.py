"""What follows from the density: the chemical, summaries and the paths of cells."""

from surrogate.fields.convolution import chemical, chemical_gradient
from surrogate.fields.dynamics import paths, steps
from surrogate.fields.effort import Effort
from surrogate.fields.mesh import NODES
from surrogate.fields.moments import Summary, summary

__all__ = ["NODES", "Effort", "Summary", "chemical", "chemical_gradient", "paths", "steps", "summary"]
