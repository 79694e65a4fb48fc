"""The chemical that the cells secrete, and the signal that they sense:

epsilon dc/dt = Lap c - decay c + secretion rho,        s = c + imposed(x)
"""

from collections.abc import Mapping
from dataclasses import dataclass

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics import formula, green
from surrogate.physics.quantity import FormulaText, Record, is_zero


class Signals(Record):
    """The `[chemical]` of a problem file: c at t = 0, and what is imposed on top of c at all times."""

    start: FormulaText | None = None
    imposed: FormulaText | None = None


@dataclass(frozen=True)
class Chemical:
    """`delta` rounds off the Green function, and `numbers` are those that the formulas may name."""

    epsilon: Value
    decay: Value
    secretion: Value
    delta: float
    signals: Signals
    numbers: Mapping[str, Value]

    @property
    def is_instant(self) -> bool:
        return is_zero(self.epsilon)

    def start(self, x: list[Value]) -> Value:
        return formula.parse(self.signals.start)(x, self.numbers) if self.signals.start else 0.0

    def imposed(self, x: list[Value]) -> Value:
        return formula.parse(self.signals.imposed)(x, self.numbers) if self.signals.imposed else 0.0

    def imposed_gradient(self, x: list[Value]) -> list[Value]:
        return formula.parse(self.signals.imposed).gradient(x, self.numbers) if self.signals.imposed else [0.0] * len(x)

    def fading(self, eigenvalue: Value) -> Value:
        """An eigenfunction of -Lap obeys epsilon dc/dt = source rho - fading c."""
        return eigenvalue + self.decay

    def source(self, eigenvalue: Value) -> Value:
        """In any dimension, `delta` multiplies the Green function's transform by x K1(x), at x^2 = delta^2 fading."""
        if not self.delta:
            return self.secretion
        return self.secretion * s.maximum(green.rational_screening(self.delta**2 * self.fading(eigenvalue), 2), 0)
