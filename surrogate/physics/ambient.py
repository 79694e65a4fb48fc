"""The built-in ambient flows, which run along x at a speed that the other coordinates set."""

from collections.abc import Sequence
from typing import Any

import numpy

from surrogate.physics.problem import Flow


def speed(flow: Flow, across: Sequence[Any], xp: Any = numpy) -> Any:
    """The speed at unit amplitude, at the coordinates [y] or [y, z]. `xp` supplies exp and sin."""
    y, *others = across
    if flow.kind == "kolmogorov":
        return xp.sin(flow.wavenumber * y)
    y = y - flow.offset
    return xp.exp(-sum((z * z for z in others), y * y) / (flow.width * flow.width))
