"""The served models. A request names one of them, and never reaches the file system."""

import math
import os
from pathlib import Path

import surrogate
from serving.errors import Refusal
from serving.schemas import Grid, ModelDescription, Ranges
from serving.settings import Settings
from surrogate import InputError, Model, Problem, bundle


class Catalog:
    """Models by name, the default first, with the graphs that they were loaded from."""

    def __init__(self, settings: Settings) -> None:
        self.models: dict[str, Model] = {}
        self.graphs: dict[tuple[str, str], bytes] = {}
        for name, folder in folders(settings).items():
            model = self.models[name] = surrogate.load(folder, settings.device, settings.threads)
            if settings.threads is None:
                model.threads = max(1, model.threads // settings.workers)
            files = bundle.read(folder)[1]
            self.graphs |= {(name, graph): files[graph] for graph in (bundle.SAMPLE, bundle.LOG_DENSITY)}
        self.default = next(iter(self.models))

    def find(self, name: str | None, field: str = "model", status: int | None = None) -> Model:
        if (model := self.models.get(self.default if name is None else name)) is None:
            message = f"{field}: {name!r} is not served; choose one of {', '.join(self.models)}"
            raise Refusal("ModelNotFound", message, status=status)
        return model


def folders(settings: Settings) -> dict[str, Path]:
    """The bundles to serve by name, each checked against its checksums."""
    found: dict[str, Path] = {}
    for model in settings.models.split(os.pathsep) if settings.models else bundle.shipped() or [bundle.DEFAULT]:
        folder = bundle.locate(model)
        name = bundle.read(folder)[0].problem.name
        if found.setdefault(name, folder) != folder:
            raise InputError(f"{found[name]} and {folder} are both named {name!r}, and served names must differ")
    return found


def describe(model: Model) -> ModelDescription:
    problem = model.problem
    return ModelDescription(
        name=model.name,
        problem=problem,
        ranges=Ranges(
            t=(0, problem.final_time),
            A=(0, problem.max_amplitude) if problem.max_amplitude else None,
            trained_A=problem.trained_amplitudes,
        ),
        errors=model.manifest.errors,
        grid=default_grid(problem),
        device=model.device,
        checksum=model.checksum,
    )


def default_grid(problem: Problem) -> Grid:
    """A box around the start, widened by three diffusion lengths and, along x, by the strongest trained flow."""
    spread = 3 * math.sqrt(2 * problem.mu * problem.final_time)
    parts = [(part.center, (part.radius or 3 * (part.sigma or 0)) + spread) for part in problem.start]
    lower = [min(center[axis] - reach for center, reach in parts) for axis in range(problem.dim)]
    upper = [max(center[axis] + reach for center, reach in parts) for axis in range(problem.dim)]
    if problem.flow:
        drift = problem.strongest_amplitude * problem.final_time
        upper[0] += drift
        lower[0] -= 0 if problem.flow.kind == "shear" else drift
    return Grid(
        lower=[round(end, 6) for end in lower],
        upper=[round(end, 6) for end in upper],
        shape=[32, 32] if problem.dim == 2 else [16, 16, 16],
    )
