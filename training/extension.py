"""Starting from a trained model, to reach later times or wider ranges."""

import numpy as np
import torch

from surrogate import InputError, Problem
from surrogate.errors import spell
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.mirror import line_of_symmetry
from training.krnet.marching import Marching, Window

# The settings that a model's weights depend on, and the keys of a problem that they do not
SHAPE = ("couplings", "warps", "width", "knots", "radial", "depth", "lenses", "sweeps")
FREE = {"name", "description", "format", "final_time", "margins", "names", "training"}


def extend(base: Marching, problem: Problem) -> tuple[Marching, Marching | None]:
    """The model to carry on with, and a guide for it.

    For later times the trained windows stay as they are. For wider ranges they are all trained again, with the base
    as their first guess.
    """
    _check(base, problem)
    model = Marching(problem, base.design.extrapolating(problem))
    if _ranges(problem) != _ranges(base.problem):
        return model, base
    for end in base.edges[1:]:
        model.open(end)
    model.load_state_dict(base.state_dict())
    return model, None


@torch.no_grad()
def imitate(window: Window, other: Window) -> None:
    """Give a window another's rates of change, as a first guess. At any parameters of the other's they are the same.

    An input that the other lacks keeps its random weights, which it would take long to grow from zero.
    """
    first = "network.hidden.first"
    window.load_state_dict(other.state_dict() | {f"{first}.weight": window.get_parameter(f"{first}.weight")})
    clock = window.architecture.design.time
    stretch = (clock(window.end) - clock(window.start)) / (clock(other.end) - clock(other.start))
    window.get_parameter("network.output").mul_(float(stretch))
    weight, bias = (window.get_parameter(f"{first}.{name}") for name in ("weight", "bias"))
    new, old = (each.architecture.design.inputs(each.architecture.problem) for each in (window, other))
    weight[:, 0], *columns = other.get_parameter(f"{first}.weight").T
    if old.derived:  # These mean the same over any ranges.
        weight.T[-old.derived :] = torch.stack(columns[len(old) :])
    family, narrower = window.architecture.problem, other.architecture.problem
    typical = narrower.at(narrower.parameters.typical())
    fixed = new({name: typical.number(each.key) for name, each in family.parameters.items()})
    for key, column, value in zip(new, weight.T[1:], np.ravel(fixed).tolist(), strict=False):
        bias.sub_(column * (key not in old) * value)
    for (key, was), column in zip(old.items(), columns, strict=False):
        if key not in new:  # Wider ranges can part the sensitivity from the mass.
            continue
        (gain, offset), (old_gain, old_offset) = new[key].line, was.line
        weight[:, 1 + list(new).index(key)] = column * (old_gain / gain)
        bias.add_(column * (old_offset - offset * old_gain / gain))


def _ranges(problem: Problem) -> dict[object, tuple[float, float]]:
    return {each.key: each.range for each in problem.parameters.values()}


def _check(base: Marching, problem: Problem) -> None:
    old, design = base.problem, base.design
    # With every open number of either set to 0, what is left must be the same.
    blank = [old, problem]
    for each in (*old.parameters.values(), *problem.parameters.values()):
        try:
            blank = [side.with_number(each.key, 0.0) for side in blank]
        except (AttributeError, LookupError, TypeError):  # One of them lacks the part, which the comparison reports.
            break
    if [part.outline for part in old.start] != [part.outline for part in problem.start]:
        raise InputError("start: a shaped start must stay as it is in the model to extend; train a new model", "start")
    before, after = (side.model_dump(exclude=FREE) for side in blank)
    for key in before | after:
        if before.get(key) != after.get(key):
            was, now = (side.model_dump().get(key) for side in (old, problem))
            if None in (was, now):
                raise InputError(f"{key}: cannot be added to the model to extend, or removed; train a new model", key)
            raise InputError(f"{key}: must be {was} as in the model to extend, or a range around it, not {now}", key)
    for each in (*old.parameters.values(), *problem.parameters.values()):
        (low, high), (new_low, new_high) = (
            _ranges(p).get(each.key) or (p.number(each.key),) * 2 for p in (old, problem)
        )
        if not new_low <= low <= high <= new_high:
            held = f"range, {low:g} to {high:g}" if low < high else f"value, {low:g}"
            raise InputError(f"{spell(each.key)}: must include the model's {held}", spell(each.key))
        if (low, high) != (new_low, new_high) and design.dense:
            cause = "a model of the paper's recipe can be extended in time only"
            raise InputError(f"{spell(each.key)}: {cause}", spell(each.key))
    if problem.final_time < old.final_time:
        raise InputError(f"final_time: must be at least the model's, {old.final_time:g}", "final_time")
    if _ranges(old) == _ranges(problem) and problem.final_time == old.final_time:
        raise InputError("there is nothing to extend: raise final_time or widen a range")
    if Architecture(problem, design, tuple(base.edges)).typical.size != base.windows[0].architecture.typical.size:
        raise InputError("start: centres that coincide in the model to extend cannot move apart", "start")
    if design.mirror and line_of_symmetry(problem) is None:
        cause = "the model to extend has its symmetry in y built in, so no centre can leave that line"
        raise InputError(f"start: {cause}; train a new model", "start")
    for key in SHAPE:
        if getattr(problem.training, key) not in (None, kept := getattr(design, key)):
            raise InputError(f"training.{key}: must be {kept} as in the model to extend", f"training.{key}")
