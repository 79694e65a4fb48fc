"""The requests that the API reference offers to try. They are made from the served models, so that they work."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

from serving.api.fields import FieldRequest
from serving.api.fit import FitRequest
from serving.api.models import SCOUTING, covering_grid
from serving.catalog import Catalog
from surrogate import InputError, Model
from surrogate.solvers import budget

CELLS = 12  # enough to fit one parameter, and few enough to read


def example(schema: type[BaseModel], catalog: Catalog) -> dict[str, Any]:
    """A request that is answered as it stands."""
    if schema is FitRequest:
        fittable = (model for model in catalog.models.values() if model.parameters)
        return _fit(next(fittable, catalog.find(None)))
    model = catalog.find(None)
    fields = _fields(model) | _part(model.fields if schema is FieldRequest else model.cells)
    return {name: value for name, value in fields.items() if name in schema.model_fields}


def _part(names: tuple[str, ...]) -> dict[str, str]:
    return {"of": names[0]} if len(names) > 1 else {}


def _fields(model: Model) -> dict[str, Any]:
    """A value for each field that some route needs."""
    t, cells = _observed(model)
    points = cells[:2]
    grid = covering_grid(model)
    return {
        "model": model.name,
        "name": model.name,
        "t": t,
        "times": sorted({0, t / 2, t}),
        "parameters": _required(model),
        "n": 3,
        "seed": 0,
        "points": points,
        "bins": {"lower": grid.lower, "upper": grid.upper, "shape": [3] * model.dim},
        "radii": [1],
        "config": {"points": points} | _part(model.cells),
        "input": [[t, *model.parameters.typical().values()]],
        "outWrt": 0,
        "inWrt": 0,
        "sens": [1, 0],
        "vec": [1] + [0] * len(model.parameters),
    }


def _fit(model: Model) -> dict[str, Any]:
    free = list(model.parameters)[:1]
    known = {name: value for name, value in _required(model).items() if name not in free}
    t, cells = _observed(model)
    return {"model": model.name, "t": t, "free": free, "parameters": known, "points": cells} | _part(model.cells)


def _required(model: Model) -> dict[str, float]:
    return {name: each.typical for name, each in model.parameters.items() if each.default is None}


@cache
def _observed(model: Model) -> tuple[float, list[list[float]]]:
    """A time, and some cells then. The solver may not get far with the work that a start can wait for."""
    for share in (0.5, 0.01, 0):
        query = model.query(share * model.problem.final_time, **_required(model))
        with suppress(InputError), budget.limited(SCOUTING):
            cells = model.part(model.cells[0]).draw(CELLS, query, seed=0)
            return query["t"], [[float(f"{x:.3g}") for x in cell] for cell in cells]
    grid = covering_grid(model)
    return 0.0, np.linspace(grid.lower, grid.upper, CELLS).tolist()
