"""What theory says of blow-up in the unregularised equation, for a problem whose numbers are fixed."""

import math

from surrogate.physics.classical import Classical


def virial_time(equation: Classical) -> float | None:
    """A time by which the equation, without its flow, has blown up, if the virial identity gives one.

    The variance V falls at the rate chi M / (2 pi) - 4 mu in 2D. In 3D, Jensen's inequality bounds the rate from
    below by chi M / (4 pi sqrt(2 V)) - 6 mu. Neither holds with decay, or with anything else that moves the cells.
    """
    if equation.chemical.decay or equation.beyond_pairs() or set(equation.outside_forces()) - {"flow"}:
        return None
    pull, variance = equation.gathering(equation.mass) / (2 * math.pi), equation.start.variance
    rate = pull - 4 * equation.mu if equation.dim == 2 else pull / math.sqrt(8 * variance) - 6 * equation.mu
    return variance / rate if rate > 0 else None


def is_excluded(equation: Classical) -> bool:
    """Whether the solution is known to last for ever.

    On a line it always does. In 2D a point of blow-up takes the mass 8 pi mu / chi, half of that on a wall, and a
    quarter in a corner.
    """
    pull = equation.gathering(equation.mass)
    walls = sum(axis.kind == "walls" for axis in equation.domain)
    return pull <= 0 or equation.dim == 1 or (equation.dim == 2 and pull < 8 * math.pi * equation.mu / 2**walls)
