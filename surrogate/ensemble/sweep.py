"""The queries of a sweep: every combination of the values that were listed and the rows of a table."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import compress, product
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.ensemble.plan import MAX_MEMBERS
from surrogate.errors import InputError
from surrogate.model import Model
from surrogate.query import Query
from surrogate.tables.reader import Source, Warn, is_ensemble, read_sweep

Row = dict[str, Any]
Sweep = Source | Mapping[str, Any] | Iterable[Any]

_EITHER = "give either t (with the model's parameters) or a sweep that holds it"


def queries(
    model: Model, listed: Mapping[str, Any], sweep: Sweep | None, warn: Warn, timeless: bool = False
) -> list[Query]:
    """The checked queries. A listed t varies slowest, then the table's rows, then the parameters in their order.

    A `timeless` sweep gives parameters alone, and its queries are at t = 0.
    """
    listed = {"t": 0.0, **listed} if timeless else listed
    listed = {name: values for name, values in listed.items() if values is not None}
    model.parameters.require(name for name in listed if name != "t")
    factors = [
        [{name: value} for value in np.ravel(np.asarray(listed[name], object)).tolist()]
        for name in ("t", *model.parameters)
        if name in listed
    ]
    if sweep is not None:
        rows = _read(model, listed, sweep, warn) if isinstance(sweep, str | os.PathLike) else _rows(sweep)
        for number, row in enumerate(rows, start=1):
            try:
                if timeless and "t" in row:
                    raise InputError("this sweep takes no t, only the parameters")
                _check(model, listed, row)
            except InputError as error:
                name = sweep if isinstance(sweep, str | os.PathLike) else "the sweep"
                raise InputError(f"{name}, data row {number}: {error}", "sweep") from None
        factors.insert("t" in listed, rows)
    elif "t" not in listed:
        raise InputError(_EITHER, "sweep")
    if (count := math.prod(map(len, factors))) > MAX_MEMBERS:
        raise InputError(f"the sweep has {count} rows, but may have at most {MAX_MEMBERS}", "sweep")
    return [model.query(**{name: row[name] for row in parts for name in row}) for parts in product(*factors)]


def columns(model: Model, listed: Mapping[str, Any], sweep: Sweep | None, warn: Warn, timeless: bool = False) -> Query:
    """The same queries as one batch."""
    rows = queries(model, listed, sweep, warn, timeless)
    if not rows:
        raise InputError("the sweep has no rows", "sweep")
    return Query({name: np.array([row[name] for row in rows]) for name in rows[0]})


def _check(model: Model, listed: Mapping[str, Any], row: Row) -> None:
    if ("t" in row) == ("t" in listed):
        raise InputError(_EITHER)
    model.parameters.require(name for name in row if name != "t")
    for name, value in row.items():
        if name in listed:
            raise InputError(f"{name} is given both here and beside the sweep")
        if np.ndim((model.parameters.get(name) or model.time).check(value)):
            raise InputError(f"{name} must be one number")


def _read(model: Model, listed: Mapping[str, Any], path: Source, warn: Warn) -> list[Row]:
    if is_ensemble(path):
        from surrogate.tables.ensembles import opened, read_queries

        with opened(Path(path)) as file:
            return list(compress(read_queries(Path(path)), file["replica"][:] == 0))
    everything = [model.time, *model.parameters.values()]
    wanted = [each.name for each in everything if each.default is None and each.name not in listed]
    return _rows(read_sweep(path, wanted, [each.name for each in everything if each.name not in wanted], warn))


def _rows(sweep: Any) -> list[Row]:
    """The rows of a table of columns by name, such as a DataFrame, or of a list of dicts or of pairs (t, A)."""
    try:
        if names := list(sweep if isinstance(sweep, Mapping) else getattr(sweep, "columns", ())):
            values = (np.asarray(sweep[name], object).tolist() for name in names)
            return [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]
        rows = (dict(row if isinstance(row, Mapping) else zip("tA", row, strict=True)) for row in sweep)
        return [{name: value for name, value in row.items() if value is not None} for row in rows]
    except (TypeError, ValueError):
        raise InputError(
            "sweep must be a file, columns of one length by name, dicts or pairs (t, A)", "sweep"
        ) from None
