"""How tracked cells move, with no model of why: their diffusivity, persistence, noise and drift."""

from surrogate.tracks.motility.estimate import Motility, motility

__all__ = ["Motility", "motility"]
