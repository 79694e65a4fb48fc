"""Ambient velocity fields of unit amplitude, built in or added by a user."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points

import torch
from torch import Tensor

from surrogate import InputError, Problem
from surrogate.physics import ambient
from surrogate.physics.problem import PARALLEL, Flow

Field = Callable[[Tensor], Tensor]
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


def field(problem: Problem) -> Field:
    """The field u(x) of a problem whose flow has a fixed shape, from points (..., d) to velocities (..., d)."""
    flow = problem.flow
    if flow is None:
        return torch.zeros_like
    if flow.kind in PARALLEL:
        return partial(parallel, flow)
    installed = entry_points(group=GROUP)
    if flow.kind not in _registered and flow.kind not in installed.names:
        known = ", ".join([*PARALLEL, *_registered, *installed.names])
        raise InputError(f"flow.kind: {flow.kind!r} is not one of {known}", "flow.kind")
    function = _registered.get(flow.kind) or installed[flow.kind].load()
    probe = torch.zeros(3, 5, problem.dim)
    if getattr(function(probe), "shape", None) != probe.shape:
        raise InputError(f"flow.kind: {flow.kind!r} must map a tensor (..., {problem.dim}) to one like it", "flow.kind")
    return function


def parallel(flow: Flow, x: Tensor) -> Tensor:
    """A built-in field. The flow's numbers may be tensors that broadcast against x[..., :1]."""
    speed = ambient.speed(flow, x[..., 1:].split(1, -1), torch)
    return torch.cat([speed, torch.zeros_like(x[..., 1:])], -1)
