"""The sizes beyond which training would run out of memory or never end. They are checked before it starts."""

from surrogate import InputError, Problem
from surrogate.derived import memory
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.design import Design

PARAMETERS = 32
SMALLEST, LARGEST = 1e-10, 1e10  # sizes of the start whose densities and speeds float32 can hold
SETTINGS = {
    "windows": 1_000,
    "steps": 10_000_000,
    "minutes": 100_000,
    "runs": 20_000,
    "slices": 4_096,
    "targets": 100_000,
    "sources": 100_000,
    "couplings": 64,
    "warps": 32,
    "sweeps": 8,
    "width": 1_024,
    "knots": 512,
    "depth": 16,
    "lenses": 16,
    "modes": 512,
}
SHELLS = 4_096  # The sources of a radial problem make a square matrix.
COEFFICIENTS = 8_192  # So do the KRnet's coefficients, in the optimiser.
POINTS, NODES = 2**22, 2**25  # in one step
PAIRS, HELD_PAIRS = 2**33, 2**27  # in one step; without compiling, all are in memory at once


def check_problem(problem: Problem) -> None:
    size = problem.at(problem.parameters.typical()).classical.size
    if not SMALLEST <= size <= LARGEST:
        remedy = "state the problem in other units of length"
        raise InputError(f"start: its size, {size:.3g}, must be from {SMALLEST:g} to {LARGEST:g}: {remedy}", "start")
    check_settings(problem)


def check_settings(problem: Problem) -> None:
    _at_most("the problem", len(problem.parameters), PARAMETERS, "ranges")
    for key, most in SETTINGS.items():
        _at_most(f"training.{key}", getattr(problem.training, key) or 0, most)


def check_step(problem: Problem, design: Design, slices: int, targets: int, sources: int, compiled: bool) -> None:
    if not (problem.classical.beyond_shells() or design.dense):
        return _at_most("training.sources", sources, SHELLS, "shells of a radial problem")
    _at_most("training: slices x (targets + sources)", slices * (targets + sources), POINTS, "points")
    pairs = "pairs" if compiled else "pairs without compiling"
    _at_most(
        "training: slices x targets x sources", slices * targets * sources, PAIRS if compiled else HELD_PAIRS, pairs
    )
    if not design.dense:
        size = Architecture(problem, design, (0.0, problem.final_time)).typical.size
        _at_most("training: couplings, warps and knots", size, COEFFICIENTS, "coefficients")


def check_modes(problem: Problem, slices: int, modes: int) -> None:
    nodes = slices * len(memory.shares(problem.classical)) * modes**problem.dim
    _at_most("training: slices x modes along each axis x earlier times", nodes, NODES, "nodes")


def _at_most(key: str, count: float, most: int, what: str = "") -> None:
    if count > most:
        raise InputError(f"{key}: {f'{count:,} {what}'.strip()} is more than the limit, {most:,}", key)
