"""A part's shape in the unit cube, for given coefficients. A place there has a share of each axis of the part's box."""

from collections.abc import Sequence

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.taught.design import PartDesign
from surrogate.krnet.taught.table import Table
from surrogate.krnet.taught.zoom import Zoom

SPAN = 40.0  # No exponent is larger, so that nothing overflows in float32.
KNEE = 0.1  # A field's table holds asinh(level / KNEE), in units of its amount, so that its low levels count too.


class Form:
    """A population's is a KRnet whose prior is the table, and whose layer is the zoom."""

    def __init__(self, design: PartDesign, settings: Value, table: Value) -> None:
        self._design, self._raw = design, table
        self.gain = s.exp(s.clip(s.part(settings, 0), -SPAN, SPAN))
        self._zoom = Zoom(s.part(settings, 1, 3 * design.lenses)) if design.lenses else None

    def zoomed(self, shares: Sequence[Value]) -> list[Value]:
        return [self._zoom(shares[0])] if self._zoom else list(shares)

    def log_prob(self, shares: Sequence[Value]) -> Value:
        """With the weight share^power, its integral is 1."""
        prior = self._prior
        density = prior(self.zoomed(shares)) / prior.integral
        if self._zoom:
            density = density * self._zoom.slope(shares[0]) * self._zoom.mean_slope(shares[0]) ** self._design.power
        return s.log(s.maximum(density, 1e-36))

    def place(self, quantiles: Sequence[Value]) -> list[Value]:
        """The cell at these quantiles."""
        zoomed = self._prior.place(quantiles)
        return [self._zoom.inverse(zoomed[0])] if self._zoom else zoomed

    def bent_level(self, shares: Sequence[Value]) -> Value:
        return Table(self._raw, self._design.knots, self._design.dim)(self.zoomed(shares))

    def level(self, shares: Sequence[Value]) -> Value:
        rising = s.exp(s.clip(self.bent_level(shares), -SPAN, SPAN))
        return (rising - 1 / rising) * (KNEE / 2)

    @property
    def _prior(self) -> Table:
        """A basis that stays in place holds square roots, whose plain distance is then Hellinger's."""
        design, raw = self._design, self._raw
        coefficients = s.exp(s.clip(raw, -SPAN, SPAN)) if self._zoom else raw * raw + 1e-12
        return Table(coefficients, design.knots, design.dim, design.power)
