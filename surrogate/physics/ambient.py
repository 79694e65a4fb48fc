"""The ambient flow as a problem file states it, and the built-in ones, which run along x."""

from collections.abc import Sequence
from typing import Annotated

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics.quantity import FormulaText, PositiveQuantity, Quantity, Record, any_case

# The built-in flows, whose speed the other coordinates set, each with the numbers that shape it
PARALLEL = {"shear": ("width", "offset"), "kolmogorov": ("wavenumber",)}


class Flow(Record):
    """The flow A u(x): `shear`, `kolmogorov`, a `formula`, or the name of a field registered with `training`.

    Along x, a shear has u = exp(-((y - offset)^2 + z^2) / width^2), and a Kolmogorov flow u = sin(wavenumber y).
    """

    kind: Annotated[str, any_case(*PARALLEL, "formula")]
    A: Quantity
    wavenumber: PositiveQuantity = 1.0
    width: PositiveQuantity = 1.0
    offset: Quantity = 0.0
    velocity: tuple[FormulaText, ...] | None = None

    @property
    def is_registered(self) -> bool:
        """Whether u is a user's code, which only training can call."""
        return self.kind not in PARALLEL and self.velocity is None


def speed(flow: Flow, across: Sequence[Value]) -> Value:
    """That of a built-in flow at unit amplitude, at the coordinates [y] or [y, z]."""
    y, *others = across
    if flow.kind == "kolmogorov":
        return s.sin(flow.wavenumber * y)
    y = y - flow.offset
    return s.exp(-sum((z * z for z in others), y * y) / (flow.width * flow.width))
