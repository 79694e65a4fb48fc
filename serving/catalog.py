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
    """Models by name, the default first, with the graphs that they were loaded from."""

    def __init__(self, settings: Settings) -> None:
        self.models: dict[str, Model] = {}
        self.graphs: dict[tuple[str, str], bytes] = {}
        for name, folder in folders(settings).items():
            model = self.models[name] = load(folder, settings)
            if settings.threads is None:
                model.threads = max(1, model.threads // settings.workers)
            files = bundle.read(folder)[1]
            self.graphs |= {(name, graph): files[graph] for graph in (bundle.SAMPLE, bundle.LOG_DENSITY)}
        self.default = next(iter(self.models))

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


def _warm_up(models: list[Model]) -> None:
    for model in models:
        if threading.main_thread().is_alive():  # Otherwise the worker is waiting to exit.
            query = model.query(model.problem.final_time, **model.parameters.typical())
            model.evaluate("density", model.draw(1, query, seed=0), query)


def load(folder: Path, settings: Settings) -> Model:
    return surrogate.load(folder, settings.device, settings.threads, settings.engine, settings.dtype)


def folders(settings: Settings) -> dict[str, Path]:
    """The bundles to serve by name, each checked against its checksums."""
    found: dict[str, Path] = {}
    for model in settings.models.split(os.pathsep) if settings.models else bundle.shipped() or [bundle.DEFAULT]:
        folder = bundle.locate(model)
        name = bundle.read(folder)[0].problem.name
        if found.setdefault(name, folder) != folder:
            raise InputError(f"{found[name]} and {folder} are both named {name!r}, and served names must differ")
    return found
