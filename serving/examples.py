"""The requests that the API reference offers to try. They are made from the served models, so that they work."""

from typing import Any

from pydantic import BaseModel

from serving.api.fit import FitRequest
from serving.api.models import describe
from serving.catalog import Catalog
from surrogate import Model
from surrogate.query import Query

CELLS = 12  # enough to fit one parameter, and few enough to read


def example(schema: type[BaseModel], catalog: Catalog) -> dict[str, Any]:
    """A request that is answered as it stands."""
    if schema is FitRequest:
        fittable = (model for model in catalog.models.values() if model.parameters)
        return _fit(next(fittable, catalog.find(None)))
    return {name: value for name, value in _fields(catalog.find(None)).items() if name in schema.model_fields}


def _fields(model: Model) -> dict[str, Any]:
    """A value for each field that some route needs."""
    query = _query(model)
    points = _cells(model)[:2]
    grid = describe(model).grid
    return {
        "model": model.name,
        "name": model.name,
        "t": query["t"],
        "times": [0, query["t"] / 2, query["t"]],
        "parameters": _required(model),
        "n": 3,
        "seed": 0,
        "points": points,
        "bins": {"lower": grid.lower, "upper": grid.upper, "shape": [3] * model.dim},
        "radii": [1],
        "config": {"points": points},
        "input": [list(query.values())],
        "outWrt": 0,
        "inWrt": 0,
        "sens": [1, 0],
        "vec": [1] + [0] * len(model.parameters),
    }


def _fit(model: Model) -> dict[str, Any]:
    free = list(model.parameters)[:1]
    known = {name: value for name, value in _required(model).items() if name not in free}
    return {"model": model.name, "t": _query(model)["t"], "free": free, "parameters": known, "points": _cells(model)}


def _required(model: Model) -> dict[str, float]:
    return {name: each.typical for name, each in model.parameters.items() if each.default is None}


def _query(model: Model) -> Query:
    return model.query(model.problem.final_time / 2, **_required(model))


def _cells(model: Model) -> list[list[float]]:
    cells = model.draw(CELLS, _query(model), seed=0)
    return [[float(f"{x:.3g}") for x in cell] for cell in cells]
