"""Steps in time by the Runge-Kutta-Chebyshev method of second order (Sommeijer, Shampine and Verwer, 1998).

A step of s stages is stable for rates up to about 0.6 s^2 / step. So stiff diffusion and stiff reactions need no
matrix, and every stage is a sweep in vector code. Four states are kept, however many stages and steps there are.

Within a step an instant field goes on at the rate of the step before, and it is solved for at the end.
"""

import math
from functools import cache

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.kernel.llvm.program import Program, entry
from surrogate.solvers.volumes.scheme import BOTTOMLESS, Scheme

MOST_STAGES = 1000  # Rounding errors grow as the square of this.
# The usual 2 / 13 leaves 95% of the stiffest modes after a step, and a start with jumps excites them. This leaves 75%.
DAMPING = 1.0
GRAIN = 4  # A step's `rank` is sqrt(step * fastest rate) times this, rounded up. It picks the number of stages.
ROWS = 256  # the most steps in one call of `advance`, which is the length of the plan and of the log
GROWTH, SHRINKAGE = 5.0, 0.1  # the most by which a step may differ from the one before
EVALUATION = ("impose", "ghosts", "fluxes", "walls", "update")
GOING, STALLED, DRAINED, ANTIDIFFUSIVE = range(4)  # values of `fault`


@cache
def recipes() -> tuple[np.ndarray, int]:
    """A table, and the highest rank. It has three numbers for each rank, and then five for each later stage.

    The three are the stages, where their rows begin in the table, and the first stage's share of the step.
    """
    counts = np.unique(np.geomspace(2, MOST_STAGES, 80).round().astype(int))
    reaches, firsts, rows = zip(*map(_recipe, counts), strict=True)
    highest = math.floor(GRAIN * math.sqrt(reaches[-1]))
    starts = 3 * (highest + 1) + np.cumsum([0, *(each.size for each in rows[:-1])])
    chosen = np.searchsorted(reaches, (np.arange(highest + 1) / GRAIN) ** 2)
    heads = np.column_stack([counts, starts, firsts])[chosen]
    return np.concatenate([heads.ravel(), *(each.ravel() for each in rows)]), highest


def _recipe(stages: int) -> tuple[float, float, np.ndarray]:
    """The largest stable step times rate, the first stage's share, and the weights and the time of each later one."""
    w0 = 1 + DAMPING / stages**2
    j = np.arange(stages + 1)
    angle = math.acosh(w0)
    # Chebyshev's polynomials at w0, and their first two derivatives
    values = np.cosh(j * angle)
    slopes = j * np.sinh(j * angle) / math.sinh(angle)
    bends = (j * j * values - w0 * slopes) / (w0 * w0 - 1)
    w1 = slopes[-1] / bends[-1]
    b = np.pad(bends[2:] / slopes[2:] ** 2, (2, 0), "edge")
    times = w1 * b * slopes
    of_change = 2 * w1 * b[2:] / b[1:-1]
    weights = [2 * w0 * b[2:] / b[1:-1], -b[2:] / b[:-2], of_change, -(1 - b * values)[1:-1] * of_change]
    return (1 + w0) / w1, times[1], np.column_stack([*weights, times[1:-1]])


def write(program: Program, scheme: Scheme) -> None:
    """A step is `begin`, `aim` and an evaluation for each later stage, `close`, one more evaluation, and `judge`.

    `now` and `rate` are the state at `t` and its rate of change. After a step that was accepted, `one` and `other` are
    those at `earlier`. `advance` takes steps until it passes `target`, has used its `allowance`, or meets a `fault`.
    """
    scheme.write()
    for name, routine in {"update": _update, "begin": _begin, "aim": _aim, "close": _close, "judge": _judge}.items():
        with program.routine(name):
            routine(program, scheme)
    with program.routine("evaluate"):
        program.call(*EVALUATION)
    with program.routine("residual"):
        program.call(*EVALUATION[:-1], "balance")
    with program.routine("stages"), program.while_less(0, program["stages left"]):
        program.call("aim", "evaluate")
    with program.routine("advance"):
        is_short = s.if_less(program["t"], program["target"], 1, 0) * s.if_less(program["logged"], ROWS, 1, 0)
        may_go_on = s.if_less(program["evaluations"], program["allowance"], is_short, 0)
        with program.while_less(program["fault"], may_go_on):
            program.call("begin", "stages", "close", "evaluate", "judge")


