"""The inverse question: which parameters produced these cells?"""

from surrogate.inference.estimate import Fit, fit, likelihood
from surrogate.inference.objective import Likelihood
from surrogate.inference.sampling import Posterior, posterior

__all__ = ["Fit", "Likelihood", "Posterior", "fit", "likelihood", "posterior"]
