"""Cells climb the signal: chi grad phi(s), with phi(s) = s / (1 + saturation s)."""

from typing import Any

from surrogate.kernel.language.symbols import Value
from surrogate.physics.quantity import is_zero
from surrogate.physics.terms.term import Site, Term


class Chemotaxis(Term):
    name, senses = "chi", True

    def velocity(self, site: Site) -> list[Value]:
        sensitivity = self.problem.chi
        if self.nonlinearity:
            sensitivity = sensitivity / (1 + self.problem.saturation * site.signal) ** 2
        return [sensitivity * slope for slope in site.slope]

    def gathering(self, density: Value) -> Value:
        return self.problem.chi * self.problem.secretion * density

    def is_radial(self, center: tuple[Any, ...]) -> bool:
        return True

    @property
    def nonlinearity(self) -> str | None:
        return None if is_zero(self.problem.saturation) else "saturation"
