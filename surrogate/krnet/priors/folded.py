"""The prior of a box: the start after pure diffusion, reflected in the walls and wrapped around periodic axes."""

import math
from itertools import product

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.priors.diffused import Part, Prior, log_sum
from surrogate.physics.domain import Axis

TAIL = 4.5  # Images further from the box than so many standard deviations hold under 1e-5 of the mass.
# Up to these shares of an axis's length a Gaussian is a sum of its nearest images, and past them of a few waves.
NARROW = {"walls": 1 / 2, "periodic": 1 / 3}
WAVES = 3
TINY = 1e-18  # Its square is still a normal float32.
WIDEST = 0.4  # A ball's blur levels off at this share of the shortest side, which bounds the number of its images.


class FoldedPrior(Prior):
    """A Gaussian is a product over the axes, and is exact at all times.

    A ball is a sum over its images. Once diffusion has carried it across the box, the layers do the rest.
    """

    def _diffusion(self, variance: Value, mu: Value) -> tuple[Value, Value]:
        if all(smallest.shape != "ball" for smallest, _ in self.ends):
            return variance, mu
        slowing = 1 / s.sqrt(s.sqrt(1 + (variance / self._widest**2) ** 4))
        return variance * slowing, mu * slowing**5

    def _part_log_prob(self, index: int, z: Point) -> Value:
        part, (_, largest) = self.parts[index], self.ends[index]
        z = [axis.wrap(x) for axis, x in zip(self.domain, z, strict=True)]
        if part.is_ball:
            return self._ball(part, z, largest.size + TAIL * min(self.spread, self._widest))
        widest, variance = math.hypot(largest.size, self.spread), part.width * part.width
        along = [_normal(*each, variance, widest) for each in zip(self.domain, z, self.fold(part.center), strict=True)]
        return sum(exponent for exponent, _ in along) + s.log(math.prod(factor for _, factor in along))

    @property
    def _widest(self) -> float:
        return WIDEST * min(axis.length for axis in self.domain)

    def _ball(self, part: Part, z: Point, reach: float) -> Value:
        """Each image is taken if any centre in the box could bring it within `reach` of the box."""
        lines = []
        for axis, x, center in zip(self.domain, z, self.fold(part.center), strict=True):
            images = axis.images(center, axis.low - reach, axis.high + reach)
            cells = [abs(k - len(images) // 2) for k in range(len(images))]
            distances = [(cell - 1) * axis.length if cell else 0.0 for cell in cells]
            lines.append([(x - image, distance) for image, distance in zip(images, distances, strict=True)])
        near = (each for each in product(*lines) if math.hypot(*(distance for _, distance in each)) < reach)
        return log_sum([part.at_gap([gap for gap, _ in each]) for each in near])


def _normal(axis: Axis, x: Value, center: Value, variance: Value, widest: float) -> tuple[Value, Value]:
    """The folded normal density along one axis, as an exponent and a factor of moderate size."""
    gap, sharpness = axis.nearest(x - center), -2 / variance
    exponent = s.minimum(gap * gap, 1e24) * (sharpness / 4) - s.log(2 * math.pi * variance) / 2
    if axis.kind == "open":
        return exponent, 1.0
    if axis.kind == "walls":
        factor = 1 + _reflections(axis, x, center, sharpness, twice=TAIL * widest > axis.length)
    else:
        half = axis.period / 2
        nearer = s.exp((half - abs(gap)) * (half * sharpness))
        factor = 1 + nearer + s.exp(2 * half * half * sharpness) / s.maximum(nearer, TINY)
    if widest <= (limit := NARROW[axis.kind] * axis.length):
        return exponent, factor
    waves = 1 + 2 * sum(_wave(axis, x, center, variance, number) for number in range(1, WAVES + 1))
    return s.if_less(limit**2, variance, -math.log(axis.length), exponent), s.if_less(limit**2, variance, waves, factor)


def _reflections(axis: Axis, x: Value, center: Value, sharpness: Value, twice: bool) -> Value:
    """The images in each wall and, if `twice`, their own images, as shares of the Gaussian itself.

    Each exponent is a quarter of the excess of an image's squared gap. Those of the last two follow from the first.
    """
    near = [s.exp((x - wall) * ((center - wall) * sharpness)) for wall in (axis.low, axis.high)]
    if not twice:
        return sum(near)
    gains = [s.exp(2 * axis.length * depth * sharpness) for depth in (center - axis.low, axis.high - center)]
    return sum(near) + sum(gains[k] * near[1 - k] / s.maximum(near[k], TINY) for k in (0, 1))


def _wave(axis: Axis, x: Value, center: Value, variance: Value, number: int) -> Value:
    k = 2 * math.pi * number / axis.period
    fading = s.exp(variance * (-k * k / 2))
    if axis.kind == "periodic":
        return fading * s.cos(k * (x - center))
    return fading * s.cos(k * (center - axis.low)) * s.cos(k * (x - axis.low))
