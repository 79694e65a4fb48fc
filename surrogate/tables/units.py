"""From the user's coordinates and clock to the model's, and from the model's parameters back to the user's units."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from surrogate.errors import InputError, describe

_UNIT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?\s*([^\W\d_]{1,20})\s*")


def size_and_name(unit: str) -> tuple[float, str]:
    if not ((match := _UNIT.fullmatch(unit)) and 0 < (size := float(match[1] or 1)) < math.inf):
        raise ValueError(f"must be a unit's name, after a size if that is not 1, such as '0.65 um', not {unit!r:.40}")
    return size, match[2]


def _not_zero(scale: Any) -> Any:
    if not np.all(scale):
        raise ValueError("must not be 0")
    return scale


Unit = Annotated[str, AfterValidator(lambda unit: size_and_name(unit) and unit)]


class Units(BaseModel):
    """How a table's numbers stand to the model's.

        model's x = (x - origin) / scale,        model's t = (t - time_origin) / time_scale

    `scale` may have a number for each axis, and a negative one mirrors it, as `y_down` does for y. `length_unit` and
    `time_unit` say what 1 is in the table, such as "0.65 um" for a pixel and "30 s" for a frame.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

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

    def along(self, axes: str) -> Self:
        """For positions along these axes alone, or for a radius, "r", which is measured from the model's origin."""
        if axes == "r":
            if len(set(np.abs(np.ravel(self.scale)))) > 1:
                raise InputError(f"a radius needs one scale for all axes, not {self.scale}", "units")
            return self.model_copy(update={"origin": None, "scale": abs(np.ravel(self.scale)[0]), "y_down": False})

        def picked(name: str, value: Any) -> np.ndarray:
            places = ["xyz".index(axis) for axis in axes]
            if np.size(value) in (1, len(axes)):
                return np.broadcast_to(value, len(axes))
            if np.size(value) <= max(places):
                raise InputError(f"{name} = {value} must have a number for each axis of the model", "units")
            return np.array(value)[places]

        signs = [-1 if self.y_down and axis == "y" else 1 for axis in axes]
        origin = tuple(picked("origin", self.origin or 0.0))
        scale = tuple(picked("scale", self.scale) * signs)
        return self.model_copy(update={"origin": origin, "scale": scale, "y_down": False})

    def volume(self, dim: int, axes: str = "") -> float:
        """The model's unit of volume in `dim` dimensions, in the file's. A density is multiplied by it."""
        scales = np.abs(np.ravel((self.along(axes) if dim == len(axes) > 0 else self).scale))
        if dim and len(scales) not in (1, dim):
            raise InputError(f"scale = {self.scale} must have {dim} numbers, one for each axis of the model", "units")
        return float(np.resize(scales, dim).prod())

    def lengths_and_times(self, lengths: float, times: float) -> float:
        """What the model's unit of length^lengths time^times is in `length_unit` and `time_unit`."""
        length = size_and_name(self.length_unit or "length")[0] * abs(np.ravel(self.scale)[0])
        time = size_and_name(self.time_unit or "time")[0] * (self.time_scale or 1.0)
        return float(length**lengths * time**times)

    @property
    def names(self) -> tuple[str, str]:
        """Of the units of length and time."""
        return size_and_name(self.length_unit or "length")[1], size_and_name(self.time_unit or "time")[1]

    def times(self, t: np.ndarray) -> np.ndarray:
        return (t - (self.time_origin or 0.0)) / (self.time_scale or 1.0)
