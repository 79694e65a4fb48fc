"""Starting from a trained model, to reach later times or a wider range of A."""

from surrogate import InputError, Problem
from training.flow.marching import Marching


def extend(base: Marching, problem: Problem) -> tuple[Marching, Marching | None]:
    """The model to carry on with, and a guide for it.

    For later times the trained windows stay as they are. For a wider range of A they are all trained again, with
    the base as their first guess.
    """
    _check(base, problem)
    model = Marching(problem, base.design)
    if problem.trained_amplitudes != base.problem.trained_amplitudes:
        return model, base
    for end in base.edges[1:]:
        model.open(end)
    model.load_state_dict(base.state_dict())
    return model, None


def _check(base: Marching, problem: Problem) -> None:
    old, new = base.problem.trained_amplitudes, problem.trained_amplitudes
    free: dict = {"name": True, "description": True, "final_time": True, "training": True}
    before, after = (
        p.model_dump(exclude=free | ({"flow": {"A"}} if old and new else {})) for p in (base.problem, problem)
    )
    for key in before:
        if before[key] != after[key]:
            raise InputError(f"{key}: must be {before[key]} as in the model to extend, not {after[key]}", key)
    if problem.final_time < base.problem.final_time:
        raise InputError(f"final_time: must be at least the model's, {base.problem.final_time:g}", "final_time")
    if old and new and not new[0] <= old[0] <= old[1] <= new[1]:
        raise InputError(f"flow.A: must include the model's range, {old[0]:g} to {old[1]:g}", "flow.A")
    if old == new and problem.final_time == base.problem.final_time:
        raise InputError("there is nothing to extend: raise final_time or widen flow.A")
    if old != new and base.design.dense:
        raise InputError("flow.A: a model of the paper's recipe can be extended in time only", "flow.A")
    for key in ("couplings", "width", "knots", "radial"):
        if getattr(problem.training, key) not in (None, kept := getattr(base.design, key)):
            raise InputError(f"training.{key}: must be {kept} as in the model to extend", f"training.{key}")