def _update(p: Program, scheme: Scheme) -> None:
    targets = {}
    for name in scheme.stored:
        now, rate, last, before, into = (
            scheme.array(key, name).at() for key in ("now", "rate", "last", "before", "into")
        )
        change = rate if name in scheme.instant else scheme.change(name)
        # As differences from `now`, the terms round off none of what is conserved.
        drift = p["of last"] * (last - now) + p["of before"] * (before - now) + p["of rate"] * rate
        targets[into] = p["of now"] * now + (drift + p["of change"] * change)
    p.sweep(scheme.slab(), targets)


def _begin(p: Program, scheme: Scheme) -> None:
    """Choose the step and take its first stage. The `plan` has times at which steps must end, and their least ranks."""
    highest = recipes()[1]
    fastest = p["fastest"] * p["caution"]
    longest = s.minimum(p["proposal"], (highest / GRAIN) ** 2 / (fastest + 1e-300))
    longest = s.minimum(longest, p["stride"] * s.maximum(p["t"] - p["start"], p["duration"]))
    p.assign({"end": s.minimum(p["t"] + longest, entry(p["plan"])), "earlier": math.inf})
    step = p["end"] - p["t"]
    rank = s.maximum(s.floor(GRAIN * s.sqrt(step * fastest)) + 1, entry(p["plan"] + 1))
    p.assign({"step": step, "rank": s.if_less(rank, highest, rank, highest)})
    head = p["recipes"] + 3 * p["rank"]
    p.assign(
        {
            "stages left": entry(head) - 1,
            "row": p["recipes"] + entry(head + 1),
            "evaluations": p["evaluations"] + entry(head),
            # The first `aim` shifts these, so that the second stage leaves `now` alone.
            "last": p["now"],
            "into": p["one"],
        }
    )
    first = p["step"] * entry(head + 2)
    arrays = ([scheme.array(key, name).at() for key in ("one", "now", "rate")] for name in scheme.stored)
    p.sweep(scheme.cells(), {into: now + first * rate for into, now, rate in arrays})


def _aim(p: Program, _: Scheme) -> None:
    of_last, of_before, of_change, of_rate, share = (entry(p["row"] + k) for k in range(5))
    weights = {"of now": 1.0, "of last": of_last, "of before": of_before}
    weights |= {"of change": of_change * p["step"], "of rate": of_rate * p["step"]}
    counters = {"row": p["row"] + 5, "stages left": p["stages left"] - 1, "moment": p["t"] + share * p["step"]}
    p.assign({**weights, **counters, **_shifted(p)})


def _close(p: Program, _: Scheme) -> None:
    """Aim the next evaluation at the rate of change at the step's end, which will begin the next step too."""
    weights = dict.fromkeys(["of now", "of last", "of before", "of rate"], 0.0)
    p.assign({**weights, "of change": 1.0, "moment": p["end"], **_shifted(p)})


def _shifted(p: Program) -> dict[str, Value]:
    return {"before": p["last"], "last": p["into"], "into": p["one"] + p["other"] - p["into"]}


def _measure(p: Program, scheme: Scheme) -> None:
    """Sums of squares for the step's error, and the extremes that tell of stiffness and of faults."""
    sums: dict[str, Value] = {}
    maxima = {}
    site = scheme.site(scheme.levels("last"))
    lifted = scheme.levels("last")
    for name in scheme.evolving:
        now, rate, last, change = (scheme.array(key, name).at() for key in ("now", "rate", "last", "into"))
        error = 0.8 * (now - last) + 0.4 * p["step"] * (rate + change)
        # A part that starts from nothing has no size yet, so it is measured by the one that it is heading for.
        promise = p[f"foresight {name}"] * change
        sums |= {f"error {name}": error * error, f"size {name}": last * last + promise * promise}
        maxima[f"height {name}"] = abs(last)
        maxima[f"drain {name}"] = s.if_less(scheme.reaction(name, site), 0, -last, 0.0)
        # A root of a level is infinitely stiff at 0, where its error cannot matter.
        lifted[name] = s.maximum(last, p[f"floor {name}"] + 1e-7 * p[f"peak {name}"] + 1e-100)
    for name in scheme.moving:
        diffusivity = scheme.diffusivity(name, site)
        maxima |= {f"diffusivity {name}": diffusivity, f"antidiffusivity {name}": -diffusivity}
    maxima["stiffness"] = scheme.stiffness(lifted)
    p.assign({key: 0.0 for key in [*sums, *maxima] if not key.startswith("drain")})
    p.sweep(scheme.cells(), {}, sums, maxima)


