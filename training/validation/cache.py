"""Reference cases on disk. A missing, damaged or unwritable cache only costs time."""

import hashlib
import os
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from surrogate import Problem
from training.reference.ambient import Ambient
from training.reference.start import Start
from training.validation import cases, plan
from training.validation.cases import Cases

VARIABLE = "KS_SURROGATE_CACHE"
VERSION = 2  # Raise it with any change to what the solvers compute.


def fetch(problem: Problem, A: float | None) -> Cases:
    """The cases at one amplitude: from the cache, or else computed and stored."""
    path = _folder() / f"reference-{VERSION}" / f"{_key(problem, A)}.npz"
    unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with unreadable, open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
        return Cases(*(stored[name] for name in Cases._fields))
    computed = cases.compute(problem, A)
    draft = path.with_name(f".{uuid.uuid4().hex}.npz")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            np.savez(draft, **computed._asdict())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return computed


def _folder() -> Path:
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base) / "ks-surrogate"


def _key(problem: Problem, A: float | None) -> str:
    """A digest of the physics and the solver settings. A user's flow counts by its values, as code can change."""
    physics = problem.model_dump_json(exclude={"name", "description", "training"})
    settings = cases.POINTS, cases.PARTICLES, cases.FOURIER, cases.RADIAL, cases.WORK, cases.EXTRAPOLATED_WORK
    digest = hashlib.sha256(repr((physics, A, plan.times(problem), settings)).encode())
    if not (ambient := Ambient(problem)).parallel:
        start = Start(problem)
        scatter = np.geomspace(0.01, 10, 1024)[:, None] * np.random.default_rng(0).standard_normal((1024, problem.dim))
        digest.update(ambient(start.sample(1024, seed=1) + start.size * scatter).tobytes())
    return digest.hexdigest()[:32]
