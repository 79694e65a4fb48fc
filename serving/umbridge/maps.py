"""The functions that a config can ask for, each from one vector to another."""

from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from serving.api.fields import field_work
from serving.api.fit import fit_work, limit_cells, pass_work
from serving.api.models import covering_grid
from serving.api.question import worst_of
from serving.api.values import Places
from serving.transport.call import Call
from serving.transport.errors import Refusal
from serving.umbridge.schemas import Config, Data
from surrogate import Assessment, InputError, Model, inference
from surrogate.inference.estimate import fits_first, prepare
from surrogate.query import Query

MOMENTS = 16  # the most times at which a likelihood is assessed
# The log-likelihood outside its bounds. JSON has no infinity, and an error would end a sampler's chain. Sums, squares
# and finite differences of this are still finite.
IMPOSSIBLE = -1e100


class Map(Protocol):
    inputs: list[str]
    outputs: int

    def work(self, passes: int) -> int:
        """The cost of so many evaluations, in densities."""

    def assess(self, at: list[float]) -> Assessment: ...

    def evaluate(self, at: list[float]) -> np.ndarray: ...

    def jacobian(self, at: list[float]) -> np.ndarray:
        """One row for each output."""


class Density:
    """From the time and the parameters to the density at each place."""

    what = "density"

    def __init__(self, call: Call, model: Model, places: Places) -> None:
        call.limit_points(places.count, f"config.{places.field}", as_json=True)
        self.model, self._places = model, places.checked(model.dim)
        self.inputs, self.outputs = ["t", *model.parameters], places.count

    def work(self, passes: int) -> int:
        return passes * self.outputs

    def assess(self, at: list[float]) -> Assessment:
        return self.model.assessment(self.what, self.query(at))

    def evaluate(self, at: list[float]) -> np.ndarray:
        return self.model.evaluate("density", self.points(), self.query(at))

    def jacobian(self, at: list[float]) -> np.ndarray:
        by = self.model.evaluate("gradient", self.points(), self.query(at))
        density = np.exp(by["log_density"], dtype=float)[:, None]
        return density * np.where(density > 0, np.column_stack([by[name] for name in self.inputs]), 0)

    def query(self, at: list[float]) -> Query:
        return self.model.query(**dict(zip(self.inputs, at, strict=True)))

    def points(self) -> np.ndarray:
        return self._places().reshape(-1, self.model.dim)


class Concentration(Density):
    """From the time and the parameters to a field at each place."""

    what = "chemical"

    def work(self, passes: int) -> int:
        return field_work(self.model, self.outputs)

    def evaluate(self, at: list[float]) -> np.ndarray:
        values = self.model.chemical(self.points(), **self.query(at))
        if not np.isfinite(values).all():
            raise InputError("config: a field has no value beyond a wall, and JSON has no NaN")
        return values

    def jacobian(self, at: list[float]) -> np.ndarray:
        raise Refusal("UnsupportedFeature", "config.of: a field has only Evaluate; a population has derivatives too")


class Likelihood:
    """From the free parameters to the log-likelihood of observed cells or profiles."""

    outputs = 1

    def __init__(self, call: Call, model: Model, data: Data) -> None:
        limit_cells(call, data.size)
        if data.model not in (None, model.name):
            raise InputError(f"config.likelihood.model: {data.model!r} is not the model that `name` gives")
        self.model, self.data = model, data
        self.study = prepare(model, **data.arguments(model))
        self.inputs = self.study.names

    def work(self, passes: int) -> int:
        return passes * pass_work(self.study) + fits_first(self.study) * fit_work(self.study)

    def assess(self, at: list[float]) -> Assessment:
        if outside := self._outside(at):
            return Assessment(extrapolated=True, expected_error=None, warnings=[outside], usable=False)
        query = self.model.query(self.study.some_times(MOMENTS), **self.study.values(at))
        worst = worst_of(self.model.assessment("sample", query))
        return replace(worst, warnings=[*self.study.notes, *worst.warnings])

    def evaluate(self, at: list[float]) -> np.ndarray:
        if self._outside(at):
            return np.array([IMPOSSIBLE])
        if not np.isfinite(values := self._function()([self._within(at)])).all():
            raise InputError("input: the likelihood is zero here, and JSON has no infinity; `strays` allows for that")
        return values

    def jacobian(self, at: list[float]) -> np.ndarray:
        return np.zeros((1, len(at))) if self._outside(at) else self._function().gradient([self._within(at)])

    def _within(self, at: list[float]) -> list[float]:
        return [each.check(value) for each, value in zip(self.study.free, at, strict=True)]

    def _outside(self, at: list[float]) -> str | None:
        """Why these values are out of bounds, if they are."""
        try:
            self._within(at)
        except InputError as error:
            return f"{error}, so the likelihood is taken for zero"
        return None

    def _function(self) -> inference.Likelihood:
        return _likelihood(self.model, self.data.model_dump_json())


@lru_cache(4)
def _likelihood(model: Model, text: str) -> inference.Likelihood:
    """A sampler sends the same cells with every step, and tracked ones take a fit to prepare."""
    data = Data.model_validate_json(text)
    allowance = {"strays": data.strays} if data.strays else {}  # An older model may have a parameter of this name.
    return model.likelihood(**allowance | data.arguments(model))


def configured(call: Call, model: Model, config: Config) -> Map:
    if config.likelihood:
        return Likelihood(call, model, config.likelihood)
    is_placed = config.points is not None or config.grid
    places = config if is_placed else Places(grid=covering_grid(call.catalog.find(model.name)))
    if model.of in model.fields:
        return Concentration(call, model, places)
    model.chosen("population")
    return Density(call, model, places)
