"""Pictures and films of a model's populations and fields."""

from surrogate.plot.figures import draw, figure, film

__all__ = ["draw", "figure", "film"]
