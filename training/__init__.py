"""Making models: the KRnet, its losses, time marching, export and validation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from training.pipeline import train
    from training.velocity import velocity_field
    from training.verdict import Inaccurate
    from training.weights import load

__all__ = ["Inaccurate", "load", "train", "velocity_field"]
_HOMES = {"Inaccurate": "verdict", "load": "weights", "train": "pipeline", "velocity_field": "velocity"}


def __getattr__(name: str) -> Any:
    """Import PyTorch on first use, so that the command line starts fast and works without it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'training' has no attribute {name!r}")
    return getattr(import_module(f"training.{_HOMES[name]}"), name)
