"""The nearest thing that exists, for a key that a problem file does not have."""

import difflib

from surrogate.physics.ambient import Flow
from surrogate.physics.classical import Signals
from surrogate.physics.domain import Domain
from surrogate.physics.parameters import Key
from surrogate.physics.quantity import Record
from surrogate.physics.settings import Training
from surrogate.physics.start import Component
from surrogate.physics.statement import Statement
from surrogate.physics.system import CellsTable, FieldTable, Wall

# Where a system states what the keys of the classical equation do
IN_SYSTEMS = {
    "mu": "give the population a `diffusion`, or put this number under [parameters]",
    "chi": "give the population a `taxis`, or put this number under [parameters]",
    "saturation": "write it into the population's `taxis`, or put this number under [parameters]",
    "decay": "write it into the field's `reaction`, or put this number under [parameters]",
    "secretion": "write it into the field's `reaction`, or put this number under [parameters]",
    "epsilon": "divide the field's `diffusion` and `reaction` by it, or make the field `instant`",
    "mass": "give it to the population, beside its `start`",
    "start": "give each population and field its own",
    "chemical": "write it as [fields.chemical]",
}

_DIFFUSION = ("D", "diffusivity", "diffusion")
_GROWTH = ("growth", "logistic", "death", "proliferation")
_IN_PARTS = {
    **dict.fromkeys((*_DIFFUSION, "mu"), "it is called `diffusion`"),
    **dict.fromkeys((*_GROWTH, "decay", "secretion", "source", "production"), "write it into the `reaction`"),
    **dict.fromkeys(("initial", "density"), "it is called `start`"),
}
# What the literature calls things that we have, or that we lack, in each table
OTHER_NAMES: dict[type[Record], dict[str, str]] = {
    Statement: {
        "tau": "the chemical's time constant is `epsilon`",
        "sensitivity": "it is called `chi`",
        "degradation": "it is called `decay`",
        "production": "it is called `secretion`",
        "T": "it is called `final_time`",
        **dict.fromkeys(_DIFFUSION, "the cells' diffusivity is `mu`, or in a system the `diffusion` of [cells.NAME]"),
        **dict.fromkeys(_GROWTH, "cells that divide or die are a table [cells.NAME] with a `reaction`"),
        **dict.fromkeys(("walls", "box", "boundary"), "give a `[domain]`, with `lower`, `upper` and `boundary`"),
        **dict.fromkeys(("imposed", "gradient", "signal"), "give `imposed`, a formula, under `[chemical]`"),
    },
    Signals: {
        **dict.fromkeys(
            _DIFFUSION,
            "divide the chemical's equation by its diffusivity D, so that `epsilon` is 1 / D and `decay` and "
            "`secretion` are their rates over D; or write a table [fields.NAME] with a `diffusion`",
        ),
        **dict.fromkeys(("gradient", "signal"), "give `imposed`, a formula"),
    },
    CellsTable: _IN_PARTS | dict.fromkeys(("chi", "chemotaxis", "sensitivity"), 'write taxis = { FIELD = "chi" }'),
    FieldTable: _IN_PARTS | {"imposed": "a field that is only a formula is `given`", "taxis": "only cells have one"},
    Wall: {"dirichlet": "it is called `value`", **dict.fromkeys(("flux", "neumann"), "give the `influx`, inwards")},
}
_TABLES: dict[str, type[Record]] = {
    "start": Component,
    "flow": Flow,
    "domain": Domain,
    "chemical": Signals,
    "training": Training,
    "cells": CellsTable,
    "fields": FieldTable,
}


def meant(key: Key) -> str | None:
    """What may have been meant by an unknown key."""
    table = _TABLES.get(str(key[0]), Statement) if key[1:] else Statement
    if table in (CellsTable, FieldTable) and key[3:]:
        table = Wall if key[2] == "boundary" else Component
    word = str(key[-1])
    if word in OTHER_NAMES.get(table, ()):
        return OTHER_NAMES[table][word]
    if word in _keys(Statement):
        return "it belongs above the file's first table"
    near = difflib.get_close_matches(word, _keys(table), n=1)
    return f"did you mean `{near[0]}`?" if near else OTHER_NAMES[Statement].get(word)


def _keys(table: type[Record]) -> list[str]:
    return [field.alias or name for name, field in table.model_fields.items()]
