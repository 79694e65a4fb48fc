"""How tracked cells move, with no model of why: their diffusivity, persistence, noise and drift."""

from surrogate.tracks.motility.estimate import motility
from surrogate.tracks.motility.result import Motility

__all__ = ["Motility", "motility"]
