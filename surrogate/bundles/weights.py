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
from surrogate.krnet.trained import Trained
from surrogate.physics.problem import FORMAT, Problem
from surrogate.physics.quantity import Record


class Header(Record):
    """The metadata of a safetensors file, which says how to rebuild the model."""

    format: Literal[1, 2, 3, 4] = 3
    problem: Problem
    design: Design
    edges: list[float]
    notes: dict[str, Any]

    @property
    def architecture(self) -> Architecture:
        return Architecture(self.problem, self.design, tuple(self.edges))

    @property
    def windows(self) -> range:
        """Their numbers. Any opening is window -1."""
        return range(-self.design.opening, len(self.edges) - 1)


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
        for name, shape in header.architecture.shapes.items():
            for window in header.windows:
                if not np.isfinite(arrays[key(window, name)]).all():
                    raise ValueError(f"{key(window, name)} is not finite")
                if (found := arrays[key(window, name)].shape) != shape:
                    raise ValueError(f"{key(window, name)} has the shape {found}, but its design needs {shape}")
    except (safetensors.SafetensorError, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise BundleError(f"{source} cannot be read: {error}") from None
    return header, arrays


def stated(content: bytes) -> dict[str, Any]:
    """The header of a weights file, unchecked."""
    length = int.from_bytes(content[:8], "little")
    return dict(json.loads(json.loads(content[8 : 8 + length])["__metadata__"]["header"]))


def dumps(header: Header, arrays: Mapping[str, np.ndarray]) -> bytes:
    """The inverse of `read`, in the oldest format that can state it, so that older releases open what they can."""
    has_unit = header.design.unit != 1
    header = header.model_copy(update={"format": 4 if has_unit else header.problem.format})
    text = header.model_dump_json(exclude={} if has_unit else {"design": {"unit"}})
    return safetensors.numpy.save(dict(arrays), {"header": text})


def load(content: bytes, source: object) -> Trained:
    """The model that a weights file holds."""
    header, arrays = read(content, source)
    architecture, windows = header.architecture, header.windows
    stacks = {name: np.array([arrays[key(k, name)] for k in windows], np.float64) for name in architecture.shapes}
    return Trained(architecture, stacks)


def key(window: int, name: str) -> str:
    return f"model._windows.{window}.{name}" if window >= 0 else f"model.opening.{name}"
