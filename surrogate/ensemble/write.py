"""Writing an ensemble: the Python twin of `surrogate ensemble`."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from surrogate.ensemble.plan import MAX_MEMBERS, Plan
from surrogate.ensemble.workers import Stretches, in_process, on_dask
from surrogate.errors import InputError
from surrogate.files import atomic
from surrogate.files.reader import Source, Warn, read_sweep
from surrogate.model import Model

Row = tuple[float, float | None]


def write_ensemble(
    model: Model,
    path: str | os.PathLike[str],
    *,
    n: int,
    t: ArrayLike | None = None,
    A: ArrayLike | None = None,
    sweep: Source | Iterable[Row] | None = None,
    replicas: int = 1,
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    warn: Warn = warnings.warn,
) -> Path:
    """Write `n` particles for each of `replicas` at every pair of `t` and `A`, or at each row of `sweep`, to HDF5.

    `sweep` is a table file or (t, A) pairs. `resume` finishes an interrupted file, and `force` replaces a finished
    one. `workers` starts a local Dask cluster, and `scheduler` is the address of a running one. `progress` is called
    with the particles done and their total, and `warn` with each warning about the sweep.
    """
    from surrogate.ensemble import stored  # h5py loads only when it is needed.
    from surrogate.ensemble.draft import Draft

    path = Path(path)
    for name, value, least in (("n", n, 1), ("replicas", replicas, 1), ("seed", seed, 0), ("workers", workers, 1)):
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (value is None and name in ("seed", "workers")) and not (is_whole and least <= int(value or 0) < 2**63):
            raise InputError(f"{name} = {value!r} must be a whole number, {least} <= {name} < 2^63", name)
    if workers and scheduler:
        raise InputError("give either workers, for a local cluster, or a scheduler, but not both", "workers")
    rows = _rows(model, t, A, sweep, warn)

    atomic.check_output(path, force or resume)
    draft = Draft(path)
    if not (resume or force) and (earlier := draft.checkpoint()) and earlier.done:
        raise InputError(
            f"{draft.partial} is unfinished; use --resume to finish it or --force to start again", "output"
        )
    saved = draft.checkpoint() if resume else None
    if seed is None and resume:
        seed = saved.seed if saved else stored.seed_of(path)
    plan = Plan.make(model, rows, int(n), int(replicas), secrets.randbits(53) if seed is None else int(seed))

    def draw(done: int) -> Stretches:
        pieces = plan.pieces(done)
        source = on_dask(model, pieces, workers, scheduler, warn) if workers or scheduler else in_process(model, pieces)
        with closing(source):
            for particles in source:
                yield particles
                done += len(particles)
                if progress:
                    progress(done, plan.total)

    if saved or not (resume and stored.holds(path, plan)):
        atomic.check_output(path, force)
        _summarise(plan, warn)
        try:
            draft.complete(plan, saved, draw)
        except OSError as error:
            advice = "; use --resume to go on" if draft.exists() else ""
            raise OSError(error.errno, f"{error.strerror or error}{advice}", str(path)) from None
        atomic.publish(draft.partial, path, force)
    draft.journal.unlink(missing_ok=True)
    return path


def _rows(
    model: Model, t: ArrayLike | None, A: ArrayLike | None, sweep: Source | Iterable[Row] | None, warn: Warn
) -> list[Row]:
    if sweep is None and t is not None:
        times, amplitudes = (np.ravel(np.asarray(values, object)).tolist() for values in (t, A))
        if (count := len(times) * len(amplitudes)) > MAX_MEMBERS:
            raise InputError(f"the sweep has {count} rows, but one file holds at most {MAX_MEMBERS} members", "sweep")
        return [(time, amplitude) for time in times for amplitude in amplitudes]
    if sweep is None or t is not None or A is not None:
        raise InputError("give either t (with A, if the model takes one) or a sweep of (t, A) rows", "sweep")
    if not isinstance(sweep, str | os.PathLike):
        try:
            return [(time, amplitude) for time, amplitude in sweep]
        except (TypeError, ValueError):
            raise InputError("sweep must be a file or pairs (t, A)", "sweep") from None
    rows = read_sweep(sweep, model.problem.max_amplitude is not None, warn)
    for number, row in enumerate(rows, start=1):
        try:
            model.check(*row)
        except InputError as error:
            raise InputError(f"{sweep}, data row {number}: {error}", "sweep") from None
    return rows


def _summarise(plan: Plan, warn: Warn, limit: int = 5) -> None:
    assessments = (plan.model.assess(member.t, member.A) for member in plan.members if member.replica == 0)
    distinct = list(dict.fromkeys(warning for assessment in assessments for warning in assessment.warnings))
    for warning in distinct[:limit]:
        warn(warning)
    if len(distinct) > limit:
        warn(f"{len(distinct) - limit} more warnings are stored with their members in the file")
