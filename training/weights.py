"""PyTorch models to and from safetensors files, whose layout `surrogate.bundles.weights` defines."""

import os
from typing import Any

import torch
from torch import Tensor

from surrogate.bundles import bundle
from surrogate.bundles import weights as stored
from surrogate.errors import BundleError
from surrogate.krnet.design import Design
from training.krnet.marching import Marching


def dumps(model: Marching, tensors: dict[str, Tensor] | None = None, notes: dict[str, Any] | None = None) -> bytes:
    """The model, with any further tensors and notes."""
    header = stored.Header(problem=model.problem, design=model.design, edges=model.edges, notes=notes or {})
    named = {f"model.{name}": value for name, value in model.state_dict().items()} | (tensors or {})
    return stored.dumps(header, {name: value.detach().cpu().contiguous().numpy() for name, value in named.items()})


def loads(content: bytes, source: object) -> tuple[Marching, dict[str, Tensor], dict[str, Any]]:
    """The inverse of `dumps`. `source` names the file in errors."""
    header, arrays = stored.read(content, source)
    if not isinstance(header.design, Design):
        raise BundleError(f"{source} holds the model of a system, which has no PyTorch module: use surrogate.load")
    tensors = {name: torch.tensor(array) for name, array in arrays.items()}
    model = Marching(header.problem, header.design)
    with torch.random.fork_rng(devices=[]):
        for end in header.edges[1:]:
            model.open(end)
    model.load_state_dict({name: tensors.pop(f"model.{name}") for name in model.state_dict()})
    return model, tensors, header.notes


def load(model: str | os.PathLike[str]) -> Marching:
    """A shipped model or a bundle, as a PyTorch module."""
    folder = bundle.locate(model)
    return loads(bundle.read(folder)[1][bundle.WEIGHTS], folder / bundle.WEIGHTS)[0]
