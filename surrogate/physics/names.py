"""The names that a parameter may not have, since it stands beside these keywords, columns and dimensions.

A test holds the lists against the code. A stored model keeps whatever names it has.
"""

import keyword
import re

# fmt: off
# Every release has refused these, so no stored model has one.
ALWAYS = frozenset({
    "t", "x", "y", "z", "n", "self", "seed", "start", "stop", "model", "parameters", "points", "grid", "free", "times",
    "radii", "cells", "path", "sweep", "replica", "replicas", "member", "particles", "density", "log_density", "resume",
    "force", "workers", "scheduler", "progress", "warn", "paths", "log", "along", "ax", "track", "tracks", "frame",
    "view", "origin", "scale", "columns", "draws", "steps", "walkers", "warnings", "extrapolated", "expected_error",
    "mass_per_particle", "units", "cell", "axis", "usable", "VTKHDF", "chemical", "caption",
})
SINCE_FORMAT_3 = frozenset({
    "bins", "chain", "cls", "collapse_time", "covariance_xx", "covariance_xy", "covariance_xz", "covariance_yy",
    "covariance_yz", "covariance_zz", "dc_dx", "dc_dy", "dc_dz", "draw", "drift_x", "drift_y", "drift_z", "follow",
    "group", "mean_x", "mean_y", "mean_z", "method", "peak", "peak_x", "peak_y", "peak_z", "problem", "strays",
})
# A file of an older format may have these.
SINCE_FORMAT_4 = frozenset({
    "of", "engine", "tolerance", "initial", "kind", "population", "what", "answered_by", "shape_error", "profiles",
})
# fmt: on
PREFIXES = {3: ("mass_inside_",), 4: ("mass_inside_", "population_")}


def is_reserved(name: str, version: int = 4) -> bool:
    """Whether a file of this format may not give it to a parameter. `A` has a place of its own as an argument."""
    taken = ALWAYS | SINCE_FORMAT_3 | (SINCE_FORMAT_4 if version >= 4 else set())
    return name in taken or keyword.iskeyword(name) or name.startswith(PREFIXES[version])


def check_spelling(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name)):
        raise ValueError(f"the name {name!r:.60} must be a letter and then up to 31 letters, digits or underscores")
