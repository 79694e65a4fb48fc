"""The errors of a system's model, against runs of the solver that did not teach it."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import surrogate
from surrogate import InputError, Problem
from surrogate.accuracy.errors import TABLES
from surrogate.engines import runs
from surrogate.physics.domain import fold
from surrogate.physics.parameters import Values
from surrogate.query import ModelLike, Query
from surrogate.solvers import budget, follow, slopes
from surrogate.solvers.course import SLOPED
from training.validation import archive

KIND = "systems-2"  # Raise the number with any change to what the solver computes.
AGES = (0, *(0.5**k for k in (12, 10, 8, 6, 5, 4)), *np.linspace(0, 1, 9)[1:].tolist())  # shares of the final time
CELLS, SENSED = 1024, 256  # at which densities are compared, and fields and drifts
SOLVING = 4e10  # the work of all runs, unless that leaves fewer than FEWEST or more than MOST for each parameter
FEWEST, MOST = 24, 64
OVERHEAD = 6e7  # the work of reading a run, beside that of solving it
PATIENCE = 200  # A run may take so many times the typical member's work.

ROUGH = 0.02  # the largest error that a run may settle for, as it often does for its slopes

Truth = dict[str, np.ndarray]  # each with a row for each time that the run reached


class Run(NamedTuple):
    problem: Problem
    values: Values
    work: float

    @property
    def member(self) -> Problem:
        return self.problem.at(self.values)

    def fetch(self, through: archive.Through = archive.here) -> Truth:
        key = repr((self.problem.model_dump_json(exclude={"name", "description", "training"}), *self[1:]))
        return archive.recalled(KIND, key, self._compute, through)

    def _compute(self) -> bytes:
        solver, rows = surrogate.load(self.problem, threads=1, tolerance=ROUGH), []
        with suppress(InputError), budget.limited(self.work):
            for t in times(self.problem):
                query = Query(t=t, **self.values)
                sloped = max(solver.assessment(what, query).expected_error for what in SLOPED)
                doubts = {"error": solver.assessment("density", query).expected_error, "sloped error": sloped}
                rows.append(dict(truths(solver, solver, query)) | doubts)
        runs.shared.clear()  # No one will ask for this run again.
        arrays = {key: np.array([row[key] for row in rows], float) for key in (rows or [{"error": 0}])[0]}
        np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
        return file.getvalue()


def times(problem: Problem) -> list[float]:
    return [age * problem.final_time for age in AGES]


def effort(problem: Problem) -> tuple[int, float]:
    """How many runs to make, and the most work for one."""
    with suppress(InputError), budget.limited() as spending:
        follow(problem, problem.parameters.typical()).at(problem.final_time)
    work, count = 2 * spending.spent + OVERHEAD, len(problem.parameters)
    return int(np.clip(SOLVING / work, FEWEST * count, MOST * count)), float(f"{PATIENCE * work:.1g}")


def tables(model: ModelLike, values: Values, truth: Truth) -> np.ndarray:
    """A row for each of the `TABLES`. The solver's own error is counted in."""
    found = np.full((len(TABLES), len(AGES)), np.nan)
    for column, t in enumerate(times(model.problem)[: len(truth["error"])]):
        own = {key: rows[column] for key, rows in truth.items()}
        for key, error in errors(model, Query(t=t, **values), own).items():
            doubt = own["sloped error" if key == "drift" else "error"]
            found[TABLES.index(key), column] = np.fmin(np.hypot(error, doubt), 1)
    return found


def truths(solver: ModelLike, sloped: ModelLike, query: Query) -> Iterator[tuple[str, np.ndarray]]:
    """Fields are read at some of the cells, and as far again around them. `sloped` gives drifts and gradients."""
    seen = []
    for name in solver.cells:
        part = solver.part(name)
        total = part.total(query)
        x = part.draw(CELLS, query, seed=0) if total > 0 else np.zeros((CELLS, solver.dim))
        seen += [x[:SENSED]] * bool(total > 0)
        yield from ((f"{name} total", total), (f"{name} cells", x))
        yield f"{name} density", part.evaluate("density", x, query)
        yield f"{name} drift", sloped.part(name).evaluate("drift", x[:SENSED], query)
    random = np.random.default_rng(0)
    cells = random.choice(np.concatenate(seen or [np.zeros((1, solver.dim))]), SENSED)
    spans = [axis.length if axis.kind != "open" else 2 * np.std(cells) for axis in solver.problem.axes]
    probes = fold(solver.problem.axes, np.vstack([cells, cells + spans * random.standard_normal(cells.shape)]))
    yield "probes", probes
    for name in solver.fields:
        yield f"{name} level", solver.part(name).evaluate("chemical", probes, query)
        yield f"{name} slopes", sloped.part(name).evaluate("chemical_gradient", probes, query)


def errors(model: ModelLike, query: Query, truth: Truth) -> dict[str, float]:
    """Those of the worst part."""
    densities, levels, drifts = [0.0], [0.0], [0.0]
    probes, problem = truth["probes"], model.problem
    length = float(np.std(probes, axis=0).max()) or 1.0
    for name in model.cells:
        part, total, x = model.part(name), truth[f"{name} total"], truth[f"{name} cells"]
        if not total > 0:
            densities.append(float(part.total(query) > 0))
            continue
        # Half the L1 distance is what is missing at the true cells, plus half of the excess in all.
        missing = 1 - part.evaluate("density", x, query) / np.maximum(truth[f"{name} density"], 1e-300)
        excess = part.total(query) / total - 1
        densities.append(
            max(missing.clip(0, 1).mean() + excess / 2, abs(missing).clip(0, 1).mean() / 2, abs(excess) / 2)
        )
        found = part.evaluate("drift", x[:SENSED], query)
        drifts.append(slopes.relative(found, truth[f"{name} drift"], length / problem.final_time / 10))
    for name in model.fields:
        part, level = model.part(name), truth[f"{name} level"]
        height, gaps = abs(level).max() + 1e-300, abs(part.evaluate("chemical", probes, query) - level)
        levels.append(gaps.reshape(2, -1).mean(1).max() / height)
        found = part.evaluate("chemical_gradient", probes, query)
        drifts.append(slopes.relative(found, truth[f"{name} slopes"], height / length))
    # An instant field may never level off, so nothing is known of it far from the cells.
    if not problem.equation.is_closed and any(field.instant for field in problem.equation.fields.values()):
        return {"tv": np.max(densities)}
    return {"tv": np.max(densities), "chemical": np.max(levels), "drift": np.max(drifts)}