def _judge(p: Program, scheme: Scheme) -> None:
    """Accept the step or not, and propose the next."""
    _measure(p, scheme)
    worst: Value = 0.0
    for name in scheme.evolving:
        # A population counts however few cells are left. A field that has all but vanished does not.
        least = p[f"peak {name}"] * (1e-30 if name in scheme.equation.cells else 1e-7)
        worst = s.maximum(worst, p[f"error {name}"] / (p[f"size {name}"] + least * least + 1e-300))
    error = s.sqrt(worst) / p["tolerance"]
    p.assign({"error": s.if_less(error, 1, error, s.if_less(error, 1e9, error + 1e-9, 1e9))})
    for name in scheme.evolving[len(scheme.equation.cells) :]:
        # Once a field's own laws have led it below 0, the same step is taken again: an error of 1 does that.
        with p.if_less(p["error"], 1), p.if_less(0, s.if_less(p[f"floor {name}"], 0, 0, p[f"drain {name}"])):
            p.assign({f"floor {name}": BOTTOMLESS, "error": 1.0})
    factor = s.clip(0.8 * s.exp(s.log(p["error"] + 1e-30) / -3), SHRINKAGE, GROWTH)
    with p.if_less(p["error"], 1):
        _accept(p, scheme, factor)
    with p.if_less(1, p["error"]):
        # The bound on the rates misses some couplings, and a step that fails may have been unstable.
        p.assign({"proposal": p["step"] * factor, "caution": s.minimum(1.3 * p["caution"], 30), "growth": 1.0})
        with p.if_less(p["proposal"], 1e-14 * abs(p["t"]) + 1e-30 * p["duration"]):
            p.assign({"fault": STALLED})


def _accept(p: Program, scheme: Scheme, factor: Value) -> None:
    is_early = s.if_less(p["end"], entry(p["plan"]), 1, 0)
    proposal = p["step"] * s.minimum(factor, p["growth"])
    fastest = p["stiffness"] + sum(p[f"pace {axis}"] for axis in scheme.axes)
    log = p["log"] + 2 * p["logged"]
    p.assign(
        {
            entry(log): p["end"],
            entry(log + 1): p["rank"],
            "logged": p["logged"] + 1,
            "plan": p["plan"] + 2 * (1 - is_early),
            # A step that the plan cut short says little about the next.
            "proposal": s.maximum(s.maximum(proposal, (1 - is_early) * p["proposal"]), p["least proposal"]),
            "growth": GROWTH,
            "caution": p["least caution"] + 0.9 * (p["caution"] - p["least caution"]),
            "fastest": fastest,
            "earlier": p["t"],
            "t": p["end"],
            "now": p["last"],
            "rate": p["into"],
            "one": p["now"],
            "other": p["rate"],
            **{f"peak {name}": s.maximum(p[f"peak {name}"], p[f"height {name}"]) for name in scheme.evolving},
            **{f"spread {name}": s.maximum(p[f"spread {name}"], p[f"diffusivity {name}"]) for name in scheme.moving},
        }
    )
    for name in scheme.equation.cells:
        with p.if_less(1e-6 * p[f"peak {name}"], p[f"drain {name}"]):
            p.assign({"fault": DRAINED})
    for name in scheme.moving:
        # A level that overshoots a little may take a diffusivity that vanishes there just below 0.
        reads_levels = scheme.equation.parts[name].diffusion.names & scheme.equation.parts.keys()
        with p.if_less((3e-3 if reads_levels else 1e-12) * p[f"spread {name}"], p[f"antidiffusivity {name}"]):
            p.assign({"fault": ANTIDIFFUSIVE})
