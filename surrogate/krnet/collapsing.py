"""The layers of a KRnet whose cells collapse in free space, away from any centre of symmetry."""

from collections.abc import Iterator, Sequence

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.core import Core, Zoom
from surrogate.krnet.layers.jet import Jet, MidwayAdvection
from surrogate.krnet.layers.layer import Layer, Point
from surrogate.krnet.layers.linear import Centering, ScaleBias
from surrogate.physics import ambient
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Positive, Record

FLOOR = 22  # A core begins to level off at a squared width of so many delta^2.
GENTLE = 0.5  # With a mirror, the size of a tilt is rounded off below this, in units of the pace.


class Collapse(Record):
    """`size` is that of the start, and `pace` the time in which its attraction first gathers it."""

    size: Positive
    pace: Positive

    def layers(
        self, member: Problem, t: Value, cores: Sequence[Point], knots: int, reach: float, unit: float
    ) -> Iterator[Layer]:
        """Those next to x: the flow, and a core about each of some places."""
        flow = member.classical.parallel_flow
        yield Centering(member.classical.start.centroid)
        if flow:
            # Plain advection would shear a core, which holds together. Midway, the speed can be even across it.
            yield MidwayAdvection(Jet(flow, t, member.classical.start.centroid, reach), knots, reach)
        yield ScaleBias(member.dim, unit)
        area = self.size**2
        zooms = [Zoom(area, min(FLOOR * member.delta**2 / area, 0.1)), Zoom(2 * area, 0.1)]
        yield from (Core(home, self.size, zooms, unit) for home in cores)

    def strains(self, member: Problem, is_mirrored: bool) -> list[Value]:
        """Two more inputs for the perceptron: how fast a built-in flow tilts the start, and how fast it bends it.

        Against the attraction they decide its fate, which in the flow's own numbers lies on a narrow ridge.
        """
        if not (flow := member.classical.parallel_flow):
            return []
        y, *others = member.classical.start.centroid[1:]
        step = self.size / 4
        below, middle, above = (flow.A * ambient.speed(flow, [y + side * step, *others]) for side in (-1, 0, 1))
        tilt = (above - below) * (self.pace / (2 * step))
        bend = (above + below - 2 * middle) * (self.pace * self.size / step**2)
        if is_mirrored:
            tilt = s.sqrt(tilt * tilt + GENTLE**2)
        return [s.join([_arcsinh(tilt), _arcsinh(bend)]) * 0.6]  # OpenVINO miscompiles one arcsinh of both.


def _arcsinh(x: Value) -> Value:
    """By way of |x|, nothing cancels."""
    angle = s.log(s.sqrt(x * x + 1) + abs(x))
    return s.if_less(x, 0, -angle, angle)
