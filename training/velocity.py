"""Ambient velocity fields of unit amplitude that users write in PyTorch."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import TYPE_CHECKING

import numpy as np

from surrogate import InputError, Problem
from surrogate.physics.ambient import PARALLEL
from surrogate.solvers import ambient

if TYPE_CHECKING:  # Validation's workers import this, and most never need PyTorch.
    from torch import Tensor

Field = Callable[["Tensor"], "Tensor"]
GROUP = "ks_surrogate.flows"

_registered: dict[str, Field] = {}


def velocity_field(kind: str) -> Callable[[Field], Field]:
    """Register a steady field u(x), from points (..., d) to velocities (..., d), for use as `flow.kind`."""
    if kind in PARALLEL:
        raise InputError(f"the flow {kind!r} is built in: choose another name", "kind")

    def register(function: Field) -> Field:
        _registered[kind] = function
        return function

    return register


def field(problem: Problem) -> Field | None:
    """The field u(x) of a problem whose flow is a user's code."""
    flow = problem.flow
    if flow is None or not flow.is_registered:
        return None
    import torch

    installed = entry_points(group=GROUP)
    if flow.kind not in _registered and flow.kind not in installed.names:
        known = ", ".join([*PARALLEL, *_registered, *installed.names])
        example = ", ".join(['"sin(2 * pi * y)"', '"sin(2 * pi * x)"', '"0"'][: problem.dim])
        remedy = f'write any other as kind = "formula", with velocity = [{example}] or the like'
        raise InputError(f"flow.kind: {flow.kind!r} is not one of {known}; {remedy}", "flow.kind")
    function = _registered.get(flow.kind) or installed[flow.kind].load()
    probe = torch.zeros(3, 5, problem.dim)
    if getattr(function(probe), "shape", None) != probe.shape:
        raise InputError(f"flow.kind: {flow.kind!r} must map a tensor (..., {problem.dim}) to one like it", "flow.kind")
    return function


def _on_arrays(problem: Problem) -> ambient.CodedFlow:
    """The same field, for the solvers."""
    import torch

    function = field(problem)
    assert function
    return lambda x: function(torch.from_numpy(np.array(x, np.float32))).detach().numpy()


ambient.finders.append(_on_arrays)
