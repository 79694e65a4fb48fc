"""The served models. A request names one of them, and never reaches the file system."""

import os
import threading
from functools import lru_cache
from pathlib import Path

import surrogate
from serving.settings import Settings
from surrogate import InputError, Model
from surrogate.bundles import bundle

VARIANTS = 256  # that are kept


class NotServed(LookupError):
    """A request names a model that is not in the catalog."""


class Catalog:
    """Models by name, the default first, with the graphs that the trained ones were loaded from."""

    def __init__(self, settings: Settings) -> None:
        self.models: dict[str, Model] = {}
        self.sources: dict[str, Path] = {}
        self.graphs: dict[str, dict[str, bytes]] = {}
        for given in settings.models.split(os.pathsep) if settings.models else bundle.shipped() or [bundle.DEFAULT]:
            self._add(given, settings)
        self.default = next(iter(self.models))

    def _add(self, given: str, settings: Settings) -> None:
        model = surrogate.load(
            given, settings.device, settings.threads, settings.engine, settings.dtype, settings.tolerance
        )
        name, source = model.name, model.path or Path(given).resolve()
        if self.sources.setdefault(name, source) != source:
            raise InputError(f"{self.sources[name]} and {source} are both named {name!r}, and served names must differ")
        if settings.threads is None:
            model.threads = max(1, model.threads // settings.workers)
        self.models[name] = model
        files = bundle.read(model.path)[1] if model.path else {}
        self.graphs[name] = {file: content for file, content in files.items() if file.endswith(".onnx")}

    def warm_up(self) -> None:
        """Compile what nearly every client asks for: the default model's now, and the others' in the background."""
        default, *others = self.models.values()
        _warm_up([default])
        threading.Thread(target=_warm_up, args=(others,)).start()

    def find(self, name: str | None, field: str = "model") -> Model:
        if (model := self.models.get(self.default if name is None else name)) is None:
            raise NotServed(f"{field}: {name!r} is not served; choose one of {', '.join(self.models)}")
        return model


@lru_cache(VARIANTS)
def variant(model: Model, is_solved: bool, tolerance: float | None, of: str | None) -> Model:
    """A served model as a request asks for it. Requests that ask alike get the same object."""
    return (model.solver() if is_solved else model).within(tolerance or model.tolerance).part(of)


def _warm_up(models: list[Model]) -> None:
    for model in models:
        solver = model.solver()  # Its first use imports SciPy, which no request should wait for.
        if model is not solver and threading.main_thread().is_alive():  # Otherwise the worker is waiting to exit.
            network = model.network().part(model.cells[0])
            query = model.query(model.problem.final_time, **model.parameters.typical())
            network.evaluate("density", network.draw(1, query, seed=0), query)
            network.assessment("density", query)
