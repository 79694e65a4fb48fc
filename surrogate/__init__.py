"""Particles and densities of Keller-Segel chemotaxis, from trained flows.

>>> import surrogate
>>> surrogate.load("shear").sample(1000, t=0.02, A=150, seed=0).shape
(1000, 2)
"""

import warnings
from types import ModuleType

from surrogate._moved import former_module
from surrogate.bundles.manifest import Assessment
from surrogate.engines.devices import wheel_clash
from surrogate.ensemble.write import write_ensemble
from surrogate.errors import AccuracyWarning, BundleError, InputError
from surrogate.fields import Summary
from surrogate.inference import Fit
from surrogate.model import Model, load
from surrogate.physics.parameters import Parameter
from surrogate.physics.problem import Problem
from surrogate.tables.cells import Cells
from surrogate.tables.reader import read_cells, read_points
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
    "Summary",
    "Units",
    "load",
    "motility",
    "read_cells",
    "read_points",
    "write_ensemble",
]


def __getattr__(name: str) -> ModuleType:
    return former_module(__name__, name)


if _clash := wheel_clash():
    warnings.warn(_clash, RuntimeWarning, stacklevel=2)
