"""How far a sharp core lies from its true place.

A core can be a thousand times narrower than its journey, and a shift by its width makes the total-variation distance
nearly 1. So where there is one, that distance is measured after moving the model's core onto the true one, and the
length of that move is reported beside it.
"""

from surrogate.accuracy.surface import Surface
from surrogate.physics.quantity import Record

CORE = 15  # The cells have a core when their peak is so many times the start's.
DOUBT = 2  # Between runs, a peak that is expected to lie within this factor of that counts too.

Shifts = tuple[tuple[float | None, ...], ...]  # laid out as the errors are, with None where there is no core


class Cores(Record):
    """A family's `shifts`. `heights` smooths log(peak / the start's) at each time, and `surface` the shifts' logs.

    The expected shift is what that gives, times the first of the `margins` in the trained ranges, or else the second.
    """

    shifts: Shifts
    heights: Surface
    surface: Surface
    margins: tuple[float, float]
