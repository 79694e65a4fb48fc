"""Particles and densities of Keller-Segel chemotaxis, from trained flows.

>>> import surrogate
>>> surrogate.load("shear").sample(1000, t=0.02, A=150, seed=0).shape
(1000, 2)
"""

from surrogate.ensemble.write import write_ensemble
from surrogate.errors import BundleError, InputError
from surrogate.files.reader import read_points
from surrogate.fit import Fit
from surrogate.manifest import Assessment
from surrogate.model import Model, load
from surrogate.problem import Problem

__all__ = [
    "Assessment",
    "BundleError",
    "Fit",
    "InputError",
    "Model",
    "Problem",
    "load",
    "read_points",
    "write_ensemble",
]
