"""The served models. A request names one of them, and never reaches the file system."""

import os
import threading
from pathlib import Path

import surrogate
from serving.settings import Settings
from serving.transport.errors import Refusal
from surrogate import InputError, Model
from surrogate.bundles import bundle


class Catalog:
    """Models by name, the default first, with the graphs that the trained ones were loaded from."""

    def __init__(self, settings: Settings) -> None:
        self.models: dict[str, Model] = {}
        self.sources: dict[str, Path] = {}
        self.graphs: dict[str, dict[str, bytes]] = {}
        self._variants: dict[tuple[str, bool, str | None], Model] = {}
        for given in settings.models.split(os.pathsep) if settings.models else bundle.shipped() or [bundle.DEFAULT]:
            self._add(given, settings)
        self.default = next(iter(self.models))

    def _add(self, given: str, settings: Settings) -> None:
        model = surrogate.load(given, settings.device, settings.threads, settings.engine, settings.dtype)
        name, source = model.name, model.path or Path(given).resolve()
        if self.sources.setdefault(name, source) != source:
            raise InputError(f"{self.sources[name]} and {source} are both named {name!r}, and served names must differ")
        if settings.threads is None:
            model.threads = max(1, model.threads // settings.workers)
        self.models[name] = model
        files = bundle.read(model.path)[1] if model.path else {}
        self.graphs[name] = {file: content for file, content in files.items() if file.endswith(".onnx")}
        for is_solved, variant in ((False, model), (True, model.solver())):
            self._variants |= {(name, is_solved, of): variant.part(of) for of in (None, *model.cells, *model.fields)}

    def warm_up(self) -> None:
        """Compile what nearly every client asks for: the default model's now, and the others' in the background."""
        default, *others = self.models.values()
        _warm_up([default])
        threading.Thread(target=_warm_up, args=(others,)).start()

    def find(self, name: str | None, field: str = "model", status: int | None = None) -> Model:
        if (model := self.models.get(self.default if name is None else name)) is None:
            message = f"{field}: {name!r} is not served; choose one of {', '.join(self.models)}"
            raise Refusal("ModelNotFound", message, status=status)
        return model

    def variant(self, name: str | None, is_solved: bool, of: str | None) -> Model:
        """A model as it is served or on the solver, about one of its parts. It is the same object each time."""
        model = self.find(name)
        return self._variants.get((model.name, is_solved, of)) or model.part(of)  # which names the parts that it has


def _warm_up(models: list[Model]) -> None:
    for model in models:
        if model.engine != "solver" and threading.main_thread().is_alive():  # Otherwise the worker is waiting to exit.
            query = model.query(model.problem.final_time, **model.parameters.typical())
            model.evaluate("density", model.draw(1, query, seed=0), query)
