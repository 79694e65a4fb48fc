"""The nearest thing that exists, for a key that a problem file does not have."""

import difflib
from collections.abc import Collection

# What the literature calls things that we have, or that we lack
OTHER_NAMES = {
    "tau": "the chemical's time constant is `epsilon`",
    "D": "the cells' diffusivity is `mu`",
    "diffusivity": "the cells' diffusivity is `mu`",
    "diffusion": "the cells' diffusivity is `mu`",
    "sensitivity": "it is called `chi`",
    "degradation": "it is called `decay`",
    "production": "it is called `secretion`",
    "T": "it is called `final_time`",
    **dict.fromkeys(
        ("growth", "logistic", "death", "proliferation"),
        "cells neither divide nor die here; the nearest is a range for `mass`, which stays constant in time",
    ),
    **dict.fromkeys(("walls", "box", "boundary"), "give a `[domain]`, with `lower`, `upper` and `boundary`"),
    **dict.fromkeys(("imposed", "gradient", "signal"), "give `imposed`, a formula, under `[chemical]`"),
}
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
    "delta": "a system's fields are not rounded off",
}


def nearest(key: str, known: Collection[str]) -> str | None:
    """What may have been meant by a key, in a table that has the `known` ones."""
    if key in OTHER_NAMES:
        return OTHER_NAMES[key]
    near = difflib.get_close_matches(key, known, n=1)
    return f"did you mean `{near[0]}`?" if near else None
