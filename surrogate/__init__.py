"""Particles and densities of Keller-Segel chemotaxis, from trained flows.

>>> import surrogate
>>> surrogate.load("shear").sample(1000, t=0.02, A=150, seed=0).shape
(1000, 2)
"""

import warnings

from surrogate.devices import wheel_clash
from surrogate.ensemble.write import write_ensemble
from surrogate.errors import AccuracyWarning, BundleError, InputError
from surrogate.fields import Summary
from surrogate.files.cells import Cells
from surrogate.files.reader import read_cells, read_points
from surrogate.files.units import Units
from surrogate.inference import Fit
from surrogate.manifest import Assessment
from surrogate.model import Model, load
from surrogate.parameters import Parameter
from surrogate.problem import Problem

__all__ = [
    "AccuracyWarning",
    "Assessment",
    "BundleError",
    "Cells",
    "Fit",
    "InputError",
    "Model",
    "Parameter",
    "Problem",
    "Summary",
    "Units",
    "load",
    "read_cells",
    "read_points",
    "write_ensemble",
]

if _clash := wheel_clash():
    warnings.warn(_clash, RuntimeWarning, stacklevel=2)
