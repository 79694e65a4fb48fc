"""A smooth map of the unit interval onto itself, which magnifies a few places that may move and narrow."""

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.taught.table import inverse

NARROWEST, WIDEST = -8.0, 2.0  # the logarithms of a lens' width
HALVINGS = 16


class Zoom:
    """It is the identity plus a step for each lens, rescaled. The coefficients are the logarithms of the steps'
    heights, then their centres, then the logarithms of their widths."""

    def __init__(self, coefficients: Value) -> None:
        heights, self._centres, widths = s.split(coefficients, s.size_of(coefficients) // 3)
        self._heights = s.exp(s.clip(heights, -20, 20))
        self._sharpness = s.exp(-s.clip(widths, NARROWEST, WIDEST))
        self._first = self._rise(0.0)
        self._gain = 1 / (self._rise(1.0) - self._first)

    def __call__(self, v: Value) -> Value:
        return (self._rise(v) - self._first) * self._gain

    def slope(self, v: Value) -> Value:
        return (1 + s.total(self._heights * self._sharpness * self._offsets(v)[1] ** 3)) * self._gain

    def mean_slope(self, v: Value) -> Value:
        """From 0 to v. Close to 0 the quotient would be all rounding."""
        close = 0.03 / s.total(self._sharpness)
        return s.if_less(v, close, (self.slope(0.0) + self.slope(v)) * 0.5, self(v) / s.maximum(v, close))

    def inverse(self, u: Value) -> Value:
        return inverse(self._rise, u / self._gain + self._first, HALVINGS)

    def _rise(self, v: Value) -> Value:
        offsets, damping = self._offsets(v)
        return v + s.total(self._heights * (offsets * damping))

    def _offsets(self, v: Value) -> tuple[Value, Value]:
        offsets = (v - self._centres) * self._sharpness
        return offsets, 1 / s.sqrt(1 + offsets * offsets)
