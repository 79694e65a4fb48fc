"""Measuring a model's errors against a reference solver, over its times and parameters."""

from training.validation.measurement import compare, measure

__all__ = ["compare", "measure"]
