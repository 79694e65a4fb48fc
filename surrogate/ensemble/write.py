"""Writing an ensemble: the Python twin of `surrogate ensemble`."""

import os
import secrets
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.accuracy.notes import digest
from surrogate.ensemble.plan import Plan
from surrogate.ensemble.sweep import Sweep, queries
from surrogate.ensemble.workers import Stretches, in_process, on_dask
from surrogate.errors import AccuracyWarning, InputError
from surrogate.model import Model
from surrogate.storage import atomic
from surrogate.tables.reader import Warn

_LARGEST = 2**63 - 1


def write_ensemble(
    model: Model,
    path: str | os.PathLike[str],
    *,
    n: int,
    t: ArrayLike | None = None,
    sweep: Sweep | None = None,
    of: str | None = None,
    paths: bool = False,
    replicas: int = 1,
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    warn: Warn = warnings.warn,
    **parameters: ArrayLike | None,
) -> Path:
    """Write `n` particles for each of `replicas` at every combination of `t`, the parameters and `sweep`, to HDF5.

    `sweep` is a table file, columns by name, or a list of dicts or of (t, A) pairs. `of` names the population, where
    there are several. With `paths`, the same cells are followed through the times. `resume` finishes an interrupted
    file, and `force` replaces a finished one. `workers` starts a local Dask cluster, and `scheduler` is the address
    of a running one. `progress` is called with the particles done and their total, and `warn` with each warning.
    """
    from surrogate.ensemble import stored  # h5py loads only when it is needed.
    from surrogate.ensemble.draft import Draft

    path = Path(path)
    model = model.part(model.part(of).chosen("population"))
    n, replicas = checks.whole(n, "n", 1, _LARGEST), checks.whole(replicas, "replicas", 1)
    seed = None if seed is None else checks.whole(seed, "seed", 0, _LARGEST)
    workers = None if workers is None else checks.whole(workers, "workers", 1)
    if workers and scheduler:
        raise InputError("give either workers, for a local cluster, or a scheduler, but not both", "workers")
    rows = queries(model, {"t": t, **parameters}, sweep, warn)

    atomic.check_output(path, force or resume)
    draft = Draft(path)
    if not (resume or force) and (earlier := draft.checkpoint()) and earlier.done:
        raise InputError(
            f"{draft.partial} is unfinished; use --resume to finish it or --force to start again", "output"
        )
    saved = draft.checkpoint() if resume else None
    if seed is None and resume:
        seed = saved.seed if saved else stored.seed_of(path)
    plan = Plan.make(model, rows, n, replicas, secrets.randbits(53) if seed is None else seed, paths)
    if saved and plan.is_solved and saved.model == model.checksum:
        warn(f"{draft.partial} is drawn again, since a network began it and the solver must now answer some members")
        saved = None

    def draw(done: int) -> Stretches:
        pieces = plan.pieces(done)
        source = on_dask(model, pieces, workers, scheduler, warn) if workers or scheduler else in_process(plan, pieces)
        with closing(source):
            for stretch in source:
                yield stretch
                done += sum(map(len, stretch.particles))
                if progress:
                    progress(done, plan.total)

    if saved or not (resume and stored.holds(path, plan)):
        atomic.check_output(path, force)
        for note in digest(plan.assessments, "are stored with their members in the file"):
            warn(note)
        if unusable := sum(not each.usable for each in plan.assessments):
            warnings.warn(f"{unusable} member(s) of {path} should not be used: see `usable` there", AccuracyWarning, 2)
        try:
            draft.complete(plan, saved, draw)
        except OSError as error:
            advice = "; use --resume to go on" if draft.exists() else ""
            raise OSError(error.errno, f"{error.strerror or error}{advice}", str(path)) from None
        atomic.publish(draft.partial, path, force)
    draft.journal.unlink(missing_ok=True)
    return path
