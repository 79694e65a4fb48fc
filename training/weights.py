"""Models as safetensors files, whose metadata says how to rebuild them."""

import json
import os
from typing import Any, Literal

import safetensors.torch
import torch
from torch import Tensor

from surrogate import BundleError, Problem, bundle
from surrogate.quantity import Record
from training.flow.design import Design
from training.flow.marching import Marching

FORMAT = 1


class Header(Record):
    format: Literal[1] = 1
    problem: Problem
    design: Design
    edges: list[float]
    notes: dict[str, Any]


def dumps(model: Marching, tensors: dict[str, Tensor] | None = None, notes: dict[str, Any] | None = None) -> bytes:
    """The model, with any further tensors and notes."""
    header = Header(problem=model.problem, design=model.design, edges=model.edges, notes=notes or {})
    stored = {f"model.{name}": value for name, value in model.state_dict().items()} | (tensors or {})
    copies = {name: value.detach().cpu().contiguous() for name, value in stored.items()}
    return safetensors.torch.save(copies, {"header": header.model_dump_json()})


def loads(content: bytes, source: object) -> tuple[Marching, dict[str, Tensor], dict[str, Any]]:
    """The inverse of `dumps`. `source` names the file in errors."""
    try:
        tensors = safetensors.torch.load(content)
        fields = json.loads(
            json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"]["header"]
        )
        if fields["format"] > FORMAT:
            raise ValueError(f"it has format {fields['format']}, but this release reads up to {FORMAT}")
        header = Header.model_validate(fields)
        model = Marching(header.problem, header.design)
        with torch.random.fork_rng(devices=[]):
            for end in header.edges[1:]:
                model.open(end)
        model.load_state_dict({name: tensors.pop(f"model.{name}") for name in model.state_dict()})
    except (safetensors.SafetensorError, ValueError, KeyError, RuntimeError) as error:
        raise BundleError(f"{source} cannot be read: {error}") from None
    return model, tensors, header.notes


def load(model: str | os.PathLike[str]) -> Marching:
    """A shipped model or a bundle, as a PyTorch module."""
    folder = bundle.locate(model)
    return loads(bundle.read(folder)[1][bundle.WEIGHTS], folder / bundle.WEIGHTS)[0]
