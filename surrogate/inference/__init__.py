"""The inverse question: which parameters produced these cells, or these profiles?

Each kind of data has a `Study` of what was given, an `Evidence` that is its log-likelihood, and a `Peak` that knows
the estimate's covariance and whether the data reject it. The search, the intervals and the sampler serve them all.
"""

from surrogate.inference.estimate import Fit, fit, likelihood
from surrogate.inference.objective import Likelihood
from surrogate.inference.sampling import Posterior, posterior

_FIT = frozenset({"free", "of", "initial", "method", "tracks", "view", "units"})
OPTIONS = {  # the keywords of each function, beside the parameters
    "fit": _FIT,
    "likelihood": _FIT | {"strays"},
    "posterior": _FIT | {"seed", "steps", "walkers", "progress"},
}

__all__ = ["OPTIONS", "Fit", "Likelihood", "Posterior", "fit", "likelihood", "posterior"]
