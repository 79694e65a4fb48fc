"""The file of a model's weights, which is also a checkpoint's: safetensors, with a header that rebuilds the model."""

import json
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import safetensors.numpy

from surrogate.errors import BundleError
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.design import Design
from surrogate.krnet.network import Shapes
from surrogate.krnet.taught.design import SystemDesign
from surrogate.krnet.taught.system import Taught
from surrogate.krnet.trained import Trained
from surrogate.physics.problem import FORMAT, Problem
from surrogate.physics.quantity import Record

Network = Trained | Taught


class Header(Record):
    """The metadata of a safetensors file, which says how to rebuild the model."""

    format: Literal[1, 2, 3, 4] = 3
    problem: Problem
    design: Design | SystemDesign
    edges: list[float]
    notes: dict[str, Any]

    @property
    def architecture(self) -> Architecture:
        assert isinstance(self.design, Design)
        return Architecture(self.problem, self.design, tuple(self.edges))

    @property
    def windows(self) -> range:
        """Their numbers. Any opening is window -1."""
        return range(-self.architecture.design.opening, len(self.edges) - 1)

    @property
    def shapes(self) -> Shapes:
        """Those of the model's arrays, by their names in the file."""
        if isinstance(self.design, SystemDesign):
            return self.design.shapes(self.problem)
        return {key(window, name): shape for name, shape in self.architecture.shapes.items() for window in self.windows}


def read(content: bytes, source: object) -> tuple[Header, dict[str, np.ndarray]]:
    """The header and the arrays of a weights file or a checkpoint, checked against each other. `source` names it."""
    try:
        arrays = safetensors.numpy.load(content)
        fields = stated(content)
        if fields["format"] > FORMAT:
            raise ValueError(f"it has format {fields['format']}, but this release reads up to {FORMAT}")
        header = Header.model_validate(fields)
        if len(header.edges) < 2 or any(early >= late for early, late in pairwise(header.edges)):
            raise ValueError(f"its windows have the edges {header.edges}")
        for name, shape in header.shapes.items():
            if not np.isfinite(arrays[name]).all():
                raise ValueError(f"{name} is not finite")
            if arrays[name].shape != shape:
                raise ValueError(f"{name} has the shape {arrays[name].shape}, but its design needs {shape}")
    except (safetensors.SafetensorError, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise BundleError(f"{source} cannot be read: {error}") from None
    return header, arrays


def stated(content: bytes) -> dict[str, Any]:
    """The header of a weights file, unchecked."""
    length = int.from_bytes(content[:8], "little")
    return dict(json.loads(json.loads(content[8 : 8 + length])["__metadata__"]["header"]))


def dumps(header: Header, arrays: Mapping[str, np.ndarray]) -> bytes:
    """The inverse of `read`, in the oldest format that can state it, so that older releases open what they can."""
    newer: dict[str, Any] = {"unit": True, "mirror": True, "leeway": True, "box": {"sweeps"}}  # fields of a design
    is_new = any(header.design.model_dump(include=newer, exclude_defaults=True).values())
    header = header.model_copy(update={"format": 4 if is_new else header.problem.format})
    text = header.model_dump_json(exclude={} if is_new else {"design": newer})
    return safetensors.numpy.save(dict(arrays), {"header": text})


def load(content: bytes, source: object) -> Network:
    """The model that a weights file holds. That of a system is about its first population."""
    header, arrays = read(content, source)
    if isinstance(header.design, SystemDesign):
        own = {name: arrays[name].astype(np.float64) for name in header.shapes}
        return Taught(header.problem, header.design, own, next(iter(header.design.parts)))
    architecture, windows = header.architecture, header.windows
    stacks = {name: np.array([arrays[key(k, name)] for k in windows], np.float64) for name in architecture.shapes}
    return Trained(architecture, stacks)


def key(window: int, name: str) -> str:
    return f"model._windows.{window}.{name}" if window >= 0 else f"model.opening.{name}"
