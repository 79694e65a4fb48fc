"""Particles and densities of Keller-Segel chemotaxis, from trained networks or from the solver.

>>> import surrogate
>>> surrogate.load("shear").sample(1000, t=0.02, A=150, seed=0).shape
(1000, 2)
"""

import warnings

from surrogate.accuracy.assessment import Assessment
from surrogate.derived import Summary
from surrogate.engines.devices import wheel_clash
from surrogate.ensemble.write import write_ensemble
from surrogate.errors import AccuracyWarning, BundleError, InputError, Unresolved
from surrogate.inference import Fit
from surrogate.model import Model, load
from surrogate.physics.parameters import Parameter
from surrogate.physics.problem import Problem
from surrogate.tables.cells import Cells
from surrogate.tables.profiles import Profiles
from surrogate.tables.reader import read_cells, read_points, read_profiles
from surrogate.tables.units import Units
from surrogate.tracks.motility import Motility, motility

__all__ = [
    "AccuracyWarning",
    "Assessment",
    "BundleError",
    "Cells",
    "Fit",
    "InputError",
    "Model",
    "Motility",
    "Parameter",
    "Problem",
    "Profiles",
    "Summary",
    "Units",
    "Unresolved",
    "load",
    "motility",
    "read_cells",
    "read_points",
    "read_profiles",
    "write_ensemble",
]

if _clash := wheel_clash():
    warnings.warn(_clash, RuntimeWarning, stacklevel=2)
