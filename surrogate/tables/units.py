"""From the user's coordinates and clock to the model's, and from the model's parameters back to the user's units."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from surrogate.errors import InputError, describe
from surrogate.physics.parameters import Parameter
from surrogate.physics.quantity import Record

_UNIT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?\s*([^\W\d_]{1,20})\s*")


def _split(unit: str) -> tuple[float, str]:
    if not ((match := _UNIT.fullmatch(unit)) and 0 < (size := float(match[1] or 1)) < math.inf):
        raise ValueError(f"must be a unit's name, after a size if that is not 1, such as '0.65 um', not {unit!r:.40}")
    return size, match[2]


def _not_zero(scale: Any) -> Any:
    if not np.all(scale):
        raise ValueError("must not be 0")
    return scale


Unit = Annotated[str, AfterValidator(lambda unit: _split(unit) and unit)]


class Units(Record):
    """How a table's numbers stand to the model's.

        model's x = (x - origin) / scale,        model's t = (t - time_origin) / time_scale

    `scale` may have a number for each axis, and a negative one mirrors it, as `y_down` does for y. `length_unit` and
    `time_unit` say what 1 is in the table, such as "0.65 um" for a pixel and "30 s" for a frame.
    """

    origin: tuple[float, ...] | None = None
    scale: Annotated[float | tuple[float, ...], AfterValidator(_not_zero)] = 1.0
    y_down: bool = False
    time_origin: float | None = None
    time_scale: Annotated[float, Field(gt=0)] | None = None
    length_unit: Unit | None = None
    time_unit: Unit | None = None

    @classmethod
    def of(cls, given: Self | Mapping[str, Any] | None) -> Self:
        try:
            return cls.model_validate({} if given is None else given)
        except ValidationError as error:
            raise InputError(f"units: {describe(error)}", "units") from None

    def points(self, x: np.ndarray) -> np.ndarray:
        """Positions of shape (..., dim), in the model's units."""
        if (self.origin, self.scale, self.y_down) == (None, 1, False):
            return x
        dim = x.shape[-1]
        for name, value in (("origin", self.origin), ("scale", self.scale)):
            if isinstance(value, tuple) and len(value) != dim:
                raise InputError(f"{name} = {value} must have {dim} numbers, one for each axis of the model", "units")
        signs = np.array([1, -1 if self.y_down else 1, 1][:dim])
        return (x - np.array(self.origin or 0.0)) / (signs * np.array(self.scale))

    def times(self, t: np.ndarray) -> np.ndarray:
        return (t - (self.time_origin or 0.0)) / (self.time_scale or 1.0)

    def measure(self, parameter: Parameter, dim: int) -> tuple[float, str]:
        """What 1 of a parameter is in the user's units, and the name of those. Mass stays in the model's unit."""
        key = next(part for part in reversed(parameter.key) if isinstance(part, str))
        powers = {"A": (1, -1), "mu": (2, -1), "chi": (dim, -1), "decay": (-2, 0), "wavenumber": (-1, 0)}
        powers |= {"epsilon": (-2, 1), "saturation": (dim - 2, 0)}
        powers |= dict.fromkeys(("center", "radius", "sigma", "sigmas", "width", "offset"), (1, 0))
        powers |= dict.fromkeys(("mass", "weight", "secretion", "angle"), (0, 0))
        lengths, times = powers[key]
        (length, length_name), (time, time_name) = (
            _split(self.length_unit or "length"),
            _split(self.time_unit or "time"),
        )
        factor = (length * abs(np.ravel(self.scale)[0])) ** lengths * (time * (self.time_scale or 1.0)) ** times
        power = length_name + (f"^{abs(lengths)}" if abs(lengths) > 1 else "")
        above = power if lengths > 0 else time_name if times > 0 else "1" if lengths else ""
        name = above + (f"/{power}" if lengths < 0 else "") + (f"/{time_name}" if times < 0 else "")
        return float(factor), f"{name} per unit of mass".lstrip() if key in ("chi", "saturation") else name
