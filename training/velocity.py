"""Ambient velocity fields of unit amplitude, built in or added by a user."""

from collections.abc import Callable
from importlib.metadata import entry_points

import torch
from torch import Tensor

from surrogate import InputError, Problem

Field = Callable[[Tensor], Tensor]
GROUP = "ks_surrogate.flows"
PARALLEL = ("shear", "kolmogorov")  # flows along x whose speed depends on the other coordinates alone

_registered: dict[str, Field] = {}


def velocity_field(kind: str) -> Callable[[Field], Field]:
    """Register a steady field u(x), from points (..., d) to velocities (..., d), for use as `flow.kind`."""
    if kind in PARALLEL:
        raise InputError(f"the flow {kind!r} is built in: choose another name", "kind")

    def register(function: Field) -> Field:
        _registered[kind] = function
        return function

    return register


def parallel_speed(kind: str, wavenumber: float, across: Tensor) -> tuple[Tensor, Tensor]:
    """The speed of a built-in flow and its gradient, from the coordinates `across` it, which lie on the first axis."""
    if kind == "shear":
        speed = torch.exp(-across.square().sum(0))
        return speed, -2 * across * speed
    phase = wavenumber * across[:1]
    return phase[0].sin(), torch.cat([wavenumber * phase.cos(), torch.zeros_like(across[1:])])


def field(problem: Problem) -> Field:
    """The problem's field u(x), from points (..., d) to velocities (..., d)."""
    flow = problem.flow
    if flow is None:
        return torch.zeros_like

    def parallel(x: Tensor) -> Tensor:
        speed, _ = parallel_speed(flow.kind, flow.wavenumber, x[..., 1:].movedim(-1, 0))
        return torch.cat([speed[..., None], torch.zeros_like(x[..., 1:])], -1)

    if flow.kind in PARALLEL:
        return parallel
    installed = entry_points(group=GROUP)
    if flow.kind not in _registered and flow.kind not in installed.names:
        known = ", ".join([*PARALLEL, *_registered, *installed.names])
        raise InputError(f"flow.kind: {flow.kind!r} is not one of {known}", "flow.kind")
    function = _registered.get(flow.kind) or installed[flow.kind].load()
    probe = torch.zeros(3, 5, problem.dim)
    if getattr(function(probe), "shape", None) != probe.shape:
        raise InputError(f"flow.kind: {flow.kind!r} must map a tensor (..., {problem.dim}) to one like it", "flow.kind")
    return function
