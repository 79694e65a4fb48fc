"""Cells drift with the ambient flow: A u(x)."""

from typing import TYPE_CHECKING, Self

from surrogate.kernel.language.symbols import Value
from surrogate.physics import ambient, formula
from surrogate.physics.terms.term import Site, Term

if TYPE_CHECKING:
    from surrogate.physics.problem import Problem


class Advection(Term):
    name = "flow"

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        return cls(problem) if problem.flow else None

    def velocity(self, site: Site) -> list[Value]:
        flow = self.problem.flow
        assert flow
        if flow.kind in ambient.PARALLEL:
            return [flow.A * ambient.speed(flow, site.x[1:]), *[0.0] * len(site.x[1:])]
        if flow.velocity:
            return [flow.A * formula.parse(text)(site.x, self.problem.named) for text in flow.velocity]
        assert site.field is not None, "the caller evaluates a flow that is a user's code"
        return [flow.A * u for u in site.field]
